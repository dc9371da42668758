#include "certificate/stability.hpp"

#include "dense/algebra.hpp"
#include "runtime/design_tolerances.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt::certificate {
namespace {

constexpr int kMostSquarings = 16;
// Rounding could spoil the squares of a power that has grown past this.
constexpr double kLargestPower = 1e4;

// A few squarings cost less than the eigenvalues.
bool powers_decay(Dense power) {
  for (int count = 0; count < kMostSquarings; ++count) {
    const double squares = squared_norm(power);
    if (!(0.25 < squares && squares < kLargestPower * kLargestPower)) return squares <= 0.25;
    if (power.rows() > 64) poll_interrupt();
    power = power * power;
  }
  return false;
}

// The last states of a smoother only pass values on, and so have their poles at zero.
Dense without_registers(const Dense& a) {
  Index order = a.rows();
  while (order > 0 && is_zero(a.col(order - 1).top(order))) --order;
  return a.block({0, order}, {0, order});
}

}  // namespace

bool is_clearly_stable(const Dense& a, bool discrete) {
  constexpr double kMargin = tolerances::kClearlyStable;
  if (a.empty()) return true;
  if (!discrete) {
    const Dense even = with_even_norms(a);
    return is_stable(shifted(even, kMargin * largest(even)), false);
  }
  const Dense wider = without_registers(a) * (1 / (1 - kMargin));
  if (squared_norm(wider) < kLargestPower) return powers_decay(wider) || is_stable(wider, true);
  const Dense even = with_even_norms(wider);
  return powers_decay(even) || is_stable(even, true);
}

}  // namespace obsfilt::certificate
