// Candidates for the witness: the map T for which s - T x does not depend on x.
//
// For the plant (A, Cm) and the follower (F, G, H, J) that is
//
//   T A = F T + G Cm,    H T + J Cm = 0.
//
// A smoother holds estimates of z(k - 1), ..., z(k - delay). If T_j maps z(k - j) into its state,
// then T_(j+1) = F T_j, so s - T_1 z(k - 1) - ... obeys the observer's own equation with the
// further input -T_1 z. Hence T_1 Cz = F T + By C - T A, which gives T_1 from the observer's
// initial map.
//
// Without that map, T comes from the first equation. Where a pole of the observer is close to a
// mode of the plant, rounding leaves T poorly determined, and the second equation settles it.
//
// The derivation is ours. Nothing here is trusted: leak.hpp measures what each candidate misses.
#pragma once

#include <functional>

#include "certificate/follower.hpp"

namespace obsfilt::certificate {

// A map, with the follower whose state it describes.
struct Witness {
  Follower follower;
  Dense t;
};

// Whether the observer's initial map has a column for each entry of this plant's x.
bool fits(const Dense& initial_map, const ExplicitForm& form);

Witness given_witness(const ExplicitForm& form, const Follower& follower, const Dense& initial_map);

// The initial map on modes that have a past, for the follower once it is given registers.
Dense given_map_on(const Dense& modes, const ExplicitForm& form, const Follower& follower,
                   const Dense& initial_map);

// Whether the map meets the first equation, and so leaves nothing for a fit to settle.
bool is_followed(const Dense& initial_map, const ExplicitForm& form, const Follower& follower);

// The solution of the first equation on an invariant subspace, with the orthonormal basis `modes`.
Dense steady_map(const Dense& modes, const ExplicitForm& form, const Follower& follower);

// A map that is zero off some modes.
struct Candidate {
  Dense t;
  // The share by which a fit has bent the first equation. More than rounding lets a slow pole of
  // the observer pose as a mode that leaks.
  double bend = 0;
  // Whether it rests on the first equation alone.
  bool steady = false;
};

// Offers the steady map and then, with `fit`, the fitted one, until one is accepted.
bool offer_maps(const Dense& modes, const ExplicitForm& form, const Follower& follower, bool fit,
                const std::function<bool(const Candidate&)>& accept);

}  // namespace obsfilt::certificate
