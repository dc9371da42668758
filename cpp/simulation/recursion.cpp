#include "simulation/recursion.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <span>
#include <utility>

#include "dense/simd.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt::simulation {
namespace {

using simd::kWidth;
using simd::Lanes;

// The sums of a panel stay in registers, of which there are sixteen.
constexpr int kPanelVectors = 12;
constexpr Index kProductsPerPoll = 1 << 20;

Index padded(Index rows) { return (rows + kWidth - 1) / kWidth * kWidth; }

void store_first(double* target, Lanes lanes, Index count) {
  if (count >= kWidth) [[likely]] {
    return simd::store(target, lanes);
  }
  for (int lane = 0; lane < kWidth - 1; ++lane) {
    if (lane < count) target[lane] = lanes[lane];
  }
}

bool all_finite(const double* values, Index count) {
  return std::all_of(values, values + count, [](double value) { return std::isfinite(value); });
}

void count_towards_poll(Index products, Index& since_poll) {
  if ((since_poll += products) < kProductsPerPoll) return;
  since_poll = 0;
  poll_interrupt();
}

struct Rows {
  const double* data;
  Index width, stride;
};

// What a step reads and writes. The state is the last source, and has a stride of 0.
struct Operands {
  std::span<const Rows> sources;
  double* next_state;
  double* output;
  Index outputs;
};

// Rows of the leap matrix from `first` on, packed by column.
struct Panel {
  Index first, vectors;
  std::vector<Lanes> columns;
};

// Takes steps [begin, end) for the rows of one panel. Says whether all its outputs were finite.
template <int kVectors>
bool advance_panel(const Panel& panel, Operands operands, Index begin, Index end) {
  const auto [sources, next_state, output, outputs] = operands;
  const Index first = panel.first, state_row = padded(outputs);
  const Lanes* const columns = panel.columns.data();
  simd::Bits failed{};
  for (Index k = begin; k < end; ++k) {
    Lanes sums[kVectors] = {};
    const Lanes* column = columns;
    for (const auto& [data, width, stride] : sources) {
#pragma GCC unroll 2
      for (Index j = 0; j < width; ++j, column += kVectors) {
        for (int v = 0; v < kVectors; ++v) sums[v] += column[v] * data[k * stride + j];
      }
    }
#pragma GCC unroll 12
    for (int v = 0; v < kVectors; ++v) {
      const Index row = first + v * kWidth;
      if (row >= state_row) {
        simd::store(next_state + (row - state_row), sums[v]);
      } else {
        failed |= simd::Bits(sums[v] - sums[v]);
        store_first(output + k * outputs + row, sums[v], outputs - row);
      }
    }
  }
  return !simd::any(Lanes(failed) != 0.0);
}

constexpr auto kAdvancers = []<int... kLess>(std::integer_sequence<int, kLess...>) {
  return std::array{advance_panel<kLess + 1>...};
}(std::make_integer_sequence<int, kPanelVectors>{});

// Panels of nearly equal height.
std::vector<Panel> panels_of(const Matrix& matrix) {
  const Index vectors = matrix.rows() / kWidth;
  std::vector<Panel> panels;
  for (Index done = 0, left = (vectors + kPanelVectors - 1) / kPanelVectors; left > 0; --left) {
    Panel& panel = panels.emplace_back(Panel{done * kWidth, (vectors - done) / left, {}});
    panel.columns.reserve(panel.vectors * matrix.cols());
    for (Index column = 0; column < matrix.cols(); ++column) {
      for (Index v = done; v < done + panel.vectors; ++v) {
        panel.columns.push_back(simd::load(&matrix(v * kWidth, column)));
      }
    }
    done += panel.vectors;
  }
  return panels;
}

Matrix first_of(const Stack& stack) {
  Matrix matrix(stack.rows, stack.columns);
  for (Index j = 0; j < stack.columns; ++j) {
    for (Index i = 0; i < stack.rows; ++i) matrix(i, j) = stack(0, i, j);
  }
  return matrix;
}

// The columns that take `samples` values of a term in a row to the `leap` outputs that follow and
// then to the state.
Matrix leap_columns(const Term& term, const Term& state_term, Index samples, Index leap) {
  // Extra digits, so that each power of A is rounded only once.
  using Precise = Eigen::Matrix<long double, Eigen::Dynamic, Eigen::Dynamic>;
  const auto precise = [](const Stack& stack) -> Precise {
    return first_of(stack).cast<long double>();
  };
  const Index width = term.to_state.columns, outputs = term.to_output.rows;
  const Index order = term.to_state.rows, state_row = padded(leap * outputs);
  Matrix columns = Matrix::Zero(state_row + padded(order), samples * width);
  // The responses to a value, `age` samples after it entered.
  Precise state = precise(term.to_state), output = precise(term.to_output);
  for (Index age = 0; age < leap; ++age) {
    if (age > 0) {
      output = precise(state_term.to_output).lazyProduct(state);
      state = precise(state_term.to_state).lazyProduct(state).eval();
    }
    for (Index entry = 0; entry < std::min(samples, leap - age); ++entry) {
      columns.block((entry + age) * outputs, entry * width, outputs, width) = output.cast<double>();
    }
    if (const Index entry = leap - 1 - age; entry < samples) {
      columns.block(state_row, entry * width, order, width) = state.cast<double>();
    }
  }
  return columns;
}

Index signal_width(const std::vector<Term>& terms) {
  Index width = 0;
  for (size_t i = 0; i + 1 < terms.size(); ++i) width += terms[i].to_state.columns;
  return width;
}

Index leap_rows(const std::vector<Term>& terms, Index leap) {
  return padded(leap * terms.back().to_output.rows) + padded(terms.back().to_state.rows);
}

// [outputs; next state] = this [signals; state], where a step spans `leap` samples. Rows of zeros
// fill up the last vector of the outputs and of the state.
Matrix leap_matrix(const std::vector<Term>& terms, Index leap) {
  const Term& last = terms.back();
  const Index order = last.to_state.rows;
  Matrix matrix(leap_rows(terms, leap), leap * signal_width(terms) + order);
  Index first = 0;
  for (const Term& term : terms) {
    const Matrix columns = leap_columns(term, last, &term == &last ? 1 : leap, leap);
    matrix.middleCols(first, columns.cols()) = columns;
    first += columns.cols();
  }
  return matrix;
}

// The leap with the fewest processor cycles a sample, by a rough count.
Index fastest_leap(const std::vector<Term>& terms) {
  const Index order = terms.back().to_state.rows;
  const auto cycles = [&](Index leap) {
    const Index loads =
        (leap_rows(terms, leap) / kWidth + 1) * (leap * signal_width(terms) + order);
    return (std::max(loads / 2.0, 4.0 * order) + 24) / leap;
  };
  return std::min<Index>({1, 2, 4}, [&](Index a, Index b) { return cycles(a) < cycles(b); });
}

class PackedSystem {
 public:
  PackedSystem(const std::vector<Term>& terms, Index leap)
      : order_(terms.back().to_state.rows),
        outputs_(leap * terms.back().to_output.rows),
        products_(1 + (order_ + outputs_) * (order_ + leap * signal_width(terms))),
        panels_(panels_of(leap_matrix(terms, leap))),
        states_(2 * padded(order_)) {
    for (const Term& term : terms) {
      sources_.push_back({nullptr, leap * term.to_state.columns, leap * term.to_state.columns});
    }
    sources_.back() = {nullptr, order_, 0};
  }

