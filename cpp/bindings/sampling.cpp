// Continuous systems in discrete time. A failure comes back as a fact, which Python words.
#include <pybind11/complex.h>

#include <vector>

#include "bindings/stacks.hpp"
#include "sampling/discretize.hpp"
#include "sampling/integrals.hpp"
#include "sampling/sampler.hpp"

namespace obsfilt::bindings::for_sampling {
namespace {

using stacks::copied;
using stacks::entry;

void require_fit(const Reader& reader) {
  if (!reader.fits()) throw std::logic_error("obsfilt: the matrices to be sampled do not fit");
}

// Without `l`, the response to held inputs; with it, the integrals of white noise.
py::object interval(py::handle a, py::handle b, py::handle l, double h) {
  Reader reader(1);
  Index n = -1, inputs = -1, outputs = -1;
  const Dense dynamics = entry(reader.read(a, n, n)), gain = entry(reader.read(b, n, inputs));
  const Dense output = entry(reader.read_optional(l, outputs, n));
  require_fit(reader);
  try {
    if (l.is_none()) {
      const Interval step =
          without_gil([&] { return Sampler(dynamics, gain, gain.left(0)).over(h); });
      return py::make_tuple(copied(step.transition), copied(step.held));
    }
    const Integrals found = without_gil([&] { return integrate(dynamics, gain, output, h); });
    return py::make_tuple(copied(found.transition), copied(found.noise), copied(found.output),
                          found.noise_energy);
  } catch (const Overflow& overflow) {
    return py::cast(overflow.mode);
  }
}

py::object plants(py::handle a, py::handle bu, py::handle bd, py::handle bw, py::handle e, double h,
                  int threads) {
  Reader reader(threads);
  Index n = -1, nu = -1, nd = -1, nw = -1;
  const Stack dynamics = reader.read(a, n, n), known = reader.read(bu, n, nu);
  const Stack unknown = reader.read(bd, n, nd), noise = reader.read(bw, n, nw);
  const Stack mass = reader.read_optional(e, n, n);
  require_fit(reader);
  const bool has_e = !e.is_none();
  std::vector<StateEquation> found(reader.count());
  // Of a plant that overflows, the mode at fault.
  std::vector<std::optional<Complex>> modes(reader.count());
  const Index failed = stacks::first_failure(reader.count(), n, threads, [&](Index i) {
    try {
      found[i] =
          discretize({has_e ? std::optional(entry(mass, i)) : std::nullopt, entry(dynamics, i),
                      hstack({entry(known, i), entry(unknown, i)}), entry(noise, i)},
                     h);
      return true;
    } catch (const Overflow& overflow) {
      modes[i] = overflow.mode;
    } catch (const HigherIndex&) {
    }
    return false;
  });
  if (failed < reader.count()) {
    return py::make_tuple(failed,
                          modes[failed] ? py::cast(*modes[failed]) : py::object(py::none()));
  }
  py::dict sampled;
  const auto put = [&](const char* name, Index columns, const std::function<Dense(Index)>& result) {
    sampled[name] = stacks::gathered(reader, n, columns, result);
  };
  put("A", n, [&](Index i) { return found[i].a; });
  put("Bu", nu, [&](Index i) { return found[i].b.left(nu); });
  put("Bd", nd, [&](Index i) { return found[i].b.beyond(nu); });
  put("Bw", nw, [&](Index i) { return found[i].bw; });
  if (std::any_of(found.begin(), found.end(), [](const auto& one) { return one.e.has_value(); })) {
    put("E", n, [&](Index i) { return found[i].e ? *found[i].e : identity(n); });
  }
  return sampled;
}

const Submodule registered("sampling", [](py::module_& module) {
  module.def("interval", interval);
  module.def("plants", plants);
});

}  // namespace
}  // namespace obsfilt::bindings::for_sampling
