// Continuous systems in discrete time. A failure comes back as a fact, which Python words.
#include <pybind11/complex.h>

#include <cmath>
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

// Direct noise is replaced by its mean over a step, which the first entries of the new w are.
py::array averaged(py::handle direct, double h, Index width) {
  Reader reader(1);
  Index rows = -1, noises = -1;
  const Stack given = reader.read(direct, rows, noises);
  require_fit(reader);
  return stacks::gathered(reader, rows, width, [&](Index i) {
    return padded(entry(given, i) / std::sqrt(h), 0, width - noises);
  });
}

py::object plants(const py::dict& system, double h, int threads) {
  Reader reader(threads);
  Index n = -1, nu = -1, nd = -1, nw = -1;
  const auto read = [&](const char* name, Index& columns) {
    return reader.read(system[name], n, columns);
  };
  const Stack dynamics = read("A", n), mass = read("E", n);
  const Stack known = read("Bu", nu), unknown = read("Bd", nd), noise = read("Bw", nw);
  require_fit(reader);
  std::vector<StateEquation> found(reader.count());
  // Of a plant that overflows, the mode at fault.
  std::vector<std::optional<Complex>> modes(reader.count());
  const Index failed = stacks::first_failure(reader.count(), n, threads, [&](Index i) {
    try {
      found[i] = discretize({entry(mass, i), entry(dynamics, i),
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
  py::dict sampled = system.attr("copy")();
  PyDict_DelItemString(sampled.ptr(), "E");
  const auto put = [&](const char* name, Index columns, const std::function<Dense(Index)>& result) {
    sampled[name] = stacks::gathered(reader, n, columns, result);
  };
  put("A", n, [&](Index i) { return found[i].a; });
  put("Bu", nu, [&](Index i) { return found[i].b.left(nu); });
  put("Bd", nd, [&](Index i) { return found[i].b.beyond(nu); });
  Index width = nw;
  for (const StateEquation& equation : found) width = std::max(width, equation.bw.cols());
  put("Bw", width, [&](Index i) { return found[i].bw; });
  for (const char* name : {"Dw", "Dzw"}) sampled[name] = averaged(system[name], h, width);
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
