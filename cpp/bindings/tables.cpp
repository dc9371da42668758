// Numbers as CSV text. Python's own formatting would take most of the time of `obsfilt run`.
#include <charconv>
#include <string>
#include <vector>

#include "bindings/arrays.hpp"

namespace obsfilt::bindings {
namespace {

void append_number(std::string& text, double value) {
  char digits[32];
  text.append(digits, std::to_chars(digits, digits + sizeof digits, value).ptr);
}

void append_label(std::string& text, const py::handle& label) {
  Py_ssize_t size = 0;
  const char* bytes = PyUnicode_AsUTF8AndSize(label.ptr(), &size);
  if (bytes == nullptr) throw py::error_already_set();
  text.append(bytes, static_cast<std::size_t>(size));
}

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
      append_label(text, column[static_cast<std::size_t>(row)]);
      text += ',';
    }
    for (const double value : matrix.row(row)) {
      append_number(text, value);
      text += ',';
    }
    if (text.size() > start) text.pop_back();
    text += '\n';
  }
  return text;
}

const Submodule registered("tables",
                           [](py::module_& module) { module.def("format_rows", format_rows); });

}  // namespace
}  // namespace obsfilt::bindings
