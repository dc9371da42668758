// Notices when a time-varying filter amplifies rounding until its estimate is lost.
//
// A filter corrects nothing that it knows exactly, so with a singular Riccati matrix it need not be
// stable, and that matrix does not show it. So an error of the size of rounding is sent through the
// filter's own A and C, and compared with the terms that the noise puts into z.
#pragma once

#include "filtering/finite_horizon/gamma_recursion.hpp"

namespace obsfilt::recursion {

class GrowthCheck {
 public:
  explicit GrowthCheck(const GammaRecursion& recursion);

  // Follows the recursion's last step, for which the observer's A and C have been written. Throws
  // AccuracyError if an entry of z is lost.
  void advance(const VaryingObserver& observer) {
    if (recursion_.is_well_conditioned()) {
      is_awake_ = false;
    } else {
      propagate(observer);
    }
  }

 private:
  void propagate(const VaryingObserver& observer);

  const GammaRecursion& recursion_;
  bool is_awake_ = false;
  // By state: its error, its deviation, and the largest terms that it has had.
  Vector errors_, next_errors_, deviations_, peaks_;
};

}  // namespace obsfilt::recursion
