// What the certifier has found, in the terms of Python's Certificate.
#pragma once

#include "bindings/steps.hpp"
#include "certificate/verdict.hpp"

namespace obsfilt::bindings::steps {

// The leak or None, whether the state is minimal, and the system from w or None.
inline py::tuple summary_of(const certificate::ErrorDynamics& error, bool stable) {
  py::object noise = py::none();
  if (const auto s = stable ? certificate::noise_response(error) : std::nullopt) {
    noise = py::make_tuple(writable(s->a), writable(s->b), writable(s->c), writable(s->d));
  }
  return py::make_tuple(or_none(error.leak), error.minimal, noise);
}

// The attributes that need not be computed again. An exact map is quicker to check than to copy.
inline py::dict attributes_of(const certificate::Findings& found) {
  static const py::handle stable = PyUnicode_InternFromString("stable");
  py::dict known;
  known[stable] = found.stable;
  if (found.leak) known["leak"] = *found.leak;
  if (found.hinf) known["hinf"] = *found.hinf;
  if (found.error.leak) known["_error"] = summary_of(found.error, found.stable);
  return known;
}

}  // namespace obsfilt::bindings::steps
