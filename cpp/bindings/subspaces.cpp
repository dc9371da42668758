// Balancing, the staircase, and modes.
#include <pybind11/complex.h>

#include "bindings/steps.hpp"
#include "dense/convert.hpp"
#include "dense/graphs.hpp"
#include "scaling/system_matrix.hpp"
#include "structure/descriptor.hpp"
#include "structure/detectability.hpp"

namespace obsfilt::bindings::for_subspaces {
namespace {

using namespace steps;

// Python's RankRule, which learns of the closest decision however the work ends.
class SharedRule : public RankRule {
 public:
  explicit SharedRule(py::handle rule) : RankRule(rule.attr("tol").cast<double>()), rule_(rule) {
    margin = rule.attr("margin").cast<double>();
    neglected = rule.attr("neglected").cast<double>();
  }
  ~SharedRule() {
    rule_.attr("margin") = margin;
    rule_.attr("neglected") = neglected;
  }

 private:
  py::handle rule_;
};

// It must not outlive Python's.
Region read_region(py::handle region) {
  Region read{region.attr("discrete").cast<bool>()};
  if (region.attr("predicate").is_none()) return read;
  read.passes = [region](Complex point) {
    const HeldGil held;
    return call_python(region.attr("passes"), point).cast<bool>();
  };
  return read;
}

py::object flags_of(const Chosen& chosen) {
  py::array_t<bool> flags(chosen.size());
  std::copy(chosen.begin(), chosen.end(), flags.mutable_data());
  return flags;
}

py::object balanced(const py::tuple& matrices, py::handle descriptor, bool discrete) {
  const DenseSystem system = read_system(matrices, discrete);
  std::optional<Dense> e;
  if (!descriptor.is_none()) e = read_matrix(descriptor);
  const Balanced s = without_gil([&] { return balance(system, e); });
  return py::make_tuple(writable(s.a), writable(s.b), writable(s.c), writable(s.d),
                        s.e ? writable(*s.e) : py::none(), vector_of(s.states),
                        vector_of(s.equations), vector_of(s.inputs), vector_of(s.outputs), s.size);
}

py::object equilibrated(py::handle matrix, double rounding) {
  const Dense m = read_matrix(matrix);
  require_finite({m});
  const Scales scales = without_gil([&] {
    return system_matrix_scales({obsfilt::to_matrix(m), m.rows(), 0}, Matrix(m.rows(), 0), true,
                                rounding);
  });
  return py::make_tuple(vector_of(to_dense(scales.rows)), vector_of(to_dense(scales.columns)));
}

py::object nulling(const py::tuple& matrices, py::handle given_rule, double size) {
  const DenseSystem system = read_system(matrices, false);
  SharedRule rule(given_rule);
  const OutputNulling v = without_gil([&] { return output_nulling(system, rule, size); });
  return py::make_tuple(writable(v.inside), writable(v.outside), writable(v.friend_gain),
                        writable(v.free_inputs.inside), writable(v.free_inputs.outside), v.steps);
}

py::object spectrum(py::handle a, py::handle size, py::handle given_region) {
  const Dense m = read_matrix(a);
  const std::optional<double> parent = read_optional(size);
  const Region region = read_region(given_region);
  const Spectrum s = without_gil([&] { return Spectrum(m, parent); });
  return py::make_tuple(writable(s.form), writable(s.basis), array_of(s.cluster_eigenvalues()),
                        vector_of(s.errors()), vector_of(s.radii()), flags_of(region.sort(s)));
}

py::object modal_split(py::handle a, py::handle size, py::handle given_region, bool good) {
  const Dense m = read_matrix(a);
  const std::optional<double> parent = read_optional(size);
  const Region region = read_region(given_region);
  const ModalSplit s = without_gil([&] { return split_modes(m, region, parent, good); });
  return py::make_tuple(writable(s.inside), writable(s.outside), array_of(s.modes),
                        array_of(s.other_modes));
}

py::object undetectable_part(const py::tuple& matrices, py::handle given_region,
                             py::handle given_rule, double size) {
  const Dense a = read_matrix(matrices[0]), c = read_matrix(matrices[1]);
  const Region region = read_region(given_region);
  SharedRule rule(given_rule);
  const Undetectable s = without_gil([&] { return undetectable(a, c, region, rule, size); });
  return py::make_tuple(writable(s.inside), writable(s.outside), array_of(s.modes));
}

py::object hidden_part(const py::tuple& matrices, py::handle given_region, py::handle given_rule,
                       double size) {
  const auto m = [&](int place) { return read_matrix(matrices[place]); };
  const Dense a = m(0), c = m(1), z = m(2), data = m(3);
  const Region region = read_region(given_region);
  SharedRule rule(given_rule);
  const HiddenModes s =
      without_gil([&] { return hidden_modes(a, c, z, region, rule, size, data); });
  return py::make_tuple(writable(s.idle), array_of(s.unstable), list_of(s.moved), s.doubtful);
}

py::object seen(py::handle a, py::handle c) {
  return flags_of(seen_states(read_matrix(a), read_matrix(c)));
}

py::object blocks(py::handle a) {
  py::list all;
  for (const Indices& block : ordered_blocks(read_matrix(a))) {
    all.append(py::array_t<Index>(block.size(), block.data()));
  }
  return all;
}

py::object divided(const py::tuple& matrices) {
  const auto m = [&](int place) { return read_matrix(matrices[place]); };
  const Dense e = m(0), a = m(1), inputs = m(2);
  const std::optional<Dense> solved = without_gil([&] { return divide_by_e(e, a, inputs); });
  return solved ? writable(*solved) : py::none();
}

const Submodule registered("subspaces", [](py::module_& module) {
  module.def("balance", balanced);
  module.def("equilibrate", equilibrated);
  module.def("output_nulling", nulling);
  module.def("spectrum", spectrum);
  module.def("split_modes", modal_split);
  module.def("undetectable", undetectable_part);
  module.def("hidden_modes", hidden_part);
  module.def("seen_states", seen);
  module.def("irreducible_blocks", blocks);
  module.def("divide_by_e", divided);
});

}  // namespace
}  // namespace obsfilt::bindings::for_subspaces
