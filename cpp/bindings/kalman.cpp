// The Kalman filter and smoother. Python has checked the shapes, and owns the arrays that are
// filled.
#include <cmath>
#include <cstring>

#include "bindings/packed.hpp"
#include "bindings/stacks.hpp"
#include "filtering/kalman/online.hpp"

namespace obsfilt::bindings::for_kalman {
namespace {

using namespace recursion;
using packed::entries;
using packed::to_stack;

// From (stacks, continuous, equations, gate).
FilterModel to_model(const py::tuple& model) {
  return {packed::to_plant(model[0]), model[1].cast<bool>(), model[2].cast<Index>(),
          model[3].cast<double>()};
}

Belief start(const Array& means, const Array& factor, const Array& diffuse, Index sensors) {
  return {view(means).transpose(), to_matrix(factor), to_matrix(diffuse), sensors};
}

// The padding of a factor depends on the instruction set, and is left out.
py::tuple save_belief(const Belief& belief) {
  const Index n = belief.means.rows();
  return py::make_tuple(belief.step, belief.free.earlier_size, belief.free.has_prior,
                        to_array(belief.means), to_array(belief.factor.topLeftCorner(n, n)),
                        to_array(belief.drift.topRows(belief.drift.cols())),
                        to_array(belief.free.columns), to_array(belief.free.fits),
                        to_array(belief.peaks), to_array(belief.rounding));
}

Belief load_belief(const py::tuple& state) {
  const auto matrix = [&](int index) { return to_matrix(state[index].cast<Array>()); };
  Belief belief(matrix(3), matrix(4), Matrix(), 0);
  belief.step = state[0].cast<Index>();
  belief.free.earlier_size = state[1].cast<double>();
  belief.free.has_prior = state[2].cast<bool>();
  belief.drift = padded_square(matrix(5));
  belief.drift.conservativeResize(Eigen::NoChange, matrix(5).cols());
  belief.free.columns = matrix(6);
  belief.free.fits = matrix(7);
  belief.peaks = matrix(8);
  belief.rounding = matrix(9);
  return belief;
}

// `steps` is (y, u, lengths, sensor_noise, factored, alike).
Belief run(const py::tuple& model, const Belief& belief, const py::tuple& steps, bool smooth,
           int threads, const py::tuple& out) {
  const auto y = steps[0].cast<py::array>();
  const PackedStack u = to_stack(steps[1]);
  Schedule schedule{entries(steps[2]), {}, steps[4].cast<bool>()};
  if (!steps[3].is_none()) schedule.sensor_noise = to_stack(steps[3]);
  const Records records{.count = y.shape(0),
                        .steps = y.shape(1),
                        .alike = steps[5].cast<bool>(),
                        .y = entries(y),
                        .u = u.data,
                        .u_stride = u.stride,
                        .schedule = schedule,
                        .estimates = entries(out[0]),
                        .covariances = entries(out[1]),
                        .innovations = entries(out[2]),
                        .log_likelihoods = entries(out[3]),
                        .contradictions = entries<Index>(out[4]),
                        .overstated = entries<bool>(out[5]),
                        .standardized = entries(out[6]),
                        .innovation_covariances = entries(out[7])};
  const FilterModel filter = to_model(model);
  return without_gil([&] { return run_kalman(filter, belief, records, smooth, threads); });
}

bool is_array(py::handle value) {
  return Py_TYPE(value.ptr()) == py::detail::npy_api::get().PyArray_Type_ &&
         py::array_t<double, 0>::check_(value);
}

// Reads `count` numbers from a plain array, list or tuple of floats, or one from a float.
bool read_plainly(py::handle value, Index count, double* out) {
  PyObject* object = value.ptr();
  if (value.is_none()) return count == 0;
  if (PyFloat_Check(object)) return count == 1 && (*out = PyFloat_AS_DOUBLE(object), true);
  if (PyList_CheckExact(object) || PyTuple_CheckExact(object)) {
    if (PySequence_Fast_GET_SIZE(object) != count) return false;
    for (Index i = 0; i < count; ++i) {
      PyObject* entry = PySequence_Fast_GET_ITEM(object, i);
      if (!PyFloat_Check(entry)) return false;
      out[i] = PyFloat_AS_DOUBLE(entry);
    }
    return true;
  }
  if (!is_array(value)) return false;
  const auto array = py::reinterpret_borrow<py::array>(value);
  if (array.ndim() != 1 || array.shape(0) != count) return false;
  const char* data = static_cast<const char*>(array.data());
  for (Index i = 0; i < count; ++i) std::memcpy(out + i, data + i * array.strides(0), sizeof *out);
  return true;
}

py::array copied(const double* data, std::initializer_list<Index> shape) {
  py::array array = stacks::new_array(shape.begin(), shape.size());
  std::copy_n(data, array.size(), static_cast<double*>(const_cast<void*>(array.data())));
  return array;
}

py::array copied(const std::vector<double>& values) {
  return copied(values.data(), {std::ssize(values)});
}

std::vector<double> to_vector(py::handle object) {
  const auto array = object.cast<Array>();
  return {array.data(), array.data() + array.size()};
}

// From (saved belief, log_likelihood, is_read, y, u, noise, kind), or a belief alone.
Checkpoint to_checkpoint(const py::tuple& state) {
  if (state.size() == 1) return {state[0].cast<Belief>()};
  return {load_belief(state[0]),
          state[1].cast<double>(),
          {to_vector(state[3]), to_vector(state[4]), to_vector(state[5]),
           static_cast<Row::Noise>(state[6].cast<int>())},
          state[2].cast<bool>()};
}

// A row is taken only in its plainest forms. Python converts any other, or says what is wrong.
class Online {
 public:
  Online(const py::tuple& model, const py::tuple& state, Index horizon)
      : owner_(model),
        filter_(to_model(model), to_checkpoint(state)),
        horizon_(horizon),
        equations_(filter_.model.equations),
        readings_(filter_.model.plant.sensors() - equations_) {
    row_.y.resize(filter_.model.plant.sensors());
    row_.u.resize(filter_.model.plant.inputs());
  }

