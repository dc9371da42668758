// Releasing and taking the GIL, safely while Python shuts down.
//
// Python before 3.14 ends a daemon thread that asks for the GIL during shutdown with
// `pthread_exit`. That unwinds the C++ stack, which aborts in a destructor or `catch (...)`, and
// frees Python objects without the GIL. Here such a thread sleeps instead, as it does from 3.14.
// So use these, and not pybind11's `gil_scoped_release` and `gil_scoped_acquire`.
#pragma once

#include <pybind11/pybind11.h>

#include <utility>

namespace obsfilt::bindings {

namespace py = pybind11;

// Releases the GIL for its lifetime.
class ReleasedGil {
 public:
  ReleasedGil();
  ReleasedGil(const ReleasedGil&) = delete;
  ~ReleasedGil();

 private:
  PyThreadState* state_;
};

// Holds the GIL for its lifetime, on any thread.
class HeldGil {
 public:
  HeldGil();
  HeldGil(const HeldGil&) = delete;
  ~HeldGil();

 private:
  PyThreadState* released_;
  PyGILState_STATE ensured_{};
  bool was_computing_;
};

// Runs `work`, which must not touch Python objects, with the GIL released.
template <class Work>
auto without_gil(Work&& work) {
  const ReleasedGil released;
  return work();
}

py::object call_with_tuple(py::handle function, const py::tuple& arguments);

// Calls a function written in Python, which may pass the GIL on and ask for it again.
template <class... Arguments>
py::object call_python(py::handle function, Arguments&&... arguments) {
  return call_with_tuple(function, py::make_tuple(std::forward<Arguments>(arguments)...));
}

}  // namespace obsfilt::bindings
