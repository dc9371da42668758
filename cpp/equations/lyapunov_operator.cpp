#include "equations/lyapunov_operator.hpp"

#include <algorithm>
#include <random>
#include <utility>

#include "equations/rounding.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/hamiltonian.hpp"

namespace obsfilt {
namespace {

constexpr Index kLargestLeaf = 8;
// Up to this order symmetry saves too little to be used.
constexpr Index kLargestUnsplit = 32;

// A diagonal block of a quasi-triangular matrix: one real mode or a complex pair.
struct DiagonalBlock {
  Index first, size;
};

DiagonalBlock block_before(const ConstRef& t, Index end) {
  return end >= 2 && t(end - 1, end - 2) != 0 ? DiagonalBlock{end - 2, 2}
                                              : DiagonalBlock{end - 1, 1};
}

// Gaussian elimination with row pivoting on [matrix, right side]; the last column becomes x.
template <int kOrder>
void solve_tiny(double (&system)[4][5]) {
  for (int k = 0; k < kOrder; ++k) {
    int best = k;
    for (int i = k + 1; i < kOrder; ++i) {
      if (std::abs(system[i][k]) > std::abs(system[best][k])) best = i;
    }
    if (best != k) std::swap(system[k], system[best]);
    for (int i = k + 1; i < kOrder; ++i) {
      const double multiplier = system[i][k] / system[k][k];
      for (int j = k + 1; j < kOrder; ++j) system[i][j] -= multiplier * system[k][j];
      system[i][4] -= multiplier * system[k][4];
    }
  }
  for (int k = kOrder - 1; k >= 0; --k) {
    system[k][4] /= system[k][k];
    for (int i = 0; i < k; ++i) system[i][4] -= system[i][k] * system[k][4];
  }
}

// Solves a x b' - x + c = 0 or a x + x b' + c = 0 for upper quasi-triangular a and b, in place.
class Sylvester {
 public:
  explicit Sylvester(Time time) : discrete_(time == Time::kDiscrete) {}

  // Halves the larger side, so that most of the work is in matrix products.
  void solve(const ConstRef& a, const ConstRef& b, Ref c) const {
    const Index m = a.rows(), n = b.rows();
    if (std::max(m, n) <= kLargestLeaf) return solve_leaf(a, b, c);
    if (std::min(m, n) > kLargestSerialOrder) poll_interrupt();
    if (m >= n) {
      const Index k = block_before(a, m / 2 + 1).first;
      const auto last = c.bottomRows(m - k);
      solve(a.bottomRightCorner(m - k, m - k), b, last);
      const Matrix known = discrete_ ? times_transpose(last, b) : last;
      gemm(1, a.topRightCorner(k, m - k), Op::kPlain, known, Op::kPlain, 1, c.topRows(k));
      solve(a.topLeftCorner(k, k), b, c.topRows(k));
    } else {
      const Index k = block_before(b, n / 2 + 1).first;
      const auto last = c.rightCols(n - k);
      solve(a, b.bottomRightCorner(n - k, n - k), last);
      const Matrix known = discrete_ ? times(a, last) : last;
      gemm(1, known, Op::kPlain, b.topRightCorner(k, n - k), Op::kTransposed, 1, c.leftCols(k));
      solve(a, b.topLeftCorner(k, k), c.leftCols(k));
    }
  }

  // For b = a and a symmetric c, of whose solution only the upper blocks need be found.
  void solve_symmetric(const ConstRef& a, Ref c) const {
    const Index n = a.rows();
    if (n <= kLargestUnsplit) {
      solve(a, a, c);
      return symmetrize(c);
    }
    const Index k = block_before(a, n / 2 + 1).first, rest = n - k;
    const ConstRef first = a.topLeftCorner(k, k), link = a.topRightCorner(k, rest);
    const ConstRef last = a.bottomRightCorner(rest, rest);
    Ref top = c.topLeftCorner(k, k), cross = c.topRightCorner(k, rest);
    solve_symmetric(last, c.bottomRightCorner(rest, rest));
    Matrix known = times(link, c.bottomRightCorner(rest, rest));
    cross += discrete_ ? times_transpose(known, last) : known;
    solve(first, last, cross);
    c.bottomLeftCorner(rest, k) = cross.transpose();
    // The top block gains h link' + link h', where h is `cross`, or first cross + known / 2.
    if (discrete_) gemm(1, first, Op::kPlain, cross, Op::kPlain, 0.5, known);
    gemm(2, discrete_ ? Ref(known) : cross, Op::kPlain, link, Op::kTransposed, 1, top);
    symmetrize(top);
    solve_symmetric(first, top);
  }

 private:
  void solve_leaf(const ConstRef& a, const ConstRef& b, Ref& c) const {
    for (DiagonalBlock columns{b.rows(), 0}; columns.first > 0;) {
      columns = block_before(b, columns.first);
      for (DiagonalBlock rows{a.rows(), 0}; rows.first > 0;) {
        rows = block_before(a, rows.first);
        solve_block(a, b, c, rows, columns);
        add_to_rows_above(a, b, c, rows, columns);
      }
      add_to_earlier_columns(a, b, c, columns);
    }
  }

  void solve_block(const ConstRef& a, const ConstRef& b, Ref& c, DiagonalBlock rows,
                   DiagonalBlock columns) const {
    const Index order = rows.size * columns.size;
    const auto row = [&](Index unknown) { return rows.first + (unknown & (rows.size - 1)); };
    const auto column = [&](Index unknown) { return columns.first + (unknown >> (rows.size - 1)); };
    double system[4][5] = {};
    for (Index u = 0; u < order; ++u) {
      for (Index v = 0; v < order; ++v) {
        const double left = a(row(u), row(v)), right = b(column(u), column(v));
        system[u][v] = discrete_ ? (u == v) - left * right
                                 : -left * (column(u) == column(v)) - right * (row(u) == row(v));
      }
      system[u][4] = c(row(u), column(u));
    }
    (order == 4 ? solve_tiny<4> : order == 2 ? solve_tiny<2> : solve_tiny<1>)(system);
    for (Index u = 0; u < order; ++u) c(row(u), column(u)) = system[u][4];
  }

