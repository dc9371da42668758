#include "gains/batch_design.hpp"

#include <algorithm>
#include <vector>

#include "bindings/arrays.hpp"

namespace obsfilt::bindings::for_batch_design {
namespace {

using Strided = py::array_t<double, py::array::forcecast | kAligned>;

py::tuple design(const py::tuple& matrices, bool discrete, bool hinf, const py::object& gamma,
                 bool feedthrough, double least, double met, int threads) {
  std::vector<Strided> arrays;
  for (const py::handle matrix : matrices) arrays.push_back(matrix.cast<Strided>());
  const auto is_stack = [](const Strided& array) { return array.ndim() == 3; };
  if (arrays.size() != 9 || !std::all_of(arrays.begin(), arrays.end(), is_stack)) {
    throw InputError("a batch needs nine stacks of matrices");
  }
  const Index count = arrays[0].shape(0), n = arrays[0].shape(1), ny = arrays[1].shape(1);
  const Index nz = arrays[2].shape(1), nu = arrays[3].shape(2), nw = arrays[6].shape(2);
  const Index rows[] = {n, ny, nz}, columns[] = {n, nu, nw};
  const auto stack = [&](int k) {
    const Strided& m = arrays[k];
    if (m.shape(0) != count || m.shape(1) != rows[k % 3] || m.shape(2) != columns[k / 3]) {
      throw InputError("the shapes of the batch's matrices do not fit together");
    }
    constexpr Index kSize = sizeof(double);
    return Stack{m.data(),
                 count,
                 m.shape(1),
                 m.shape(2),
                 m.strides(0) / kSize,
                 m.strides(1) / kSize,
                 m.strides(2) / kSize};
  };
  const RegularPlants plants{count,    n,        ny,       nz,       nu,       nw,
                             stack(0), stack(1), stack(2), stack(3), stack(4), stack(5),
                             stack(6), stack(7), stack(8), discrete};
  BatchGoal goal{hinf, feedthrough, {}, {least, met}};
  if (!gamma.is_none()) goal.gamma = gamma.cast<double>();

  Array a({count, n, n}), by({count, n, ny}), c({count, nz, n}), bu({count, n, nu});
  Array dy({count, nz, ny}), du({count, nz, nu}), h2(count), gammas(count);
  py::array_t<std::uint8_t> status(count);
  const BatchObservers observers{a.mutable_data(),
                                 by.mutable_data(),
                                 c.mutable_data(),
                                 bu.mutable_data(),
                                 dy.mutable_data(),
                                 du.mutable_data(),
                                 h2.mutable_data(),
                                 gammas.mutable_data(),
                                 reinterpret_cast<BatchStatus*>(status.mutable_data())};
  without_gil([&] { design_batch(plants, goal, observers, threads); });
  return py::make_tuple(status, py::make_tuple(a, by, c, bu, dy, du, h2, gammas));
}

const Submodule registered("batches", [](py::module_& module) {
  module.def("design", design);
  module.attr("DESIGNED") = int(BatchStatus::kDesigned);
  module.attr("LEVEL_TOO_LOW") = int(BatchStatus::kGammaTooLow);
});

}  // namespace
}  // namespace obsfilt::bindings::for_batch_design
