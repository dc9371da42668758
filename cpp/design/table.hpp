// The one table of equations that each step of the reduction rewrites.
#pragma once

#include "structure/invariants.hpp"

namespace obsfilt::design {

// x' = dynamics v, 0 = constraints v and z = outputs v, for v = (x, d, w, known), balanced.
//
// The known columns are the states of `exact`, then m = (y, u), and in continuous time as many
// derivatives of m as the reduction has needed. Copies share their entries, so a step replaces a
// matrix and never writes to it.
struct Table {
  Dense dynamics, constraints, outputs;
  // The state that fits a state x0 of the plant is start x0.
  Dense start;
  // The dynamics, over the known columns, of states that are estimated without error.
  Dense exact, exact_start;
  // The lengths of d, w and m.
  Index unknowns, noises, measurements;
  // Ranks are judged against the largest size that the table has had.
  double size;
  // Whether a step has changed it since it was written from the plant.
  bool rewritten = false;

  Span x() const { return {0, dynamics.rows()}; }
  Span d() const { return x().next(unknowns); }
  Span w() const { return d().next(noises); }
  Span known() const { return w().next(dynamics.cols() - w().end()); }

  // (A, B, C, D) from some columns to the constraints.
  DenseSystem system(Span inputs) const;
  // All rows, as a new matrix; and new columns for them.
  Dense stacked() const;
  void set_stack(const Dense& stack);

  // Raises the size to what small pivots have made of the entries.
  void update_size();
  // Changes the state to basis' x, where the orthonormal `basis` spans all that the rows depend on.
  void keep_states(const Dense& basis);
  // Takes the quotient by an invariant subspace, on which the other rows vanish.
  void divide_by(const Dense& subspace);
  // Makes S*, the reach of some inputs, invariant and unseen. The inputs get zero columns, which is
  // right beyond S*.
  void blind_to(Span inputs, const InputContaining& reach);
  // Puts a shift register on some rows, and gives those rows as they were `steps` ago.
  Dense add_registers(const Dense& rows, Index steps);
  // Changes the outputs to z(k - steps).
  void delay_outputs(Index steps) { outputs = add_registers(outputs, steps); }
};

}  // namespace obsfilt::design