  void add_to_rows_above(const ConstRef& a, const ConstRef& b, Ref& c, DiagonalBlock rows,
                         DiagonalBlock columns) const {
    const Index first = columns.first, last = first + columns.size - 1;
    for (Index j = first; j <= last; ++j) {
      for (Index k = rows.first; k < rows.first + rows.size; ++k) {
        double known = c(k, j);
        if (discrete_) known = c(k, first) * b(j, first) + (last > first) * c(k, last) * b(j, last);
        for (Index i = 0; i < rows.first; ++i) c(i, j) += a(i, k) * known;
      }
    }
  }

  void add_to_earlier_columns(const ConstRef& a, const ConstRef& b, Ref& c,
                              DiagonalBlock columns) const {
    for (Index l = columns.first; l < columns.first + columns.size; ++l) {
      for (Index i = 0; i < a.rows(); ++i) {
        double known = discrete_ ? 0 : c(i, l);
        for (Index k = std::max<Index>(i - 1, 0); discrete_ && k < a.rows(); ++k) {
          known += a(i, k) * c(k, l);
        }
        for (Index j = 0; j < columns.first; ++j) c(i, j) += known * b(j, l);
      }
    }
  }

  bool discrete_;
};

Matrix similar(const Matrix& a, const Vector& scales) {
  return scales.cwiseInverse().asDiagonal() * a * scales.asDiagonal();
}

}  // namespace

Vector lyapunov_scales(Time time, const Matrix& a, const Vector& source) {
  return hamiltonian_scales(rates(time, a.transpose()), Vector::Zero(a.rows()), source)
      .cwiseInverse();
}

LyapunovOperator::LyapunovOperator(Time time, const Matrix& a, const Vector& source)
    : time_(time),
      scales_(lyapunov_scales(time, a, source)),
      balanced_(similar(a, scales_)),
      form_(schur(balanced_)) {}

Matrix LyapunovOperator::solve(const Matrix& q, Op op) const {
  const Vector out = op == Op::kPlain ? scales_ : scales_.cwiseInverse(), in = out.cwiseInverse();
  Matrix x = in.asDiagonal() * q * in.asDiagonal();
  x = transpose_times(form_.u, times(x, form_.u));
  const Sylvester sylvester(time_);
  const bool halves = q.rows() > kLargestUnsplit && q == q.transpose();
  const auto solve_with = [&](const Matrix& t) {
    halves ? sylvester.solve_symmetric(t, x) : sylvester.solve(t, t, x);
  };
  if (op == Op::kPlain) {
    solve_with(form_.t);
  } else {
    // With its states in reverse order, the transpose is upper quasi-triangular again.
    Matrix flipped = form_.t.transpose();
    const auto reverse = [](Matrix& m) { std::reverse(m.data(), m.data() + m.size()); };
    reverse(flipped);
    reverse(x);
    solve_with(flipped);
    reverse(x);
  }
  x = times_transpose(times(form_.u, x), form_.u);
  return out.asDiagonal() * x * out.asDiagonal();
}

double LyapunovOperator::least_margin() const {
  double least = kInfinity;
  for (const Complex mode : modes()) least = std::min(least, stability_margin(time_, mode));
  return least;
}

// The solution for a random source estimates the norm of the inverse operator.
bool LyapunovOperator::is_clearly_regular(const Matrix& balanced_sizes) const {
  std::minstd_rand generator;
  Matrix probe(balanced_.rows(), balanced_.rows());
  for (Index i = 0; i < probe.size(); ++i) probe(i) = 2.0 * generator() / generator.max() - 1;
  Sylvester(time_).solve(form_.t, form_.t, probe);
  const double size = balanced_sizes.norm() * (time_ == Time::kDiscrete ? form_.t.norm() : 1);
  return probe.norm() * size * tolerances::kDataRounding <= tolerances::kClearlyRegular;
}

ComplexVector LyapunovOperator::mirrored_modes(const Matrix& sizes) const {
  const Matrix balanced_sizes = similar(sizes, scales_);
  if (is_clearly_regular(balanced_sizes)) return {};
  // For each mode, the nearest mirror image of a mode.
  const Index n = modes().size();
  ComplexVector images = ComplexVector::Zero(n), partners = images;
  Vector gaps = Vector::Constant(n, kInfinity);
  for (const Complex partner : modes()) {
    if (time_ == Time::kDiscrete && partner == 0.0) continue;
    const Complex image = time_ == Time::kDiscrete ? 1.0 / partner : -partner;
    for (Index i = 0; i < n; ++i) {
      const double gap = std::abs(modes()[i] - image);
      if (!(gap < gaps[i])) continue;
      gaps[i] = gap;
      images[i] = image;
      partners[i] = partner;
    }
  }
  const auto found = test_likeliest(images, gaps, [&](Complex image) {
    return distance_to_eigenvalue(balanced_, {}, balanced_sizes, image) <=
           tolerances::kDataRounding;
  });
  ComplexVector pairs(2 * found.size());
  for (Index k = 0; k < pairs.size(); ++k) pairs[k] = (k % 2 ? partners : modes())[found[k / 2]];
  return pairs;
}

}  // namespace obsfilt
