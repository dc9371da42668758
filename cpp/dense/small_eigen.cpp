// Householder reflections make the matrix tridiagonal, m = Z T Z'. Implicit QL steps with
// Wilkinson's shift then make T diagonal, and their rotations turn Z into the eigenvectors.
//
// Each free sign, and the end of T at which a block converges, is chosen as LAPACK chooses it: the
// axes of a covariance are the entries of w, so they decide the noise that a seed gives.
#include "dense/small_eigen.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dense/simd.hpp"

namespace obsfilt {
namespace {

using simd::kWidth;
using simd::Lanes;

// Beyond about this order, LAPACK divides and conquers.
constexpr int kLargestOrder = 24;
constexpr int kMostStepsPerValue = 30;
// Two numbers that differ by less than this may be equal but for rounding.
constexpr double kTie = 1e-9;

struct alignas(Lanes) Column {
  double& operator[](int i) { return entries[i]; }
  Lanes lanes(int i) const { return simd::load(entries + i); }
  void set(int i, Lanes value) { simd::store(entries + i, value); }

  double entries[kLargestOrder];
};

class Eigenproblem {
 public:
  explicit Eigenproblem(const Dense& m) : n_(m.rows()) {
    for (int j = 0; j < n_; ++j) {
      for (int i = 0; i < n_; i += kWidth) a_[j].set(i, Lanes{}), z_[j].set(i, Lanes{});
      for (int i = 0; i < j; ++i) a_[j][i] = m(j, i);
      for (int i = j; i < n_; ++i) a_[j][i] = m(i, j);
      z_[j][j] = 1;
    }
  }

  // These two fail where rounding would decide a sign.
  bool make_tridiagonal() {
    for (int k = 0; k < n_; ++k) {
      d_[k] = a_[k][k];
      if (k + 1 < n_ && !reflect(k)) return false;
    }
    return true;
  }

  bool make_diagonal() {
    for (int first = 0, last; first < n_; first = last + 1) {
      last = block_end(first, n_ - 1, 1);
      if (last > first + 1 && std::abs(d_[last] - d_[first]) < kTie) return false;
      if (!(d_[last] < d_[first] ? converge(last, first, -1) : converge(first, last, 1))) {
        return false;
      }
    }
    return true;
  }

  std::optional<PrincipalAxes> sorted() {
    if (!std::all_of(d_, d_ + n_, [](double value) { return value > 0; })) return std::nullopt;
    int order[kLargestOrder];
    std::iota(order, order + n_, 0);
    std::sort(order, order + n_, [&](int i, int j) { return d_[i] < d_[j]; });
    const PrincipalAxes found{Dense(n_, 1), Dense(n_, n_)};
    for (int j = 0; j < n_; ++j) {
      found.values[j] = d_[order[j]];
      if (found.values[j] < (j > 0 ? found.values[j - 1] : 0) + kTie) return std::nullopt;
      std::copy_n(z_[order[j]].entries, n_, &found.axes(0, j));
    }
    return found;
  }

 private:
  // With H = I - tau v v', which clears column k below its subdiagonal: a = H a H and Z = Z H.
  bool reflect(int k) {
    const int first = k + 1, top = first / kWidth * kWidth;
    const double head = e_[k] = a_[k][first];
    double squares = 0;
    for (int i = first + 1; i < n_; ++i) squares += a_[k][i] * a_[k][i];
    if (head != 0 && std::abs(head) < kTie) return false;
    if (squares == 0) return true;
    if (squares < kTie * kTie) return false;
    e_[k] = -std::copysign(std::sqrt(head * head + squares), head);
    const double tau = (e_[k] - head) / e_[k], scale = 1 / (head - e_[k]);
    Column v{}, w;
    v[first] = 1;
    for (int i = first + 1; i < n_; ++i) v[i] = a_[k][i] * scale;
    const auto times_v = [&](const Column* m, int i) {
      Lanes total{};
      for (int j = first; j < n_; ++j) total += m[j].lanes(i) * v[j];
      return total * tau;
    };
    Lanes overlap{};
    for (int i = top; i < n_; i += kWidth) {
      w.set(i, times_v(a_, i));
      overlap += w.lanes(i) * v.lanes(i);
    }
    const double half = tau / 2 * simd::sum(overlap);
    for (int i = top; i < n_; i += kWidth) w.set(i, w.lanes(i) - half * v.lanes(i));
    for (int i = top; i < n_; i += kWidth) {
      const Lanes vi = v.lanes(i), wi = w.lanes(i);
      for (int j = first; j < n_; ++j) a_[j].set(i, a_[j].lanes(i) - vi * w[j] - wi * v[j]);
    }
    for (int i = 0; i < n_; i += kWidth) {
      const Lanes zv = times_v(z_, i);
      for (int j = first; j < n_; ++j) z_[j].set(i, z_[j].lanes(i) - zv * v[j]);
    }
    return true;
  }

