// The extension's entry point: connects the core to LAPACK, Ctrl-C and the package's errors.
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "bindings/steps.hpp"
#include "dense/lapack.hpp"
#include "runtime/errors.hpp"
#include "runtime/memory.hpp"
#include "runtime/parallel.hpp"
#include "runtime/shutdown.hpp"

namespace obsfilt::bindings {
namespace {

auto& submodules() {
  static std::vector<std::pair<const char*, void (*)(py::module_&)>> all;
  return all;
}

void borrow_routines(const char* scipy_module) {
  const py::dict capsules = py::module_::import(scipy_module).attr("__pyx_capi__");
  for (const auto& [name, capsule] : capsules) {
    lapack::provide(name.cast<std::string>(), capsule.cast<py::capsule>().get_pointer());
  }
}

// SciPy can be built with 64-bit LAPACK integers. `ilaver` then overwrites both halves of each
// pair.
void require_32_bit_lapack() {
  std::int32_t version[3][2] = {{-1, -1}, {-1, -1}, {-1, -1}};
  lapack::Routine("ilaver")(&version[0][0], &version[1][0], &version[2][0]);
  if (version[0][1] == -1) return;
  throw py::import_error(
      "obsfilt calls LAPACK through SciPy with 32-bit integers, but this SciPy's cython_lapack "
      "takes 64-bit ones (ILP64); install a SciPy built with 32-bit integers, as PyPI's is");
}

void raise_pending_signal() {
  const HeldGil held;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

void check_memory(double bytes, const std::string& what, const char* advice) {
  const HeldGil held;
  call_python(py::module_::import("obsfilt._base.limits").attr("require_memory"), bytes, what,
              advice);
}

void set_package_error(const char* name, const std::exception& error) {
  PyErr_SetString(py::module_::import("obsfilt._base.errors").attr(name).ptr(), error.what());
}

void translate_error(std::exception_ptr thrown) {
  try {
    std::rethrow_exception(thrown);
  } catch (const InputError& error) {
    set_package_error("InputError", error);
  } catch (const InfeasibleError& error) {
    set_package_error("InfeasibleError", error);
  } catch (const AccuracyError& error) {
    set_package_error("AccuracyError", error);
  } catch (const Refusal& refusal) {
    const py::object error = steps::error_for(refusal, py::dict());
    py::set_error(py::type::of(error), error);
  }
}

void define_module(py::module_& module) {
  borrow_routines("scipy.linalg.cython_blas");
  borrow_routines("scipy.linalg.cython_lapack");
  require_32_bit_lapack();
  Py_AtExit(halt_computing_threads);
  set_interrupt_check(raise_pending_signal);
  set_memory_check(check_memory);
  py::register_local_exception_translator(translate_error);
  py::list names;
  for (const auto& [name, define] : submodules()) {
    py::module_ submodule = module.def_submodule(name);
    define(submodule);
    names.append(name);
  }
  module.attr("submodules") = names;
}

}  // namespace

Submodule::Submodule(const char* name, void (*define)(py::module_&)) {
  submodules().emplace_back(name, define);
}

}  // namespace obsfilt::bindings

PYBIND11_MODULE(OBSFILT_MODULE, module) { obsfilt::bindings::define_module(module); }