  // Takes `steps` leaps, moving `signals` and `output` along. No zero of the matrix is skipped, so
  // a sample that is not finite always shows in the output.
  bool run(std::vector<const double*>& signals, Index steps, double* state, double*& output) {
    for (size_t i = 0; i < signals.size(); ++i) {
      sources_[i].data = std::exchange(signals[i], signals[i] + steps * sources_[i].stride);
    }
    // A lone panel reads the whole state before it writes any, so it runs on by itself, in place.
    const bool alone = panels_.size() == 1;
    const Index burst = alone ? 1 + kProductsPerPoll / products_ : 1;
    double *current = states_.data(), *next = current + (alone ? 0 : padded(order_));
    std::copy_n(state, order_, current);
    for (Index k = 0; k < steps; k += burst, std::swap(current, next)) {
      const Index end = std::min(k + burst, steps);
      sources_.back().data = current;
      bool finite = true;
      for (const Panel& panel : panels_) {
        finite &= kAdvancers[panel.vectors - 1](panel, {sources_, next, output, outputs_}, k, end);
      }
      if (!finite) return false;
      count_towards_poll((end - k) * products_, since_poll_);
    }
    std::copy_n(current, order_, state);
    output += steps * outputs_;
    return true;
  }

 private:
  Index order_, outputs_, products_, since_poll_ = 0;
  std::vector<Panel> panels_;
  std::vector<double> states_;
  std::vector<Rows> sources_;
};

void point_at_record(const Records& records, Index record, std::vector<const double*>& signals) {
  signals.clear();
  for (const auto& [data, stride] : records.signals) signals.push_back(data + record * stride);
}

void add_product(const Stack& stack, Index step, const double* vector, double* target) {
  for (Index row = 0; row < stack.rows; ++row) {
    double sum = target[row];
    for (Index j = 0; j < stack.columns; ++j) sum += stack(step, row, j) * vector[j];
    target[row] = sum;
  }
}

}  // namespace

bool run_constant(const std::vector<Term>& terms, const Records& records, bool may_leap) {
  const Index order = terms.back().to_state.rows, outputs = terms.back().to_output.rows;
  const Index leap = may_leap ? fastest_leap(terms) : 1;
  std::vector<PackedSystem> systems;
  systems.reserve(2);
  systems.emplace_back(terms, leap);
  if (leap > 1) systems.emplace_back(terms, 1);
  std::vector<const double*> signals;
  for (Index record = 0; record < records.count; ++record) {
    point_at_record(records, record, signals);
    double* state = records.states + record * order;
    double* output = records.outputs + record * records.steps * outputs;
    if (!systems.front().run(signals, records.steps / leap, state, output) ||
        !systems.back().run(signals, records.steps % leap, state, output)) {
      return false;
    }
  }
  return true;
}

bool run_varying(const std::vector<Term>& terms, const Records& records) {
  const Index order = terms.back().to_state.rows, outputs = terms.back().to_output.rows;
  std::vector<double> next(order);
  std::vector<const double*> signals;
  double* output = records.outputs;
  Index since_poll = 0;
  for (Index record = 0; record < records.count; ++record) {
    point_at_record(records, record, signals);
    double* state = records.states + record * order;
    for (Index k = 0; k < records.steps; ++k, output += outputs) {
      std::fill(next.begin(), next.end(), 0.0);
      std::fill_n(output, outputs, 0.0);
      for (size_t i = 0; i < terms.size(); ++i) {
        const Index width = terms[i].to_state.columns;
        const double* sample = i < signals.size() ? signals[i] + k * width : state;
        add_product(terms[i].to_state, k, sample, next.data());
        add_product(terms[i].to_output, k, sample, output);
        count_towards_poll(1 + (order + outputs) * width, since_poll);
      }
      if (!all_finite(output, outputs)) return false;
      std::copy(next.begin(), next.end(), state);
    }
  }
  return true;
}

}  // namespace obsfilt::simulation
