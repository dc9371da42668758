#include "bindings/steps.hpp"

#include <array>

#include "runtime/design_tolerances.hpp"

namespace obsfilt::bindings::steps {
namespace {

using py::detail::npy_api;

// At four states, making the names anew for each call would cost as much as the design.
template <std::size_t kCount>
std::array<PyObject*, kCount> interned(const char* const (&names)[kCount]) {
  std::array<PyObject*, kCount> all;
  for (std::size_t k = 0; k < kCount; ++k) all[k] = PyUnicode_InternFromString(names[k]);
  return all;
}

const auto& observer_names() {
  static const auto names =
      interned({"A", "By", "C", "Bu", "Dy", "Du", "initial_map", "delay", "dt"});
  return names;
}

py::object attribute(py::handle model, PyObject* name) { return py::getattr(model, name); }

PyObject* float64() {
  static PyObject* const type = py::dtype::of<double>().release().ptr();
  return type;
}

py::object new_array(const Dense& m, int axes, bool is_writable) {
  const npy_api& api = npy_api::get();
  Py_intptr_t shape[] = {m.rows(), m.cols()};
  Py_INCREF(float64());
  const auto array = py::reinterpret_steal<py::object>(api.PyArray_NewFromDescr_(
      api.PyArray_Type_, float64(), axes, shape, nullptr, nullptr, 0, nullptr));
  if (!array) throw py::error_already_set();
  auto* fields = py::detail::array_proxy(array.ptr());
  Dense::borrowed(reinterpret_cast<double*>(fields->data), m.rows(), m.cols(), m.cols(), 1)
      .assign(m);
  if (!is_writable) fields->flags &= ~npy_api::NPY_ARRAY_WRITEABLE_;
  return array;
}

FilterGains solve_by_python(py::handle solver, const LaggedProblem& k) {
  const HeldGil held;
  try {
    const py::tuple found =
        call_python(solver, writable(k.a), writable(k.b), writable(k.c), writable(k.d),
                    writable(k.z), writable(k.zw), k.discrete, k.feedthrough);
    FilterGains gains{read_matrix(found[0]).copy(), read_matrix(found[1]).copy()};
    if (!found[2].is_none()) gains.p = read_matrix(found[2]).copy();
    gains.gamma = read_optional(found[3]);
    gains.bound = read_optional(found[4]);
    return gains;
  } catch (const py::error_already_set& error) {
    // The steps tell these two apart, and pass on all else.
    if (error.matches(py::module_::import("obsfilt._base.errors").attr("InfeasibleError"))) {
      throw InfeasibleError(py::str(error.value()));
    }
    if (error.matches(py::module_::import("numpy.linalg").attr("LinAlgError"))) {
      throw AccuracyError(py::str(error.value()));
    }
    throw;
  }
}

const Submodule registered("tolerances", [](py::module_& module) {
  using namespace tolerances;
  const std::pair<const char*, double> shared[] = {
      {"BOUNDARY", kBoundary},
      {"CLEAR_FEEDTHROUGH", kClearFeedthrough},
      {"COVARIANCE", kCovariance},
      {"ENTRYWISE", kEntrywise},
      {"INCLUSION", kInclusion},
      {"LEAK", kLeak},
      {"LEAST_LEVEL", kLeastLevel},
      {"LEVEL", kLevel},
      {"MODE_ERROR", kModeError},
      {"NO_CHANGE", kNoChange},
      {"RANK", kRank},
      {"ROUNDING", kRounding},
  };
  for (const auto& [name, value] : shared) module.attr(name) = value;
});

}  // namespace

Dense read_matrix(py::handle array) {
  const auto* fields = py::detail::array_proxy(array.ptr());
  if (Py_TYPE(array.ptr()) != npy_api::get().PyArray_Type_ || fields->descr != float64() ||
      fields->nd != 2 || !(fields->flags & kAligned)) {
    const auto converted = array.cast<Array>();
    const auto m = view(converted);
    return Dense::borrowed(m.data(), m.rows(), m.cols(), m.cols(), 1).copy();
  }
  constexpr Index kSize = sizeof(double);
  return Dense::borrowed(reinterpret_cast<const double*>(fields->data), fields->dimensions[0],
                         fields->dimensions[1], fields->strides[0] / kSize,
                         fields->strides[1] / kSize);
}

DenseSystem read_system(const py::tuple& m, bool discrete) {
  return {read_matrix(m[0]), read_matrix(m[1]), read_matrix(m[2]), read_matrix(m[3]), discrete};
}

std::optional<double> read_optional(py::handle number) {
  if (number.is_none()) return std::nullopt;
  return number.cast<double>();
}

py::object frozen(const Dense& m) { return new_array(m, 2, false); }

py::object writable(const Dense& m) { return new_array(m, 2, true); }

py::object vector_of(const Dense& column) { return new_array(column, 1, true); }

py::object array_of(const Modes& modes) { return py::array_t<Complex>(modes.size(), modes.data()); }

py::list list_of(const Indices& indices) {
  py::list list;
  for (const Index index : indices) list.append(index);
  return list;
}

py::object or_none(std::optional<double> number) {
  return number ? py::object(py::float_(*number)) : py::none();
}

Plant read_plant(py::handle plant) {
  static const auto names = interned(
      {"A", "C", "Cz", "Bu", "Du", "Dzu", "Bw", "Dw", "Dzw", "Bd", "Dd", "Dzd", "E", "dt"});
  const auto m = [&](int place) { return read_matrix(attribute(plant, names[place])); };
  Plant read{m(0),
             m(1),
             m(2),
             {m(3), m(4), m(5)},
             {m(6), m(7), m(8)},
             {m(9), m(10), m(11)},
             m(12),
             attribute(plant, names[13]).cast<double>() > 0};
  if (is_identity(*read.e)) read.e.reset();
  return read;
}

Observer read_observer(py::handle observer) {
  const auto& names = observer_names();
  const auto m = [&](int place) { return read_matrix(attribute(observer, names[place])); };
  return {m(0),
          m(1),
          m(2),
          m(3),
          m(4),
          m(5),
          m(6),
          attribute(observer, names[8]).cast<double>() > 0,
          attribute(observer, names[7]).cast<Index>()};
}

py::dict attributes_of(const Observer& o) {
  py::dict attributes;
  auto name = observer_names().begin();
  for (const Dense* m : {&o.a, &o.by, &o.c, &o.bu, &o.dy, &o.du, &o.initial_map}) {
    attributes[py::handle(*name++)] = frozen(*m);
  }
  attributes[py::handle(*name)] = o.delay;
  return attributes;
}

Goal read_goal(const py::tuple& given) {
  Goal goal{static_cast<Criterion>(given[0].cast<int>()), read_optional(given[1])};
  if (const py::handle solver = PyTuple_GET_ITEM(given.ptr(), 2); !solver.is_none()) {
    goal.by_lmi = [solver](const LaggedProblem& k) { return solve_by_python(solver, k); };
  }
  return goal;
}

py::object tuple_of(const std::optional<Shortfall>& s) {
  if (!s) return py::none();
  py::object norm = py::none();
  if (s->norm != Norm::kNone) norm = py::str(s->norm == Norm::kH2 ? "H2" : "H-infinity");
  return py::make_tuple(array_of(s->modes), norm, s->value, s->lower_bound);
}

py::tuple tuple_of(const FilterGains& g) {
  return py::make_tuple(writable(g.l), writable(g.j), g.p ? writable(*g.p) : py::none(),
                        or_none(g.gamma), or_none(g.bound), tuple_of(g.shortfall));
}

py::object error_for(const Refusal& r, py::handle names) {
  const py::module_ reasons = py::module_::import("obsfilt._base.reasons");
  py::object margins = py::none();
  if (const auto& m = r.margins)
    margins = call_python(reasons.attr("Margins"), m->size, m->tol, m->margin, m->neglected);
  const py::object refusal =
      call_python(reasons.attr("Refusal"), std::string(r.reason.name), r.reason.impossible, margins,
                  list_of(r.z_entries), list_of(r.d_entries), array_of(r.modes), r.delay,
                  r.least_delay, or_none(r.gamma), r.feedthrough, r.value);
  return call_python(reasons.attr("error_for"), refusal, names);
}

void raise(const py::object& error) {
  PyErr_SetObject(reinterpret_cast<PyObject*>(Py_TYPE(error.ptr())), error.ptr());
  throw py::error_already_set();
}

}  // namespace obsfilt::bindings::steps