  // The estimate, in a tuple with what there is to say of the row if it needs a second look.
  // None if the row was not taken.
  py::object step(py::handle y, py::handle u, py::handle noise, bool factored, py::handle lengths) {
    const Checkpoint& last = filter_.last();
    if (last.belief.step + last.is_read == horizon_ || !read(y, u, noise, factored))
      return py::none();
    if (lengths.is_none()) {
      filter_.step(row_, {});
    } else if (PyFloat_Check(lengths.ptr())) {
      const double length = PyFloat_AS_DOUBLE(lengths.ptr());
      filter_.step(row_, {&length, 1});
    } else {
      filter_.step(row_, to_vector(lengths));
    }
    const bool* flags = filter_.overstated.get();
    const Index targets = std::ssize(filter_.estimate);
    bool is_notable = filter_.contradiction >= 0 || std::count(flags, flags + targets, true) > 0;
    for (Index i = 0; i < readings_; ++i) is_notable |= is_rejected(i);
    py::array estimate = copied(filter_.estimate);
    if (!is_notable && !is_watched) return estimate;
    py::list rejected, accepted, overstated;
    for (Index i = 0; i < readings_; ++i) {
      if (!std::isnan(row_.y[equations_ + i])) (is_rejected(i) ? rejected : accepted).append(i);
    }
    for (Index i = 0; i < targets; ++i) {
      if (flags[i]) overstated.append(i);
    }
    return py::make_tuple(estimate, rejected, accepted, filter_.contradiction, overstated);
  }

  py::object covariance() const {
    const Index size = std::ssize(filter_.estimate);
    if (!filter_.last().is_read) return py::none();
    return copied(filter_.covariance.data(), {size, size});
  }

  py::object standardized() {
    if (!filter_.last().is_read) return py::none();
    std::vector<double> white(row_.y.size());
    filter_.standardize(white.data());
    return copied(white.data() + equations_, {readings_});
  }

  double log_likelihood() const { return filter_.log_likelihood(); }

  py::tuple state() const {
    const auto& [belief, likelihood, row, is_read] = filter_.last();
    return py::make_tuple(save_belief(belief), likelihood, is_read, copied(row.y), copied(row.u),
                          copied(row.noise), static_cast<int>(row.kind));
  }

  // Whether every row gets a second look.
  bool is_watched = false;

 private:
  bool is_rejected(Index reading) const {
    const Index i = equations_ + reading;
    return std::isnan(filter_.last().row.y[i]) && !std::isnan(row_.y[i]);
  }

  // The noise is None, the variances, or a checked factor of the covariance.
  bool read(py::handle y, py::handle u, py::handle noise, bool factored) {
    if (!read_plainly(y, readings_, row_.y.data() + equations_)) return false;
    if (!read_plainly(u, std::ssize(row_.u), row_.u.data())) return false;
    for (const double entry : row_.y) {
      if (std::isinf(entry)) return false;
    }
    for (const double entry : row_.u) {
      if (!std::isfinite(entry)) return false;
    }
    row_.kind = noise.is_none() || readings_ == 0 ? Row::kOwn : Row::kVariances;
    row_.noise.resize(noise.is_none() ? 0 : readings_);
    if (row_.kind == Row::kOwn) return true;
    if (factored) {
      row_.noise = to_vector(noise);
      row_.kind = Row::kFactor;
      return true;
    }
    if (PyFloat_Check(noise.ptr())) {
      row_.noise.assign(readings_, PyFloat_AS_DOUBLE(noise.ptr()));
    } else if (!read_plainly(noise, readings_, row_.noise.data())) {
      return false;
    }
    return std::all_of(row_.noise.begin(), row_.noise.end(),
                       [](double variance) { return variance >= 0 && variance < kInfinity; });
  }

  // Keeps the matrices alive.
  const py::tuple owner_;
  OnlineFilter filter_;
  const Index horizon_, equations_, readings_;
  Row row_;
};

const Submodule registered("kalman", [](py::module_& module) {
  py::class_<Belief>(module, "Belief", py::module_local());
  module.def("start", start);
  module.def("save_belief", save_belief);
  module.def("load_belief", load_belief);
  module.def("run", run);
  py::class_<Online>(module, "Online", py::module_local())
      .def(py::init<const py::tuple&, const py::tuple&, Index>())
      .def("step", &Online::step)
      .def("covariance", &Online::covariance)
      .def("standardized", &Online::standardized)
      .def("log_likelihood", &Online::log_likelihood)
      .def("state", &Online::state)
      .def_readwrite("is_watched", &Online::is_watched);
});

}  // namespace
}  // namespace obsfilt::bindings::for_kalman
