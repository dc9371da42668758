// Runs s' = A s + sum B_i v_i, output = C s + sum D_i v_i over records of the signals v_i.
#pragma once

#include <vector>

#include "dense/stack.hpp"

namespace obsfilt::simulation {

// One signal, or the state, with the matrices through which it enters.
struct Term {
  Stack to_state, to_output;
};

// Samples of one signal, row after row. Records that share it have a `record_stride` of 0.
struct Signal {
  const double* data;
  Index record_stride;
};

struct Records {
  Index count, steps;
  std::vector<Signal> signals;
  double* states;   // (count, order): the first states on entry, the last on return
  double* outputs;  // (count, steps, outputs)
};

// `terms` has an entry for each signal, and then one for the state. Both functions stop and give
// false once an output is not finite, as it is after such a sample; later outputs mean nothing.

// For constant matrices. With `may_leap` the state may advance by several samples at once, which
// shortens the chain of dependent operations but rounds the powers of A.
bool run_constant(const std::vector<Term>& terms, const Records& records, bool may_leap);

// For matrices that are stacked by step.
bool run_varying(const std::vector<Term>& terms, const Records& records);

}  // namespace obsfilt::simulation
