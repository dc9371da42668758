// The modes that y does not see: finding them, and removing them.
//
// The unobservable subspace N of (A, C) is the largest with A N in N and C N = 0. Its modes outside
// a region are undetectable. For any invariant subspace of N on which z vanishes too, the quotient
// by it gives the same y and z; an undetectable mode that z sees rules out a stable observer.
//
// The order of the work is ours: exact zeros first, then a Schur form that sets aside the modes
// well inside the region, and the staircase only on what is left. The matrices are balanced, and
// `size` is that of their parent.
#pragma once

#include "structure/region.hpp"

namespace obsfilt {

// The states from which a chain of nonzero entries leads to an output.
Chosen seen_states(const Dense& a, const Dense& c);

// The invariant subspace of the unobservable modes outside a region, and those modes.
struct Undetectable : Subspace {
  Modes modes;
};
Undetectable undetectable(const Dense& a, const Dense& c, const Region& region, RankRule& rule,
                          double size);

// If there are no `unstable` modes, (A, C) is detectable on the quotient by `idle`.
struct HiddenModes {
  // Orthonormal columns that span an invariant subspace which neither y nor z sees.
  Dense idle;
  // The undetectable modes that z sees, and the entries of z that do.
  Modes unstable = {};
  Indices moved = {};
  // Whether they came out stable, but by less than their error.
  bool doubtful = false;
  // Whether a hidden mode that came out stable may be a scattered copy of one that did not.
  bool scattered = false;
};
// `data` is the plant's own A, in the same units.
HiddenModes hidden_modes(const Dense& a, const Dense& c, const Dense& z, const Region& region,
                         RankRule& rule, double size, const Dense& data);

// x[rest] - weights x[pivots] is the state of the quotient by an invariant subspace, which has the
// basis [I; weights] on (pivots, rest). Unlike a rotation, this leaves alone what has no part in
// the subspace, so slow modes keep their accuracy.
struct Elimination {
  Indices pivots, rest;
  Dense weights;

  Dense applied_to(const Dense& rows) const {
    return take_rows(rows, rest) - weights * take_rows(rows, pivots);
  }
};
Elimination eliminate(const Dense& subspace, const Dense& a, const Dense& c);

// The nonzero entries of a matrix up to a bound on their magnitude, to be looked up.
class Entries {
 public:
  Entries(const Dense& m, double bound);
  bool has(double value) const;

 private:
  std::vector<double> sorted_;
};

}  // namespace obsfilt
