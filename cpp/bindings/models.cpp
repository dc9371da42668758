// Building a model. A small design costs little more than this, so these take the user's own
// arguments, and decline any that Python must first convert or refuse.
#include <unordered_map>
#include <vector>

#include "bindings/stacks.hpp"
#include "model/covariances.hpp"

namespace obsfilt::bindings::for_models {
namespace {

using stacks::entry;

constexpr int kMostMatrices = 16;
// The defaults that models share are few and small, so that they hold little memory.
constexpr Index kLargestShared = 128 * 128;
constexpr std::size_t kMostShared = 256;

// What an omitted matrix is.
enum Omitted { kRefused, kZero, kIdentity };

py::array read_only(py::array array) {
  py::detail::array_proxy(array.ptr())->flags &= ~py::detail::npy_api::NPY_ARRAY_WRITEABLE_;
  return array;
}

// Its entries lie in a bytes object, so that nobody can make it writeable again.
py::array new_constant(Index rows, Index columns, bool is_identity) {
  py::bytes storage(nullptr, rows * columns * sizeof(double));
  const Index shape[] = {rows, columns};
  py::array array = read_only(stacks::new_array(shape, 2, PyBytes_AS_STRING(storage.ptr())));
  py::detail::npy_api::get().PyArray_SetBaseObject_(array.ptr(), storage.release().ptr());
  const Dense entries = stacks::transposed_entries(array, rows, columns);
  entries.fill(0);
  if (is_identity && !entries.empty()) entries.diagonal().fill(1);
  return array;
}

py::object constant(Index rows, Index columns, bool is_identity) {
  if (rows * columns > kLargestShared) return new_constant(rows, columns, is_identity);
  // Never destroyed, since the interpreter is gone by then.
  static auto& shared = *new std::unordered_map<Index, py::object>;
  const Index key = rows << 32 | columns << 1 | Index{is_identity};
  if (const auto found = shared.find(key); found != shared.end()) return found->second;
  py::object made = new_constant(rows, columns, is_identity);
  if (shared.size() >= kMostShared) shared.clear();
  return shared[key] = made;
}

// One of Python's tuples (name, signal of the rows, signal of the columns, Omitted).
struct Slot {
  PyObject* name;
  long rows, columns, omitted;
};

Slot read_slot(PyObject* fields) {
  const auto number = [fields](int k) { return PyLong_AsLong(PyTuple_GET_ITEM(fields, k)); };
  return {PyTuple_GET_ITEM(fields, 0), number(1), number(2), number(3)};
}

bool complete(py::handle attributes, py::handle layout, py::handle given) {
  const Index count = PyTuple_GET_SIZE(layout.ptr());
  if (count > kMostMatrices || count != PyTuple_GET_SIZE(given.ptr())) {
    throw std::logic_error("obsfilt: the matrices do not match their layout");
  }
  Reader reader(0);
  Slot slots[kMostMatrices];
  Index sizes[2 * kMostMatrices];
  std::fill_n(sizes, 2 * count, -1);
  py::object matrices[kMostMatrices];
  for (Index k = 0; k < count; ++k) {
    const Slot& slot = slots[k] = read_slot(PyTuple_GET_ITEM(layout.ptr(), k));
    Index &rows = sizes[slot.rows], &columns = sizes[slot.columns];
    const py::handle matrix = PyTuple_GET_ITEM(given.ptr(), k);
    if (matrix.is_none() && slot.omitted != kRefused) {
      // An identity is square, and the matrices before it have fixed one of its sizes.
      if (slot.omitted != kIdentity) continue;
      rows < 0 ? reader.agree(rows, columns) : reader.agree(columns, rows);
      continue;
    }
    const Stack read = reader.read(matrix, rows, columns);
    if (!reader.fits()) return false;
    const py::array own = read_only(stacks::copied(entry(read)));
    if (!is_finite(stacks::transposed_entries(own, rows, columns))) return false;
    matrices[k] = own;
  }
  if (!reader.fits()) return false;
  for (Index k = 0; k < count; ++k) {
    const Slot& slot = slots[k];
    const auto size = [&](long signal) { return std::max<Index>(sizes[signal], 0); };
    if (!matrices[k]) {
      matrices[k] = constant(size(slot.rows), size(slot.columns), slot.omitted == kIdentity);
    }
    if (PyDict_SetItem(attributes.ptr(), slot.name, matrices[k].ptr()) != 0) {
      throw py::error_already_set();
    }
  }
  return true;
}

py::object factor(const Array& covariance) {
  const Index n = view(covariance).rows();
  const Dense given = Dense::borrowed(covariance.data(), n, n, n, 1);
  try {
    return stacks::copied(without_gil([&] { return covariance_factor(given); }));
  } catch (const CovarianceFault& fault) {
    const char* kinds[] = {"negative variance", "asymmetric", "indefinite"};
    return py::make_tuple(kinds[fault.kind], fault.row, fault.column);
  }
}

py::object noise(py::handle a, py::handle c, py::handle q, py::handle r, py::handle s, py::handle g,
                 int threads) {
  Reader reader(threads);
  Index n = -1, ny = -1, sources = -1;
  if (threads == 0) reader.read(a, n, n), reader.read(c, ny, n);
  const Stack process = reader.read(q, sources, sources), sensor = reader.read(r, ny, ny);
  const Stack cross = reader.read_optional(s, sources, ny);
  const Stack gain = reader.read_optional(g, n, sources);
  const bool correlated = !s.is_none(), mapped = !g.is_none();
  if (!mapped) reader.agree(n, sources);
  if (!reader.fits()) return py::none();
  for (const Stack* stack : {&process, &sensor, &cross, &gain}) {
    if (threads == 0 && !is_finite(entry(*stack))) return py::none();
  }
  std::vector<NoiseMatrices> found(reader.count());
  const Index failed = stacks::first_failure(reader.count(), sources + ny, threads, [&](Index i) {
    try {
      found[i] = noise_matrices(entry(process, i), entry(sensor, i),
                                correlated ? std::optional(entry(cross, i)) : std::nullopt);
    } catch (const CovarianceFault&) {
      return false;
    }
    if (mapped) found[i].process = entry(gain, i) * found[i].process;
    return true;
  });
  if (failed < reader.count()) return py::int_(failed);
  return py::make_tuple(stacks::gathered(reader, n, 0, [&](Index i) { return found[i].process; }),
                        stacks::gathered(reader, ny, 0, [&](Index i) { return found[i].sensor; }));
}

const Submodule registered("models", [](py::module_& module) {
  module.def("complete", complete);
  module.def("factor", factor);
  module.def("noise", noise);
  module.attr("REFUSED") = int(kRefused);
  module.attr("ZERO") = int(kZero);
  module.attr("IDENTITY") = int(kIdentity);
});

}  // namespace
}  // namespace obsfilt::bindings::for_models
