// Why a design stops, as data. python/obsfilt/_base/reasons.py puts it into words.
#pragma once

#include <complex>
#include <cstddef>
#include <optional>
#include <string_view>
#include <vector>

#include "runtime/errors.hpp"

namespace obsfilt {

struct Reason {
  std::string_view name;
  // Whether it is a verdict on the problem. If not, another attempt may do better.
  bool impossible;
};

namespace reasons {

// Of the reduction and the lift.
constexpr Reason kUnseenMotion{"unseen motion", true};
constexpr Reason kUndetectable{"undetectable", true};
constexpr Reason kMaskedByD{"masked by d", true};
constexpr Reason kDelayTooShort{"delay too short", true};
constexpr Reason kNeedsFeedthrough{"needs feedthrough", true};
constexpr Reason kDerivativeToCancelD{"derivative to cancel d", true};
constexpr Reason kDerivativeForExactRows{"derivative for exact rows", true};
constexpr Reason kTooSlowToTell{"too slow to tell", false};
// Doubts, which only the certificate of a finished observer can lift.
constexpr Reason kFaintlyInZ{"faintly in z", false};
constexpr Reason kScatteredMode{"scattered mode", false};

// Of the gains.
constexpr Reason kSingularNoise{"singular noise", true};
constexpr Reason kDirectNoise{"direct noise", true};
constexpr Reason kGammaTooLow{"gamma too low", true};
constexpr Reason kFaintlySeen{"faintly seen", false};
constexpr Reason kBarelyExcited{"barely excited", false};
constexpr Reason kIllConditioned{"ill-conditioned", false};
constexpr Reason kGammaUnverified{"gamma unverified", false};
constexpr Reason kLimitUnverified{"limit unverified", false};

// Of the certificate.
constexpr Reason kUnstable{"unstable", false};
constexpr Reason kNearlyUnstable{"nearly unstable", false};
constexpr Reason kLeaks{"leaks", false};
constexpr Reason kAboveGamma{"above gamma", false};
constexpr Reason kLastDigits{"last digits", false};

}  // namespace reasons

// How clear the rank decisions were: the size of their table, and the figures of their rule.
struct Margins {
  double size, tol, margin, neglected;
};

// A reason, and those of the facts that apply to it.
struct Refusal {
  Reason reason;
  // Absent if no close rank decision could change the verdict.
  std::optional<Margins> margins = {};
  std::vector<std::ptrdiff_t> z_entries = {}, d_entries = {};
  // In the user's units of time.
  std::vector<std::complex<double>> modes = {};
  std::ptrdiff_t delay = 0, least_delay = 0;
  // What was asked for.
  std::optional<double> gamma = {};
  bool feedthrough = true;
  // What was measured: a norm, a leak, or how much z sees of a hidden motion.
  double value = 0;
};

// The result, or nothing if the attempt is inaccurate. A verdict ends all trying.
template <class Action>
auto attempt(const Action& action) -> std::optional<decltype(action())> {
  try {
    return action();
  } catch (const Refusal& refusal) {
    if (refusal.reason.impossible) throw;
  } catch (const AccuracyError&) {
  }
  return std::nullopt;
}

}  // namespace obsfilt
