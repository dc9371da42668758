// How a file of bindings joins the extension.
#pragma once

#include <pybind11/pybind11.h>

namespace obsfilt::bindings {

namespace py = pybind11;

// One static instance per file of bindings makes `obsfilt._core.<name>`, whose stub is
// python/obsfilt/_core/<name>.pyi. The files are compiled as one, so each has its own namespace.
struct Submodule {
  Submodule(const char* name, void (*define)(py::module_&));
};

// Runs `work`, which must not touch Python objects, with the GIL released.
template <class Work>
auto without_gil(Work&& work) {
  py::gil_scoped_release released;
  return work();
}

}  // namespace obsfilt::bindings
