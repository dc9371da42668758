// The best observer for any plant: reduce, choose gains, lift, and certify.
#pragma once

#include <exception>

#include "certificate/verdict.hpp"
#include "design/reduction.hpp"
#include "design/regular.hpp"
#include "gains/choice.hpp"

namespace obsfilt::design {

struct Design {
  Observer observer;
  // Those of its regular problem.
  FilterGains gains;
  certificate::Findings findings;
  // Whether the observer's state is the predicted x, with any registers for z after it.
  bool regular;
  // The least factor by which a rank decision cleared its threshold.
  double margin = kInfinity;
};

// Throws a Refusal, or an AccuracyError, unless the observer has passed its check.
Design design(const SolvedPlant& plant, const Goal& goal, Timing timing);

// The Refusal, InfeasibleError or AccuracyError with which an action ends; null if it succeeds.
std::exception_ptr failure_of(const std::function<void()>& action);

// Whether the design is the Kalman filter of a regular plant, and so has textbook gains.
bool is_kalman_filter(const Design& design, const Goal& goal);

}  // namespace obsfilt::design
