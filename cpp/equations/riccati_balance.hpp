// A Riccati equation in units that suit the careful solver.
#pragma once

#include "equations/riccati.hpp"

namespace obsfilt {

class BalancedRiccati {
 public:
  // The problem is finite, and has at least one state.
  explicit BalancedRiccati(RiccatiProblem problem);

  // Its s is never empty for being zero.
  const RiccatiProblem& problem() const { return problem_; }
  bool has_descriptor() const { return problem_.e.size() > 0; }
  bool singular_descriptor() const { return singular_descriptor_; }

  // inv(e) m, and the same with the sizes of the entries of inv(e).
  Matrix divide(Matrix m) const;
  Matrix divide_sizes(Matrix sizes) const;
  // The equation without e whose solution is e' x e, and the x of that solution.
  RiccatiProblem explicit_form() const;
  Matrix from_explicit(Matrix solution) const;

  // The original x is diag(units) x diag(units).
  const Vector& units() const { return equations_; }
  Matrix to_balanced(const Matrix& x) const;
  RiccatiSolution to_original(RiccatiSolution solution) const;

 private:
  void rescale(const Vector& equations, const Vector& states, const Vector& inputs);
  void equilibrate_descriptor();
  void invert_descriptor();
  void balance_states();

  RiccatiProblem problem_;
  // The factors of the rows of a, of its columns, and of the columns of b.
  Vector equations_, states_, inputs_;
  Matrix e_inverse_;
  bool singular_descriptor_ = false;
};

// Powers of two that bring the columns of b to the size of the other entries of the pencil.
Vector input_scales(const RiccatiProblem& problem);

// Whether rounding entries of the given sizes could make a matrix singular, given its inverse.
bool is_singular(const Matrix& inverse, const Matrix& sizes);

}  // namespace obsfilt
