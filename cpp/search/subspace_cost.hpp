// The cost of an observer that tracks an invariant subspace, and its gradient (Haddad, Huang and
// Bernstein, 1994, Proposition 2.1 and Theorem 3.1).
#pragma once

#include <optional>
#include <vector>

#include "dense/matrix.hpp"

namespace obsfilt {

// x' = a x + v. The first `sensors` states are measured without noise. The observer tracks the
// first `order` states, which span an invariant subspace; the others are stable.
struct SubspaceProblem {
  Matrix a;
  // The covariance of v.
  Matrix noise;
  // The cost is the mean of e' weight e, for the error e of x.
  // With feedthrough the measured states have no error, and must have no weight.
  Matrix weight;
  Index sensors;
  Index order;
  bool feedthrough;
};

// An observer with the gain B, under which the error obeys e' = (a - [B 0; 0 0]) e + v.
struct Assessment {
  double cost;
  Matrix gradient;
  // The best correction of x by the innovation; zero without feedthrough.
  Matrix correction;
  // The tracked states' blocks of the error covariance Q and of its adjoint P.
  Matrix covariance;
  Matrix adjoint;
  // An estimate of the rounding error in the cost. It grows with the gain and near instability.
  double doubt;
  // The observer forgets its start, to rounding, within 2^memory steps.
  int memory;
};

class SubspaceCost {
 public:
  // Throws AccuracyError if the untracked states are not stable.
  explicit SubspaceCost(SubspaceProblem problem);

  // Nothing if the observer is not stable.
  std::optional<Assessment> assess(const ConstRef& gain) const;

 private:
  SubspaceProblem problem_;
  // No gain touches the untracked states, so their share of the work is done once.
  std::vector<Matrix> rest_powers_;
  Matrix cross_source_;
  Matrix tracked_source_;
  double rest_cost_;
};

}  // namespace obsfilt