  // The entry of T between i and i + way.
  double& link(int i, int way) { return e_[way > 0 ? i : i - 1]; }

  // The first place from i on, up to `end`, after which T splits.
  int block_end(int i, int end, int way) {
    for (; i != end; i += way) {
      double& e = link(i, way);
      if (e * e <= kEpsilon * kEpsilon / 4 * std::abs(d_[i] * d_[i + way])) return e = 0, i;
    }
    return end;
  }

  // Finds the eigenvalues of a block, one after another from i to `end`.
  bool converge(int i, int end, int way) {
    for (int steps = kMostStepsPerValue * n_; (end - i) * way > 0; --steps) {
      if (steps == 0) return false;
      const int last = block_end(i, end, way);
      if (last == i + way) solve_pair(std::min(i, last));
      if (std::abs(last - i) <= 1) {
        i = last + way;
      } else {
        chase(i, last, way);
      }
    }
    return true;
  }

  // One implicit step: a bulge runs from `last` to `first`, whose eigenvalue the shift estimates.
  void chase(int first, int last, int way) {
    const double slope = (d_[first + way] - d_[first]) / (2 * link(first, way));
    const double root = std::copysign(std::sqrt(slope * slope + 1), slope);
    double pivot = d_[last] - d_[first] + link(first, way) / (slope + root);
    double sine = 1, cosine = 1, moved = 0;
    for (int next = last; next != first; next -= way) {
      const int i = next - way;
      const double bulge = sine * link(i, way), kept = cosine * link(i, way);
      const double squares = pivot * pivot + bulge * bulge;
      // The root and the quotient are the slow steps, so neither waits for the other.
      const double length = std::copysign(std::sqrt(squares), pivot), inverse = 1 / squares;
      cosine = pivot * inverse * length;
      sine = bulge * inverse * length;
      if (next != last) link(next, way) = length;
      const double diagonal = d_[next] - moved;
      const double mixed = (d_[i] - diagonal) * sine + 2 * kept * cosine;
      moved = sine * mixed;
      d_[next] = diagonal + moved;
      pivot = cosine * mixed - kept;
      rotate(next, i, cosine, sine);
    }
    d_[first] -= moved;
    link(first, way) = pivot;
  }

  // The block of rows i and i + 1, with the larger eigenvalue first.
  void solve_pair(int i) {
    const double gap = d_[i] - d_[i + 1], twice = 2 * e_[i];
    const double spread = std::sqrt(gap * gap + twice * twice);
    const double larger = (d_[i] + d_[i + 1] + spread) / 2;
    d_[i + 1] = (d_[i] * d_[i + 1] - e_[i] * e_[i]) / larger;
    d_[i] = larger;
    const double side = gap >= 0 ? gap + spread : gap - spread;
    const bool steep = std::abs(side) > std::abs(twice);
    const double x = steep ? -twice / side : 1, y = steep ? 1 : -side / twice;
    const double length = std::sqrt(x * x + y * y);
    rotate(i, i + 1, (gap >= 0 ? -y : x) / length, (gap >= 0 ? x : y) / length);
  }

  void rotate(int j, int k, double cosine, double sine) {
    for (int i = 0; i < n_; i += kWidth) {
      const Lanes x = z_[j].lanes(i), y = z_[k].lanes(i);
      z_[j].set(i, cosine * x + sine * y);
      z_[k].set(i, cosine * y - sine * x);
    }
  }

  const int n_;
  Column a_[kLargestOrder], z_[kLargestOrder];
  // The diagonal and the subdiagonal of T.
  double d_[kLargestOrder], e_[kLargestOrder];
};

}  // namespace

std::optional<PrincipalAxes> distinct_axes(const Dense& m) {
  if (m.rows() > kLargestOrder) return std::nullopt;
  Eigenproblem problem(m);
  if (!problem.make_tridiagonal() || !problem.make_diagonal()) return std::nullopt;
  return problem.sorted();
}

}  // namespace obsfilt
