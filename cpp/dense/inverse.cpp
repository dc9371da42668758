// Gauss-Jordan elimination in place, recursive over the columns so that nearly all the work is in
// matrix products.
#include "dense/inverse.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "dense/lapack.hpp"
#include "dense/product.hpp"
#include "dense/simd.hpp"

namespace obsfilt {
namespace {

using simd::kWidth;
using simd::Lanes;

constexpr Index kPanel = 8;
// Rows are exchanged only for a pivot this many times larger, as most exchanges gain nothing.
constexpr double kPivotAdvantage = 4;

// Elimination by large blocks loses digits that LAPACK keeps, which then cost more to regain.
constexpr Index kLargestEliminated = 512;

struct Columns {
  Index first, count;
  Index end() const { return first + count; }
};

class Inversion {
 public:
  explicit Inversion(Ref& a)
      : a_(a), n_(a.rows()), pivots_(n_), buffer_((n_ / 2 + kPanel) * (n_ / 2 + kPanel)) {}

  void run() {
    eliminate({0, n_});
    for (Index k = n_ - 1; k >= 0; --k) {
      if (pivots_[k] != k) std::swap_ranges(column(k), column(k) + n_, column(pivots_[k]));
    }
  }

 private:
  double* column(Index j) { return a_.data() + j * a_.outerStride(); }

  void eliminate(Columns columns) {
    if (columns.count <= kPanel) {
      for (Index k = columns.first; k < columns.end(); ++k) eliminate_one(k, columns);
      return;
    }
    const Columns left{columns.first, (columns.count + 2 * kPanel - 1) / (2 * kPanel) * kPanel};
    const Columns right{left.end(), columns.count - left.count};
    eliminate(left);
    apply(left, right);
    eliminate(right);
    apply(right, left);
  }

  Index choose_pivot(Index k) {
    const double* entries = column(k);
    Index best = k;
    double bar = kPivotAdvantage * std::abs(entries[k]);
    for (Index i = k + 1; i < n_; ++i) {
      if (std::abs(entries[i]) > bar) [[unlikely]]
        bar = std::abs(entries[best = i]);
    }
    return best;
  }

  void eliminate_one(Index k, Columns panel) {
    const Index pivot = pivots_[k] = choose_pivot(k);
    for (Index j = panel.first; pivot != k && j < panel.end(); ++j) {
      std::swap(column(j)[k], column(j)[pivot]);
    }
    // Row k of the result; the rest of the panel loses column k times this row.
    const Index n = n_, stride = a_.outerStride();
    double *entries = column(panel.first), *own = column(k), row[kPanel];
    const double reciprocal = 1 / own[k];
    for (Index j = 0; j < panel.count; ++j) row[j] = entries[k + j * stride] * reciprocal;
    row[k - panel.first] = reciprocal;
    for (Index i = 0; i < n; i += kWidth) {
      const Index count = std::min<Index>(kWidth, n - i);
      const Lanes multipliers = simd::load(own + i, count);
      simd::store(own + i, Lanes{}, count);
      for (Index j = 0; j < panel.count; ++j) {
        double* target = entries + i + j * stride;
        simd::store(target, simd::load(target, count) - multipliers * row[j], count);
      }
    }
    for (Index j = 0; j < panel.count; ++j) entries[k + j * stride] = row[j];
  }

  // Carries the row operations that eliminated `done` over to `target`.
  void apply(Columns done, Columns target) {
    Eigen::Map<Matrix> rows(buffer_.data(), done.count, target.count);
    for (Index j = 0; j < target.count; ++j) {
      double* entries = column(target.first + j);
      for (Index k = done.first; k < done.end(); ++k) {
        rows(k - done.first, j) = entries[pivots_[k]];
        entries[pivots_[k]] = entries[k];
        entries[k] = 0;
      }
    }
    gemm(1, a_.middleCols(done.first, done.count), Op::kPlain, rows, Op::kPlain, 1,
         a_.middleCols(target.first, target.count));
  }

  Ref& a_;
  Index n_;
  std::vector<Index> pivots_;
  Vector buffer_;
};

void invert_by_lapack(Ref& a) {
  static const lapack::Routine dgetrf("dgetrf"), dgetri("dgetri");
  const int n = a.rows(), stride = lapack::leading(a), work_size = 64 * n;
  std::vector<int> pivots(n);
  Vector work(work_size);
  int info = 0;
  dgetrf(&n, &n, a.data(), &stride, pivots.data(), &info);
  if (info == 0) dgetri(&n, a.data(), &stride, pivots.data(), work.data(), &work_size, &info);
  if (info != 0) a.setConstant(kInfinity);
}

}  // namespace

void invert(Ref a) { a.rows() <= kLargestEliminated ? Inversion(a).run() : invert_by_lapack(a); }

}  // namespace obsfilt
