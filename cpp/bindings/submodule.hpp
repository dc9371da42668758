// How a file of bindings joins the extension.
#pragma once

#include "bindings/gil.hpp"

namespace obsfilt::bindings {

// One static instance per file of bindings makes `obsfilt._core.<name>`, whose stub is
// python/obsfilt/_core/<name>.pyi. The files are compiled as one, so each has its own namespace.
struct Submodule {
  Submodule(const char* name, void (*define)(py::module_&));
};

}  // namespace obsfilt::bindings
