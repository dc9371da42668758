#include "bindings/gil.hpp"

#include <stdexcept>

#include "runtime/shutdown.hpp"

namespace obsfilt::bindings {
namespace {

// This thread's state while a `ReleasedGil` is in force.
thread_local PyThreadState* released_state = nullptr;

// Runs a call to Python's C API, which can unwind only by `pthread_exit`. Inlined into a
// destructor, the guard could be dropped for a direct `std::terminate`.
template <class Call>
[[gnu::noinline]] void return_or_sleep(const Call& call) {
  struct Guard {
    bool returned = false;
    ~Guard() {
      if (!returned) sleep_forever();
    }
  } guard;
  call();
  guard.returned = true;
}

void retake_gil(PyThreadState* state) {
  released_state = nullptr;
  return_or_sleep([state] { PyEval_RestoreThread(state); });
}

}  // namespace

ReleasedGil::ReleasedGil() : state_(PyEval_SaveThread()) {
  released_state = state_;
  set_computing(true);
}

ReleasedGil::~ReleasedGil() {
  set_computing(false);
  retake_gil(state_);
}

HeldGil::HeldGil() : released_(released_state) {
  // A worker of `parallel_for` needs a new thread state, which a dying interpreter cannot make.
  if (released_ == nullptr && !Py_IsInitialized() && PyGILState_GetThisThreadState() == nullptr) {
    throw std::runtime_error("Python is shutting down");
  }
  was_computing_ = set_computing(false);
  if (released_ != nullptr) {
    retake_gil(released_);
  } else {
    return_or_sleep([this] { ensured_ = PyGILState_Ensure(); });
  }
}

HeldGil::~HeldGil() {
  if (released_ != nullptr) {
    released_state = PyEval_SaveThread();
  } else {
    return_or_sleep([this] { PyGILState_Release(ensured_); });
  }
  set_computing(was_computing_);
}

py::object call_with_tuple(py::handle function, const py::tuple& arguments) {
  PyObject* result = nullptr;
  return_or_sleep([&] { result = PyObject_CallObject(function.ptr(), arguments.ptr()); });
  if (result == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(result);
}

}  // namespace obsfilt::bindings
