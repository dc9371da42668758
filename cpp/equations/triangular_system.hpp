// A system in complex Schur coordinates, where poles, responses and Gramians come cheaply.
#pragma once

#include <complex>
#include <vector>

#include "dense/system.hpp"

namespace obsfilt {

using Complex = std::complex<double>;
using ComplexMatrix = Eigen::MatrixXcd;

double largest_singular_value(ComplexMatrix m);

// Frequencies are in radians per unit of time, or per sample (0 to pi) in discrete time.
class TriangularSystem {
 public:
  // The system should be balanced. Each irreducible block of `a` is reduced on its own, so a fast
  // subsystem costs a slow one no accuracy.
  explicit TriangularSystem(const System& system);

  const ComplexVector& poles() const { return poles_; }
  // A pole's distance from the stability boundary, negative beyond it.
  double margin(Complex pole) const { return discrete_ ? 1 - std::abs(pole) : -pole.real(); }
  // The frequency of the boundary point that is nearest to a pole.
  double frequency_of(Complex pole) const {
    return std::abs(discrete_ ? std::arg(pole) : pole.imag());
  }
  // Whether every pole is stable, by more than rounding could account for.
  bool stable() const;

  // The transfer matrix; not finite at a pole.
  ComplexMatrix response(double frequency);
  // Its largest singular value.
  double gain(double frequency);
  // A rough size of the resonance of pole k, to rank the poles by.
  double prominence(Index k) const;
  // The H2 norm of the strictly proper part, which must be stable.
  double impulse_energy_root() const;

 private:
  struct Block {
    Index start, size;
    double norm;
  };

  Complex boundary_point(double frequency) const;
  void triangularize_pair(Index k);
  double distance_to_singular(const Block& block, Complex point) const;

  ComplexMatrix t_, b_, c_;  // The diagonal of t_ is scratch space; poles_ holds its values.
  Matrix d_;
  ComplexVector poles_;
  std::vector<Block> blocks_;
  bool discrete_;
};

}  // namespace obsfilt
