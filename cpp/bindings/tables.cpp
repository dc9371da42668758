// Numbers to and from CSV text. In Python this would take most of the time of `obsfilt run`.
#include <algorithm>
#include <charconv>
#include <cmath>
#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "bindings/arrays.hpp"

namespace obsfilt::bindings::for_tables {
namespace {

std::string_view as_text(const py::handle& cell) {
  Py_ssize_t size = 0;
  const char* bytes = PyUnicode_AsUTF8AndSize(cell.ptr(), &size);
  if (bytes == nullptr) throw py::error_already_set();
  return {bytes, static_cast<std::size_t>(size)};
}

// Whether all of the text is a number.
bool parse(const std::string& text, double& value) {
  const char* end = text.data() + text.size();
#if defined(__cpp_lib_to_chars)
  const auto [stop, error] = std::from_chars(text.data(), end, value);
  return stop == end && error == std::errc();
#else  // Some standard libraries parse only integers.
  char* stop = nullptr;
  value = PyOS_string_to_double(text.c_str(), &stop, nullptr);
  PyErr_Clear();
  return stop == end;
#endif
}

// The value of a finite number without grouped digits, or NaN for an empty cell.
std::optional<double> plain_value(std::string_view cell, char mark, std::string& scratch) {
  while (cell.starts_with(' ')) cell.remove_prefix(1);
  while (cell.ends_with(' ')) cell.remove_suffix(1);
  if (cell.empty() || cell == "nan" || cell == "NaN")
    return std::numeric_limits<double>::quiet_NaN();
  if (mark != '.' && cell.find('.') != cell.npos) return std::nullopt;
  if (cell.starts_with('+') && !cell.starts_with("+-")) cell.remove_prefix(1);
  scratch.assign(cell);
  if (mark != '.') std::replace(scratch.begin(), scratch.end(), mark, '.');
  double value = 0;
  if (scratch.empty() || !parse(scratch, value) || !std::isfinite(value)) return std::nullopt;
  return value;
}

// Infinity marks each cell that is not plain, and so is left to the careful reader.
Array parse_numbers(const py::list& cells, char mark) {
  Array values(std::ssize(cells));
  double* next = values.mutable_data();
  std::string scratch;
  for (const py::handle cell : cells) {
    *next++ = plain_value(as_text(cell), mark, scratch).value_or(HUGE_VAL);
  }
  return values;
}

void append_number(std::string& text, double value) {
  char digits[32];
  text.append(digits, std::to_chars(digits, digits + sizeof digits, value).ptr);
}

// NaN is an empty cell.
py::str format_rows(const py::list& labels, const Array& values) {
  const auto matrix = view(values);
  std::vector<py::list> columns;
  for (const py::handle column : labels) {
    columns.push_back(column.cast<py::list>());
    if (std::ssize(columns.back()) != matrix.rows()) throw InputError("each row needs one label");
  }
  std::string text;
  for (Eigen::Index row = 0; row < matrix.rows(); ++row) {
    const std::size_t start = text.size();
    for (const py::list& column : columns) {
      text += as_text(column[static_cast<std::size_t>(row)]);
      text += ',';
    }
    for (const double value : matrix.row(row)) {
      if (!std::isnan(value)) append_number(text, value);
      text += ',';
    }
    if (text.size() == start + 1) text.insert(start, "\"\"");  // Readers skip a blank line.
    if (text.size() > start) text.pop_back();
    text += '\n';
  }
  return text;
}

const Submodule registered("tables", [](py::module_& module) {
  module.def("parse_numbers", parse_numbers);
  module.def("format_rows", format_rows);
});

}  // namespace
}  // namespace obsfilt::bindings::for_tables
