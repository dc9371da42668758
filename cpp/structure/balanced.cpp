#include "structure/balanced.hpp"

#include "dense/convert.hpp"
#include "runtime/design_tolerances.hpp"
#include "runtime/errors.hpp"
#include "runtime/memory.hpp"
#include "scaling/states.hpp"
#include "scaling/system_matrix.hpp"

namespace obsfilt {
namespace {

// Balancing is cubic in the inputs and outputs, so few states do not make many of them cheap.
constexpr Index kMostSignals = 4000, kSignalsPerState = 4;

void require_few_signals(Index states, Index signals) {
  const Index limit = kMostSignals + kSignalsPerState * states;
  if (signals <= limit) return;
  throw InputError("this system has " + with_commas(signals) +
                   " inputs and outputs, above the limit of " + with_commas(limit) + " for " +
                   std::to_string(states) + (states == 1 ? " state" : " states") +
                   "; use fewer (Plant.from_covariances describes any noise with one input for "
                   "each state and sensor)");
}

}  // namespace

Balanced balance(const DenseSystem& s, const std::optional<Dense>& e) {
  const Index equations = s.a.rows(), n = s.a.cols(), signals = s.b.cols() + s.c.rows();
  require_few_signals(n, signals);
  // The fit solves a dense system with one unknown for each scale.
  if (const double count = n + signals + (e ? equations : 0);
      24 * count * count > kAlwaysAvailable) {
    require_memory(24 * count * count, "balancing this system", "use fewer states or signals");
  }
  const Dense given = hstack({vstack({s.a, s.c}), vstack({s.b, s.d})});
  require_finite({given});
  std::optional<Matrix> mass;
  if (e) mass = to_matrix(*e);
  const Scales scales = system_matrix_scales({to_matrix(given), equations, n}, mass, s.discrete,
                                             tolerances::kRounding);
  const Dense rows = to_dense(scales.rows), columns = to_dense(scales.columns);
  const Dense table = given % (1 / rows) % columns.t();
  const Dense upper = table.top(equations), lower = table.below(equations);
  Balanced even{{upper.left(n), upper.beyond(n), lower.left(n), lower.beyond(n), s.discrete},
                {},
                columns.top(n),
                rows.top(equations),
                columns.below(n),
                rows.below(equations),
                scales.size};
  if (e) even.e = *e / even.equations % even.states.t();
  return even;
}

Dense even_state_scales(const DenseSystem& s) {
  return to_dense(state_scales({to_matrix(s.a), to_matrix(s.b), to_matrix(s.c), {}, s.discrete}));
}

}  // namespace obsfilt
