// Riccati and Lyapunov equations. At four states a call costs as much as its solution, so these
// take the user's own arguments, and give None for any that Python must first convert or refuse.
#include <pybind11/complex.h>

#include <algorithm>

#include "bindings/reader.hpp"
#include "equations/lyapunov.hpp"
#include "equations/riccati.hpp"
#include "runtime/design_tolerances.hpp"

namespace obsfilt::bindings::for_equations {
namespace {

Time to_time(bool discrete) { return discrete ? Time::kDiscrete : Time::kContinuous; }

// Rounding is judged against the diagonal, whatever the units, or else against the largest entry.
bool is_symmetric(const Stack& stack, Index problem, Index n) {
  const auto at = [&](Index i, Index j) { return stack(problem, i, j); };
  double worst = 0;
  for (Index j = 0; j < n; ++j) {
    for (Index i = j + 1; i < n; ++i) {
      if (at(i, j) == at(j, i)) continue;
      const double gap = std::abs(at(i, j) - at(j, i));
      const double size = std::sqrt(std::abs(at(i, i))) * std::sqrt(std::abs(at(j, j)));
      if (gap > tolerances::kCovariance * (size + std::abs(at(i, j)))) worst = std::max(worst, gap);
    }
  }
  return worst == 0 ||
         worst <= tolerances::kAsymmetry * n * stack.matrix(problem).lpNorm<Eigen::Infinity>();
}

// The first problem whose matrix is not symmetric, or -1.
Index find_asymmetry(const Stack& stack, Index count, Index n) {
  for (Index i = 0; i < (stack.stride == 0 ? std::min<Index>(count, 1) : count); ++i) {
    if (!is_symmetric(stack, i, n)) return i;
  }
  return -1;
}

const char* name(Outcome outcome) {
  switch (outcome) {
    case Outcome::kBoundaryModes:
      return "boundary modes";
    case Outcome::kNotStabilizable:
      return "not stabilizable";
    case Outcome::kSingularWeight:
      return "singular weight";
    case Outcome::kSingularDescriptor:
      return "singular descriptor";
    case Outcome::kSingularOperator:
      return "singular operator";
    default:
      return "unverified";
  }
}

py::object report(const char* reason, Index problem, const ComplexVector& modes = {}) {
  py::list listed;
  for (const auto mode : modes) listed.append(mode);
  return py::make_tuple(reason, problem, listed);
}

py::object riccati(bool discrete, py::handle a, py::handle b, py::handle q, py::handle r,
                   py::handle e, py::handle s, int threads) {
  Reader reader(threads);
  Index n = -1, m = -1;
  RiccatiBatch batch{to_time(discrete),
                     0,
                     0,
                     0,
                     reader.read(a, n, n),
                     reader.read(b, n, m),
                     reader.read(q, n, n),
                     reader.read(r, m, m),
                     reader.read_optional(s, n, m),
                     reader.read_optional(e, n, n)};
  if (!reader.fits()) return py::none();
  batch.count = reader.count();
  batch.states = n;
  batch.inputs = m;
  if (const Index i = find_asymmetry(batch.q, batch.count, n); i >= 0) return report("q", i);
  if (const Index i = find_asymmetry(batch.r, batch.count, m); i >= 0) return report("r", i);
  Array x = reader.make_result(n);
  const RiccatiResults results{x.mutable_data()};
  const auto failure =
      without_gil([&] { return solve_riccati_batch(batch, results, Effort::kFull, threads); });
  return failure ? report(name(failure->outcome), failure->problem, failure->modes) : std::move(x);
}

py::object lyapunov(bool discrete, py::handle a, py::handle q, int threads) {
  Reader reader(threads);
  Index n = -1;
  const Stack dynamics = reader.read(a, n, n), source = reader.read(q, n, n);
  if (!reader.fits()) return py::none();
  const LyapunovBatch batch{to_time(discrete), reader.count(), n, dynamics, source};
  Array x = reader.make_result(n);
  double* entries = x.mutable_data();
  const auto failure = without_gil([&] { return solve_lyapunov_batch(batch, entries, threads); });
  if (failure) return report(name(failure->outcome), failure->problem, failure->modes);
  // SciPy's continuous equation has q on the other side. Subtracting leaves no negative zeros.
  for (Index i = 0; !discrete && i < batch.count * n * n; ++i) entries[i] = 0 - entries[i];
  return x;
}

const Submodule registered("equations", [](py::module_& module) {
  module.def("riccati", riccati);
  module.def("lyapunov", lyapunov);
});

}  // namespace
}  // namespace obsfilt::bindings::for_equations
