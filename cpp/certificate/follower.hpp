// The system that forms an observer's error from the plant's outputs.
#pragma once

#include "certificate/explicit_form.hpp"

namespace obsfilt::certificate {

// s' = A s + B m and error = C s + D m for m = (y, u, z): the observer, less z(k - delay).
//
// The observer's state is `scales` times the first entries of s. Any further entries are registers
// that delay z; without them, z passes through registers of the observer's own.
struct Follower : DenseSystem {
  Dense scales;
  Index delay;

  bool has_own_registers() const { return delay > 0 && a.rows() == scales.rows(); }
};

// The observer in states of the size of the plant's. With a delay, z does not enter yet.
Follower scaled_follower(const ExplicitForm& form, const Observer& observer);

// The follower with a shift register for z, the oldest value first.
Follower with_registers(Follower follower, const ExplicitForm& form);

// How the plant's state x drives s - T x, and how it shows in the error.
struct Residuals {
  Dense state, output;
};
Residuals residuals(const ExplicitForm& form, const Follower& follower, const Dense& t);

}  // namespace obsfilt::certificate
