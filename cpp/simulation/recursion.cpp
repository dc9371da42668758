#include "simulation/recursion.hpp"

#include <algorithm>

#include "dense/simd.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt::simulation {
namespace {

using simd::kWidth;
using simd::Lanes;

// A tile of 4 vectors by 3 samples fills the sixteen registers.
constexpr int kPanelVectors = 4;
constexpr int kTileSamples = 3;
// The states of a chunk are still in the cache when its outputs are formed.
constexpr Index kChunk = 32 * kTileSamples;
constexpr Index kProductsPerPoll = 1 << 20;

Index vectors_for(Index rows) { return (rows + kWidth - 1) / kWidth; }

bool all_finite(const double* values, Index count) {
  simd::Mask failed{};
  Index i = 0;
  for (; i + kWidth <= count; i += kWidth) failed |= simd::load(values + i) * 0.0 != 0.0;
  for (; i < count; ++i) failed |= simd::broadcast(values[i]) * 0.0 != 0.0;
  return !simd::any(failed);
}

void count_towards_poll(Index products, Index& since_poll) {
  if ((since_poll += products) < kProductsPerPoll) return;
  since_poll = 0;
  poll_interrupt();
}

struct Rows {
  const double* data;
  Index stride;
};

// A few rows of the matrices [M_1 M_2 ...], packed by column, without trailing zero columns.
class Panel {
 public:
  Panel(const std::vector<Matrix>& matrices, Index first)
      : first_(first),
        rows_(std::min<Index>(kPanelVectors * kWidth, matrices.front().rows() - first)) {
    for (const Matrix& matrix : matrices) {
      const auto block = matrix.middleRows(first, rows_);
      Index depth = block.cols();
      while (depth > 0 && (block.col(depth - 1).array() == 0).all()) --depth;
      depths_.push_back(depth);
      for (Index column = 0; column < depth; ++column) {
        for (Index row = 0; row < rows_; ++row) {
          if (row % kWidth == 0) packed_.push_back(Lanes{});
          packed_.back()[row % kWidth] = block(row, column);
        }
      }
    }
  }

  // Sets this panel's part of target[k] to the sum of M_i sources_i[k], for k in [begin, end).
  void apply(const Rows* sources, Index begin, Index end, double* target, Index stride) const {
    switch (vectors_for(rows_)) {
      case 1:
        return sweep<1>(sources, begin, end, target, stride);
      case 2:
        return sweep<2>(sources, begin, end, target, stride);
      case 3:
        return sweep<3>(sources, begin, end, target, stride);
      default:
        return sweep<kPanelVectors>(sources, begin, end, target, stride);
    }
  }

 private:
  template <int kVectors>
  void sweep(const Rows* sources, Index k, Index end, double* target, Index stride) const {
    for (; k + kTileSamples <= end; k += kTileSamples) {
      tile<kVectors, kTileSamples>(sources, k, target, stride);
    }
    for (; k < end; ++k) tile<kVectors, 1>(sources, k, target, stride);
  }

  template <int kVectors, int kSamples>
  void tile(const Rows* source, Index k, double* target, Index stride) const {
    Lanes sums[kSamples][kVectors] = {};
    const Lanes* column = packed_.data();
    for (const Index depth : depths_) {
      const auto [data, step] = *source++;
      for (Index j = 0; j < depth; ++j, column += kVectors) {
        for (int v = 0; v < kVectors; ++v) {
          for (int t = 0; t < kSamples; ++t) sums[t][v] += column[v] * data[(k + t) * step + j];
        }
      }
    }
    const Index last = rows_ - (kVectors - 1) * kWidth;
    double* row = target + k * stride + first_;
#pragma GCC unroll 4
    for (int t = 0; t < kSamples; ++t, row += stride) {
#pragma GCC unroll 4
      for (int v = 0; v < kVectors; ++v) {
        store_first(row + v * kWidth, sums[t][v], v + 1 < kVectors ? kWidth : last);
      }
    }
  }

  static void store_first(double* target, Lanes lanes, Index count) {
    if (count == kWidth) return simd::store(target, lanes);
    for (int lane = 0; lane < kWidth - 1; ++lane) {
      if (lane < count) target[lane] = lanes[lane];
    }
  }

