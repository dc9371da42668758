#include "equations/triangular_system.hpp"

#include <algorithm>
#include <cmath>

#include "dense/components.hpp"
#include "dense/decompositions.hpp"
#include "dense/lapack.hpp"
#include "equations/largest_eigenvalue.hpp"
#include "runtime/errors.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"
#include "scaling/powers_of_two.hpp"

namespace obsfilt {
namespace {

// Below this, the square of an entry of a normalized matrix underflows.
constexpr double kNegligible = 1e-150;

double largest_part(const ComplexMatrix& m) {
  return largest_entry(
      Eigen::Map<const Matrix>(reinterpret_cast<const double*>(m.data()), 2 * m.size(), 1));
}

}  // namespace

double largest_singular_value(ComplexMatrix m) {
  if (!m.allFinite()) throw AccuracyError("the frequency response overflowed; rescale the system");
  const double scale = normalizer(largest_part(m));
  m *= scale;
  const bool wide = m.rows() <= m.cols();
  const int size = wide ? m.rows() : m.cols(), depth = wide ? m.cols() : m.rows();
  if (size <= 1) return m.norm() / scale;
  static const lapack::Routine zherk("zherk");
  const int rows = m.rows();
  const double one = 1, zero = 0;
  ComplexMatrix gram(size, size);
  zherk("L", wide ? "N" : "C", &size, &depth, &one, m.data(), &rows, &zero, gram.data(), &size);
  return std::sqrt(largest_eigenvalue(std::move(gram))) / scale;
}

TriangularSystem::TriangularSystem(const System& system)
    : d_(system.d), discrete_(system.discrete) {
  const Index n = system.a.rows();
  std::vector<Index> order;
  for (const auto& members : irreducible_blocks(system.a)) {
    blocks_.push_back({Index(order.size()), Index(members.size()), 0});
    order.insert(order.end(), members.begin(), members.end());
  }
  Matrix a = system.a(order, order), b = system.b(order, Eigen::all);
  Matrix c = system.c(Eigen::all, order);
  for (auto& [start, size, norm] : blocks_) {
    auto block = a.block(start, start, size, size);
    norm = block.cwiseAbs().colwise().sum().maxCoeff();
    if (size == 1) continue;
    poll_interrupt();
    // Finely sampled dynamics are a small part of `a`, which the identity would swamp.
    const double shift = discrete_ && block.diagonal().mean() > 0.5 ? 1 : 0;
    block.diagonal().array() -= shift;
    const Schur form = schur(block);
    const double mean = block.diagonal().mean();
    block = form.t;
    // The trace gives a lone oscillator's damping in full, however light it is.
    if (size == 2 && block(1, 0) != 0) block.diagonal().setConstant(mean);
    block.diagonal().array() += shift;
    auto above = a.block(0, start, start, size);
    auto beside = a.block(start, start + size, size, n - start - size);
    above = times(above, form.u);
    beside = transpose_times(form.u, beside);
    b.middleRows(start, size) = transpose_times(form.u, b.middleRows(start, size));
    c.middleCols(start, size) = times(c.middleCols(start, size), form.u);
  }
  t_ = a.cast<Complex>();
  b_ = b.cast<Complex>();
  c_ = c.cast<Complex>();
  for (Index k = 0; k + 1 < n; ++k) {
    if (a(k + 1, k) != 0) triangularize_pair(k);
  }
  poles_ = t_.diagonal();
}

// The block [r p; q r], with p q < 0, has the eigenvector (sqrt|p|, i sign(p) sqrt|q|).
void TriangularSystem::triangularize_pair(Index k) {
  const double real = t_(k, k).real(), p = t_(k, k + 1).real(), q = t_(k + 1, k).real();
  const double p_root = std::sqrt(std::abs(p)), q_root = std::sqrt(std::abs(q));
  const double length = std::hypot(p_root, q_root), cosine = p_root / length;
  const double sine = std::copysign(q_root, p) / length;
  const auto rotate = [&](auto first, auto second, double s) {
    for (Index i = 0; i < first.size(); ++i) {
      const Complex x = first[i], y = second[i];
      first[i] = cosine * x + s * Complex(-y.imag(), y.real());
      second[i] = cosine * y + s * Complex(-x.imag(), x.real());
    }
  };
  rotate(t_.col(k), t_.col(k + 1), sine);
  rotate(c_.col(k), c_.col(k + 1), sine);
  rotate(t_.row(k), t_.row(k + 1), -sine);
  rotate(b_.row(k), b_.row(k + 1), -sine);
  t_(k, k) = {real, p_root * q_root};
  t_(k + 1, k + 1) = {real, -p_root * q_root};
  t_(k + 1, k) = 0;
}

Complex TriangularSystem::boundary_point(double frequency) const {
  return discrete_ ? std::polar(1.0, frequency) : Complex(0, frequency);
}

// An upper estimate of the least singular value of the block minus `point`, by one triangular
// solve whose right-hand side is chosen to make the solution grow.
double TriangularSystem::distance_to_singular(const Block& block, Complex point) const {
  ComplexVector sums = ComplexVector::Zero(block.size);
  double growth = 0;
  for (Index i = block.size - 1; i >= 0; --i) {
    const Complex push = sums[i] == 0.0 ? 1.0 : sums[i] / std::abs(sums[i]);
    const Complex x = (sums[i] + push) / (point - poles_[block.start + i]);
    if (!std::isfinite(std::abs(x))) return 0;
    growth = std::max(growth, std::abs(x));
    sums.head(i) += x * t_.col(block.start + i).segment(block.start, i);
  }
  return 1 / growth;
}

bool TriangularSystem::stable() const {
  for (const Block& block : blocks_) {
    for (const Complex pole : poles_.segment(block.start, block.size)) {
      if (!(margin(pole) > 0)) return false;
      if (block.size == 1 || pole.imag() < 0 || margin(pole) > tolerances::kSafeMargin * block.norm)
        continue;
      const Complex nearest = boundary_point(frequency_of(pole));
      if (distance_to_singular(block, nearest) <=
          tolerances::kSchurRounding * block.size * block.norm)
        return false;
    }
  }
  return true;
}

ComplexMatrix TriangularSystem::response(double frequency) {
  poll_interrupt();
  ComplexMatrix result = d_.cast<Complex>();
  const int n = t_.rows(), p = d_.rows(), m = d_.cols();
  if (n == 0 || result.size() == 0 || std::isinf(frequency)) return result;
  static const lapack::Routine ztrsm("ztrsm"), zgemm("zgemm");
  t_.diagonal() = poles_.array() - boundary_point(frequency);
  const Complex one = 1, minus_one = -1;
  const bool from_inputs = m <= p;
  ComplexMatrix solved = from_inputs ? b_ : c_;
  const int rows = solved.rows(), columns = solved.cols();
  ztrsm(from_inputs ? "L" : "R", "U", "N", "N", &rows, &columns, &one, t_.data(), &n, solved.data(),
        &rows);
  zgemm("N", "N", &p, &m, &n, &minus_one, (from_inputs ? c_ : solved).data(), &p,
        (from_inputs ? solved : b_).data(), &n, &one, result.data(), &p);
  return result;
}

double TriangularSystem::gain(double frequency) {
  return largest_singular_value(response(frequency));
}

double TriangularSystem::prominence(Index k) const {
  return c_.col(k).norm() * b_.row(k).norm() / margin(poles_[k]);
}

// Hammarling's method gives the Gramian's triangular factor U column by column, from the last.
// The norm is |c U|, which keeps the digits that trace(c U U' c') loses when outputs cancel.
double TriangularSystem::impulse_energy_root() const {
  const Index n = t_.rows();
  const double b_scale = normalizer(largest_part(b_)), c_scale = normalizer(largest_part(c_));
  ComplexMatrix b = b_scale * b_;
  ComplexVector direction, drive(n), u(n), image(n), output(c_.rows());
  double root = 0;
  for (Index k = n - 1; k >= 0; --k) {
    poll_interrupt();
    const double size = b.row(k).norm();
    if (size < kNegligible) continue;
    direction = b.row(k).adjoint() / size;
    drive.setZero();
    for (Index j = 0; j < b.cols(); ++j) drive.head(k) += direction[j] * b.col(j).head(k);

    const Complex pole = poles_[k], mirror = std::conj(pole);
    const double decay = std::sqrt(margin(pole) * (discrete_ ? 1 + std::abs(pole) : 2));
    image.setZero();  // Becomes t u.
    output.setZero();
    for (Index i = k; i >= 0; --i) {
      u[i] = i == k      ? size / decay
             : discrete_ ? (mirror * image[i] + decay * drive[i]) / (1.0 - mirror * poles_[i])
                         : -(image[i] + decay * drive[i]) / (mirror + poles_[i]);
      image.head(i) += u[i] * t_.col(i).head(i);
      image[i] += u[i] * poles_[i];
      output += (c_scale * u[i]) * c_.col(i);
    }
    root = std::hypot(root, output.norm());

    if (discrete_) {
      drive = decay * image - (pole + 1.0) * drive;
    } else {
      drive = -decay * u;
    }
    for (Index j = 0; j < b.cols(); ++j) {
      b.col(j).head(k) += std::conj(direction[j]) * drive.head(k);
    }
  }
  return root / b_scale / c_scale;
}

}  // namespace obsfilt
