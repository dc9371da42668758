// Running and simulating. Python has checked the shapes, and owns the arrays that are filled.
#include <algorithm>
#include <cmath>
#include <vector>

#include "bindings/arrays.hpp"
#include "simulation/compression.hpp"
#include "simulation/horizon.hpp"
#include "simulation/recursion.hpp"
#include "simulation/trials.hpp"

namespace obsfilt::bindings::for_simulation {
namespace {

using namespace simulation;

// The arrays are used in place, so one of another type is refused rather than converted.
py::array as_doubles(const py::handle& object) {
  if (!py::isinstance<py::array_t<double>>(object)) throw InputError("expected a float64 array");
  return py::reinterpret_borrow<py::array>(object);
}

py::array as_contiguous(const py::handle& object) {
  const py::array array = as_doubles(object);
  if (!(array.flags() & py::array::c_style)) throw InputError("expected an array in C order");
  return array;
}

const double* to_read(const py::handle& object) {
  return static_cast<const double*>(as_contiguous(object).data());
}

double* to_fill(const py::handle& object) {
  return static_cast<double*>(as_contiguous(object).mutable_data());
}

// A view of a matrix, or of a stack of them.
Stack to_stack(const py::handle& object) {
  const py::array array = as_doubles(object);
  const Index rows = array.ndim() - 2, count = rows ? array.shape(0) : 1;
  const auto stride = [&](Index axis) { return array.strides(axis) / Index{sizeof(double)}; };
  return {static_cast<const double*>(array.data()),
          count,
          array.shape(rows),
          array.shape(rows + 1),
          count > 1 ? stride(0) : 0,
          stride(rows),
          stride(rows + 1)};
}

bool run(const py::tuple& to_state, const py::tuple& to_output, const py::tuple& signals,
         const py::array& states, const py::array& outputs, bool may_leap) {
  std::vector<Term> terms;
  for (size_t i = 0; i < to_state.size(); ++i) {
    terms.push_back({to_stack(to_state[i]), to_stack(to_output[i])});
  }
  Records records{outputs.shape(0), outputs.shape(1), {}, to_fill(states), to_fill(outputs)};
  for (const py::handle signal : signals) {
    const Stack stack = to_stack(signal);
    records.signals.push_back({to_read(signal), stack.stride});
  }
  // Packing the matrices does not pay for a single step.
  const bool direct =
      records.steps == 1 || std::any_of(terms.begin(), terms.end(), [](const Term& term) {
        return term.to_state.stride != 0 || term.to_output.stride != 0;
      });
  return without_gil([&] {
    return direct ? run_varying(terms, records) : run_constant(terms, records, may_leap);
  });
}

Key to_key(const py::tuple& words) {
  return {words[0].cast<std::uint64_t>(), words[1].cast<std::uint64_t>(),
          words[2].cast<std::uint64_t>()};
}

// From (the place of its kind, its degrees of freedom).
std::shared_ptr<const Distribution> to_distribution(const py::tuple& noise) {
  return distribution_of(Kind(noise[0].cast<int>()), noise[1].cast<double>());
}

// Moments travel as (count, mean, squares), with both arrays flat.
Moments to_moments(const py::tuple& moments) {
  const auto vector = [](const py::array& array) -> Vector {
    return Eigen::Map<const Vector>(to_read(array), array.size());
  };
  return {moments[0].cast<double>(), vector(moments[1]), vector(moments[2])};
}

py::tuple to_tuple(const Moments& moments) {
  const auto array = [](const Vector& vector) { return Array(vector.size(), vector.data()); };
  return py::make_tuple(moments.count, array(moments.mean), array(moments.squares));
}

py::tuple trials(const py::tuple& system, const py::tuple& key,
                 const py::array_t<std::int64_t, py::array::c_style | kAligned>& numbers,
                 Index group, const py::array& mse, const py::array& peak, int threads) {
  enum Field {
    kMatrix,
    kPerTrial,
    kStart,
    kSpread,
    kKnown,
    kOffset,
    kSteps,
    kSkipped,
    kInstants,
    kNoise
  };
  const auto field = [&](Field place) -> py::handle {
    return PyTuple_GET_ITEM(system.ptr(), place);
  };
  if (system.size() != kNoise + 1) throw InputError("expected a TrialSystem");
  const Stack start = to_stack(field(kStart)), offset = to_stack(field(kOffset));
  TrialSystem native{.matrix = to_stack(as_contiguous(field(kMatrix))),
                     .per_trial = field(kPerTrial).cast<bool>(),
                     .order = start.rows,
                     .outputs = offset.rows,
                     .instants = field(kInstants).cast<Index>(),
                     .start = start,
                     .spread = to_stack(field(kSpread)),
                     .known = to_stack(field(kKnown)),
                     .skipped = {},
                     .offset = offset,
                     .steps = field(kSteps).cast<Index>(),
                     .noise = to_distribution(field(kNoise).cast<py::tuple>())};
  for (const py::handle steps : field(kSkipped).cast<py::tuple>())
    native.skipped.push_back(steps.cast<Index>());
  const Trials asked{
      to_key(key), {numbers.data(), size_t(numbers.size())}, group, to_fill(mse), to_fill(peak)};
  return to_tuple(without_gil([&] { return run_trials(native, asked, threads); }));
}

// The mean, with the offset added, and the variance. A single row or column of the offset repeats.
py::tuple statistics(const py::tuple& moments, const py::array& offset, Index rows, Index columns) {
  const double count = moments[0].cast<double>();
  const double *means = to_read(moments[1]), *squares = to_read(moments[2]);
  const Stack shift = to_stack(offset);
  Array mean({rows, columns}), variance({rows, columns});
  double *const to_mean = mean.mutable_data(), *const to_variance = variance.mutable_data();
  for (Index i = 0, k = 0; i < rows; ++i) {
    for (Index j = 0; j < columns; ++j, ++k) {
      if (!std::isfinite(squares[k])) throw AccuracyError("the variance of the error overflows");
      to_mean[k] = means[k] + shift(0, shift.rows > 1 ? i : 0, shift.columns > 1 ? j : 0);
      to_variance[k] = squares[k] / count;
    }
  }
  return py::make_tuple(mean, variance);
}

Array to_array_of_stack(const std::vector<Dense>& matrices) {
  const Index rows = matrices[0].rows(), columns = matrices[0].cols();
  Array stack({Index(matrices.size()), rows, columns});
  for (double* target = stack.mutable_data(); const Dense& matrix : matrices) {
    Dense::borrowed(target, rows, columns, columns, 1).assign(matrix);
    target += rows * columns;
  }
  return stack;
}

py::object compress(const py::list& systems, bool gaussian, bool with_start) {
  const auto first = [](const py::handle& array) {
    const Stack m = to_stack(array);
    return Dense::borrowed(m.data, m.rows, m.columns, m.row_stride, m.column_stride).copy();
  };
  std::vector<DenseSystem> errors;
  for (const py::handle system : systems) {
    const auto m = system.cast<py::tuple>();
    errors.push_back({first(m[0]), first(m[1]), first(m[2]), first(m[3]), true});
  }
  const auto steps = without_gil([&] { return noise_steps(errors, gaussian); });
  if (!steps) return py::none();
  const py::object from_start =
      with_start ? py::object(to_array_of_stack({steps->from_start})) : py::none();
  return py::make_tuple(to_array_of_stack(steps->matrices), steps->order, from_start);
}

py::tuple mixed_seed(const py::bytes& seed) {
  const Key words = key_of(std::string_view(seed));
  return py::make_tuple(words[0], words[1], words[2]);
}

void draw(const py::tuple& noise, const py::tuple& words, bool for_start, std::uint64_t trial,
          const py::array& target) {
  const auto distribution = to_distribution(noise);
  const Key key = for_start ? start_key(to_key(words)) : to_key(words);
  const Index count = target.size();
  double* const data = to_fill(target);
  without_gil([&] { draw_stream(*distribution, key, trial, count, data); });
}

HorizonSystem to_horizon(const py::tuple& m, Index steps) {
  return {to_stack(m[0]), to_stack(m[1]), to_stack(m[2]), to_stack(m[3]), to_stack(m[4]), steps};
}

void covariances(const py::tuple& matrices, const py::array& target, const py::object& deviations) {
  const HorizonSystem system = to_horizon(matrices, target.shape(0));
  double* const outputs = to_fill(target);
  double* const states = deviations.is_none() ? nullptr : to_fill(deviations);
  without_gil([&] { propagate_covariance(system, outputs, states); });
}

double gain(const py::tuple& matrices, Index steps, double lower, double upper, double guess) {
  const HorizonSystem system = to_horizon(matrices, steps);
  return without_gil([&] { return horizon_gain(system, lower, upper, guess); });
}

const Submodule registered("simulation", [](py::module_& module) {
  module.def("run", run);
  module.def("noise_steps", compress);
  module.def("statistics", statistics);
  module.def("key", mixed_seed);
  module.def("draw", draw);
  module.def("horizon_covariances", covariances);
  module.def("horizon_gain", gain);
  module.def("trials", trials);
  py::class_<MomentTree>(module, "MomentTree", py::module_local())
      .def(py::init<Index>())
      .def("add", [](MomentTree& tree, Index part,
                     const py::tuple& moments) { tree.add(part, to_moments(moments)); })
      .def("take_total", [](MomentTree& tree) { return to_tuple(tree.take_total()); });
});

}  // namespace
}  // namespace obsfilt::bindings::for_simulation
