// The design of many plants of one shape, each as it would be alone.
#pragma once

#include "design/design.hpp"

namespace obsfilt::design {

struct BatchEntry {
  // Without an observer, the failure is a Refusal, an InfeasibleError or an AccuracyError.
  std::optional<Observer> observer;
  std::exception_ptr failure;
  double h2 = 0;
  std::optional<double> gamma, bound;
  std::optional<Shortfall> shortfall;
  bool is_kalman_filter = false;
};

// `plant` is called on the thread that designs it. No result depends on `threads`.
std::vector<BatchEntry> design_each(Index count, const std::function<Plant(Index)>& plant,
                                    const Goal& goal, Timing timing, int threads);

}  // namespace obsfilt::design
