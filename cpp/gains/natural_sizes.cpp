#include "gains/natural_sizes.hpp"

#include <algorithm>

#include "dense/algebra.hpp"
#include "structure/balanced.hpp"

namespace obsfilt {

EvenProblem with_even_states(const LaggedProblem& k) {
  const Dense units = row_largest(k.d), readings = positive_or(row_largest(k.c), 1);
  for (Index i = 0; i < units.rows(); ++i) {
    if (!(units[i] > 0)) units[i] = readings[i];
  }
  EvenProblem even{k, even_state_scales({k.a, k.b, k.c / units, k.d, k.discrete})};
  even.a = k.a % (even.scales.t() / even.scales);
  even.b = k.b / even.scales;
  even.c = k.c % even.scales.t();
  even.z = k.z % even.scales.t();
  even.delay = 0;
  return even;
}

NaturalSizes natural_sizes(const EvenProblem& k) {
  const Dense a = abs(k.a), c = abs(k.c), drive = row_largest(k.b), direct = row_largest(k.d);
  double rate = spectral_radius(k.discrete ? a : a + drive * ((1 / direct).t() * c));
  rate = k.discrete ? std::max(1.0, rate) : rate != 0 ? rate : 1;
  const Dense discounted = shifted(a / (-1.25 * rate), 1);
  const Dense reach = abs(solve(discounted, drive)) / rate;
  Dense sensors = k.discrete ? direct + c * reach : direct;
  sensors = positive_or(sensors, is_zero(sensors) ? 1 : largest(sensors));
  return {rate, largest(abs(k.z) * reach + row_largest(k.zw)), sensors,
          abs(solve(discounted.t(), c.t() * (1 / sensors)))};
}

}  // namespace obsfilt
