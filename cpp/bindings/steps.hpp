// Between Python's arrays and models, and those of the steps of a design.
#pragma once

#include "bindings/arrays.hpp"
#include "gains/choice.hpp"
#include "model/plant.hpp"
#include "runtime/refusal.hpp"

namespace obsfilt::bindings::steps {

// Shares the entries of a float64 matrix, and so must not outlive it. Anything else is converted.
Dense read_matrix(py::handle array);
DenseSystem read_system(const py::tuple& matrices, bool discrete);
std::optional<double> read_optional(py::handle number);

// New arrays. That of a column has one axis.
py::object frozen(const Dense& m);
py::object writable(const Dense& m);
py::object vector_of(const Dense& column);
py::object array_of(const Modes& modes);
py::list list_of(const Indices& indices);
py::object or_none(std::optional<double> number);

// These share the entries of a dense Plant, or of an Observer.
Plant read_plant(py::handle plant);
Observer read_observer(py::handle observer);
// The attributes of an Observer, but for its period and names.
py::dict attributes_of(const Observer& observer);

// The objective's place in ("h2", "hinf", "mixed"), gamma, and the LMI solver or None.
Goal read_goal(const py::tuple& goal);
py::object tuple_of(const std::optional<Shortfall>& shortfall);
// L, J, P, gamma, bound and the shortfall.
py::tuple tuple_of(const FilterGains& gains);

// The package's error for a refusal, which calls the entries of signals by these names.
py::object error_for(const Refusal& refusal, py::handle names);
[[noreturn]] void raise(const py::object& error);

}  // namespace obsfilt::bindings::steps
