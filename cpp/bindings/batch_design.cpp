#include "gains/batch_design.hpp"

#include <algorithm>
#include <cmath>

#include "bindings/steps.hpp"
#include "design/batch.hpp"

namespace obsfilt::bindings::for_batch_design {
namespace {

using namespace steps;

// The stacks of a PlantBatch.
class PlantStacks {
 public:
  explicit PlantStacks(py::handle plants) : discrete(plants.attr("dt").cast<double>() > 0) {
    for (const char* name :
         {"A", "C", "Cz", "Bu", "Du", "Dzu", "Bw", "Dw", "Dzw", "Bd", "Dd", "Dzd", "E"}) {
      const Strided& m = arrays_.emplace_back(plants.attr(name).cast<Strided>());
      if (m.ndim() != 3) throw InputError("a batch needs stacks of matrices");
      constexpr Index kSize = sizeof(double);
      stacks.push_back({m.data(), m.shape(0), m.shape(1), m.shape(2), m.strides(0) / kSize,
                        m.strides(1) / kSize, m.strides(2) / kSize});
    }
  }

  Plant plant(Index index) const {
    const auto m = [&](int place) {
      const Stack& s = stacks[place];
      return Dense::borrowed(s.data + index * s.stride, s.rows, s.columns, s.row_stride,
                             s.column_stride);
    };
    Plant one{m(0),  m(1),    m(2), {m(3), m(4), m(5)}, {m(6), m(7), m(8)}, {m(9), m(10), m(11)},
              m(12), discrete};
    if (is_identity(*one.e)) one.e.reset();
    return one;
  }

  std::vector<Stack> stacks;
  bool discrete;

 private:
  using Strided = py::array_t<double, py::array::forcecast | kAligned>;
  std::vector<Strided> arrays_;
};

py::object kalman_filters(py::handle batch, bool feedthrough, int threads) {
  const PlantStacks given(batch);
  const std::vector<Stack>& s = given.stacks;
  const Index count = s[0].count, n = s[0].rows, ny = s[1].rows, nz = s[2].rows, nu = s[3].columns;
  const RegularPlants plants{count, n,    ny,   nz,   nu,   s[6].columns, s[0], s[1],
                             s[2],  s[3], s[4], s[5], s[6], s[7],         s[8], given.discrete};
  Array a({count, n, n}), by({count, n, ny}), c({count, nz, n}), bu({count, n, nu});
  Array dy({count, nz, ny}), du({count, nz, nu}), h2(count);
  py::array_t<bool> verified(count);
  const BatchObservers observers{a.mutable_data(),  by.mutable_data(),      c.mutable_data(),
                                 bu.mutable_data(), dy.mutable_data(),      du.mutable_data(),
                                 h2.mutable_data(), verified.mutable_data()};
  without_gil([&] { design_kalman_filters(plants, feedthrough, observers, threads); });
  return py::make_tuple(verified, py::make_tuple(a, by, c, bu, dy, du, h2));
}

py::object error_of(const std::exception_ptr& failure, py::handle names) {
  const py::module_ errors = py::module_::import("obsfilt._base.errors");
  try {
    std::rethrow_exception(failure);
  } catch (const Refusal& refusal) {
    return error_for(refusal, names);
  } catch (const InfeasibleError& error) {
    return errors.attr("InfeasibleError")(error.what());
  } catch (const AccuracyError& error) {
    return errors.attr("AccuracyError")(error.what());
  }
}

// One matrix of each observer, with zeros for the states that it lacks.
py::object stack_of(const std::vector<design::BatchEntry>& entries, Dense Observer::* member,
                    Index rows, Index columns) {
  Array stack({Index(entries.size()), rows, columns});
  double* next = stack.mutable_data();
  std::fill_n(next, stack.size(), 0.0);
  for (const design::BatchEntry& entry : entries) {
    const double* place = std::exchange(next, next + rows * columns);
    if (!entry.observer) continue;
    const Dense& m = *entry.observer.*member;
    Dense::borrowed(place, m.rows(), m.cols(), columns, 1).assign(m);
  }
  return stack;
}

py::object design_each(py::handle batch, const py::tuple& asked, py::handle delay, bool feedthrough,
                       int threads) {
  const PlantStacks plants(batch);
  const std::vector<Stack>& s = plants.stacks;
  const Goal goal = read_goal(asked);
  design::Timing timing{{}, feedthrough};
  if (!delay.is_none()) timing.delay = delay.cast<Index>();
  const std::vector<design::BatchEntry> entries = without_gil([&] {
    return design::design_each(
        s[0].count, [&](Index i) { return plants.plant(i); }, goal, timing, threads);
  });

  const Dense figures = zeros(s[0].count, 7);
  py::dict errors, shortfalls;
  Index order = 0;
  for (Index i = 0; i < figures.rows(); ++i) {
    const design::BatchEntry& entry = entries[i];
    figures.row(i).cols({4, 3}).fill(std::nan(""));
    if (entry.failure) errors[py::int_(i)] = error_of(entry.failure, batch.attr("names"));
    if (entry.shortfall) shortfalls[py::int_(i)] = tuple_of(entry.shortfall);
    if (!entry.observer) continue;
    order = std::max(order, entry.observer->a.rows());
    figures(i, 0) = 1;
    figures(i, 1) = entry.is_kalman_filter;
    figures(i, 2) = entry.observer->a.rows();
    figures(i, 3) = entry.observer->delay;
    figures(i, 4) = entry.h2;
    figures(i, 5) = entry.gamma.value_or(std::nan(""));
    figures(i, 6) = entry.bound.value_or(std::nan(""));
  }
  const Index n = s[0].columns, ny = s[1].rows, nz = s[2].rows, nu = s[3].columns;
  const py::tuple matrices = py::make_tuple(
      stack_of(entries, &Observer::a, order, order), stack_of(entries, &Observer::by, order, ny),
      stack_of(entries, &Observer::c, nz, order), stack_of(entries, &Observer::bu, order, nu),
      stack_of(entries, &Observer::dy, nz, ny), stack_of(entries, &Observer::du, nz, nu),
      stack_of(entries, &Observer::initial_map, order, n));
  return py::make_tuple(matrices, writable(figures.t()), errors, shortfalls);
}

const Submodule registered("batches", [](py::module_& module) {
  module.def("kalman_filters", kalman_filters);
  module.def("design_each", design_each);
});

}  // namespace
}  // namespace obsfilt::bindings::for_batch_design