  Index first_, rows_;
  std::vector<Index> depths_;
  std::vector<Lanes> packed_;
};

std::vector<Panel> panels_of(const std::vector<Matrix>& matrices) {
  std::vector<Panel> panels;
  for (Index first = 0; first < matrices.front().rows(); first += kPanelVectors * kWidth) {
    panels.emplace_back(matrices, first);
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

// The matrices of a system, one of each kind for each term.
struct Blocks {
  std::vector<Matrix> to_state, to_output;
};

// The system whose sample is `leap` samples in a row.
Blocks leaping(const std::vector<Term>& terms, Index leap) {
  // Extra digits, so that each power of A is rounded only once.
  using Precise = Eigen::Matrix<long double, Eigen::Dynamic, Eigen::Dynamic>;
  const Matrix a = first_of(terms.back().to_state), c = first_of(terms.back().to_output);
  const Index outputs = c.rows();
  Blocks blocks;
  for (const Term& term : terms) {
    const Index width = term.to_state.columns, samples = &term == &terms.back() ? 1 : leap;
    Matrix to_state(a.rows(), samples * width);
    Matrix to_output = Matrix::Zero(leap * outputs, samples * width);
    // The response of the state and the output to the term, `age` samples after it entered.
    Precise state = first_of(term.to_state).cast<long double>();
    Matrix output = first_of(term.to_output);
    for (Index age = 0; age < leap; ++age) {
      if (age > 0) {
        output = c.cast<long double>().lazyProduct(state).cast<double>();
        state = a.cast<long double>().lazyProduct(state).eval();
      }
      for (Index entry = 0; entry < std::min(samples, leap - age); ++entry) {
        to_output.block((entry + age) * outputs, entry * width, outputs, width) = output;
      }
      const Index entry = leap - 1 - age;
      if (entry < samples) to_state.middleCols(entry * width, width) = state.cast<double>();
    }
    blocks.to_state.push_back(std::move(to_state));
    blocks.to_output.push_back(std::move(to_output));
  }
  return blocks;
}

class PackedSystem {
 public:
  explicit PackedSystem(const Blocks& blocks)
      : order_(blocks.to_state.back().rows()),
        outputs_(blocks.to_output.back().rows()),
        to_state_(panels_of(blocks.to_state)),
        to_output_(panels_of(blocks.to_output)),
        states_((kChunk + 1) * order_) {
    for (const Matrix& matrix : blocks.to_state) {
      sources_.push_back({states_.data(), matrix.cols()});
      products_ += (order_ + outputs_) * matrix.cols();
    }
  }

  // Takes `steps` samples from `signals` and gives as many to `output`, moving both along.
  bool run(std::vector<const double*>& signals, Index steps, double* state, double*& output) {
    for (Index done = 0; done < steps; done += kChunk) {
      const Index count = std::min(kChunk, steps - done);
      for (size_t i = 0; i < signals.size(); ++i) {
        sources_[i].data = signals[i];
        if (!all_finite(signals[i], count * sources_[i].stride)) return false;
        signals[i] += count * sources_[i].stride;
      }
      advance(count, state);
      for (const Panel& panel : to_output_) {
        panel.apply(sources_.data(), 0, count, output, outputs_);
      }
      if (!all_finite(output, count * outputs_)) return false;
      output += count * outputs_;
    }
    return true;
  }

 private:
  void advance(Index count, double* state) {
    std::copy_n(state, order_, states_.data());
    for (Index k = 0; k < count; ++k) {
      for (const Panel& panel : to_state_) {
        panel.apply(sources_.data(), k, k + 1, states_.data() + order_, order_);
      }
      count_towards_poll(products_, since_poll_);
    }
    std::copy_n(states_.data() + count * order_, order_, state);
  }

  Index order_, outputs_, products_ = 1, since_poll_ = 0;
  std::vector<Panel> to_state_, to_output_;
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

bool run_constant(const std::vector<Term>& terms, const Records& records, Index leap) {
  const Index order = terms.back().to_state.rows, outputs = terms.back().to_output.rows;
  std::vector<PackedSystem> systems;
  systems.reserve(2);
  systems.emplace_back(leaping(terms, leap));
  if (leap > 1) systems.emplace_back(leaping(terms, 1));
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
        if (i < signals.size() && !all_finite(sample, width)) return false;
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
