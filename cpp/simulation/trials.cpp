#include "simulation/trials.hpp"

#include <algorithm>
#include <cmath>
#include <new>
#include <string>
#include <vector>

#include "runtime/errors.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt::simulation {
namespace {

using simd::kWidth;
using simd::Lanes;

constexpr int kTileRows = 4;
constexpr Index kProductsPerPoll = 1 << 20;

// One number for each trial of a strip.
struct Strip {
  Lanes vectors[kStripVectors];

  double get(int trial) const { return vectors[trial / kWidth][trial % kWidth]; }
  void set(int trial, double value) { vectors[trial / kWidth][trial % kWidth] = value; }
};

// Gives each block cache lines of its own, in the pairs that processors fetch. Otherwise what one
// thread writes at every step can lie beside the matrix or the tiles, which the others read.
template <class Item>
struct OwnLines {
  using value_type = Item;
  static constexpr std::size_t kBytes = 128;

  OwnLines() = default;
  template <class Other>
  OwnLines(const OwnLines<Other>&) {}

  Item* allocate(std::size_t count) {
    const std::size_t bytes = (count * sizeof(Item) + kBytes - 1) / kBytes * kBytes;
    return static_cast<Item*>(::operator new(bytes, std::align_val_t{kBytes}));
  }
  void deallocate(Item* block, std::size_t) { ::operator delete(block, std::align_val_t{kBytes}); }
  bool operator==(const OwnLines&) const = default;
};

template <class Item>
using Unshared = std::vector<Item, OwnLines<Item>>;

Lanes lanes_of(double shared, int) { return simd::broadcast(shared); }
Lanes lanes_of(const Strip& strip, int v) { return strip.vectors[v]; }

// A few rows of the matrix, and the columns in which any of them is ever nonzero.
struct RowTile {
  Index row_starts[kTileRows];
  std::vector<Index> columns;
};

std::vector<RowTile> tiles_of(const Stack& matrix) {
  std::vector<RowTile> tiles((matrix.rows + kTileRows - 1) / kTileRows);
  std::vector<char> used(matrix.columns);
  for (Index first = 0; RowTile& tile : tiles) {
    std::fill(used.begin(), used.end(), false);
    for (int i = 0; i < kTileRows; ++i) {
      const Index row = std::min(first++, matrix.rows - 1);  // The last row fills up the last tile.
      tile.row_starts[i] = row * matrix.columns;
      for (Index index = 0; index < matrix.count; ++index) {
        for (Index j = 0; j < matrix.columns; ++j) used[j] |= matrix(index, row, j) != 0;
      }
    }
    for (Index j = 0; j < matrix.columns; ++j) {
      if (used[j]) tile.columns.push_back(j);
    }
  }
  return tiles;
}

// The entries of the matrix are doubles where the trials share it, and strips where they do not.
// Inlined, the loop would lose its pointers to the stack.
template <class Entry>
[[gnu::noinline]] void multiply_tile(const RowTile& tile, const Entry* matrix, const Strip* vector,
                                     Strip* target) {
  const Entry* rows[kTileRows];
  for (int i = 0; i < kTileRows; ++i) rows[i] = matrix + tile.row_starts[i];
  Lanes sums[kTileRows][kStripVectors] = {};
  for (const Index j : tile.columns) {
    const Strip value = vector[j];
    for (int i = 0; i < kTileRows; ++i) {
      for (int v = 0; v < kStripVectors; ++v)
        sums[i][v] += lanes_of(rows[i][j], v) * value.vectors[v];
    }
  }
#pragma GCC unroll 4
  for (int i = 0; i < kTileRows; ++i) {
    for (int v = 0; v < kStripVectors; ++v) target[i].vectors[v] = sums[i][v];
  }
}

// Trials that advance side by side. Spare lanes repeat the first trial, so they deviate by zero.
class Group {
 public:
  Group(const TrialSystem& system, const std::vector<RowTile>& tiles, const Trials& trials,
        Index part)
      : system_(system),
        tiles_(tiles),
        trials_(trials),
        first_(part * trials.group),
        count_(std::min<Index>(trials.group, trials.numbers.size() - first_)),
        strips_((count_ + kStripTrials - 1) / kStripTrials),
        height_(std::max<Index>(system.matrix.columns, kTileRows * tiles.size())),
        current_(strips_ * height_),
        next_(strips_ * height_),
        norms_(strips_),
        totals_(strips_),
        peaks_(strips_) {
    normals_.reserve(strips_);
    for (Index strip = 0; strip < strips_; ++strip) start(strip);
    if (system.per_trial) gather_matrices();
  }

  Moments run() {
    const Index rows = system_.steps - system_.skipped, size = rows * system_.outputs;
    Moments moments{double(count_), Vector(size), Vector(size)};
    const Index period = 1 + kProductsPerPoll / (1 + strips_ * kStripTrials * height_ * height_);
    for (Index k = 0, next_poll = period; k < system_.steps; ++k) {
      if (k == next_poll) {
        poll_interrupt();
        next_poll += period;
      }
      feed(k);
      multiply(k);
      if (k >= system_.skipped) tally(k - system_.skipped, moments);
    }
    for (Index i = 0; i < count_; ++i) {
      const double total = totals_[i / kStripTrials].get(i % kStripTrials);
      if (!std::isfinite(total)) throw AccuracyError("the sum of the squared errors overflows");
      trials_.mse[first_ + i] = total / rows;
      trials_.peak[first_ + i] = std::sqrt(peaks_[i / kStripTrials].get(i % kStripTrials));
    }
    return moments;
  }

 private:
  Index trial_at(Index strip, int lane) const {
    const Index place = strip * kStripTrials + lane;
    return first_ + (place < count_ ? place : 0);
  }

  void start(Index strip) {
    std::array<std::uint64_t, kStripTrials> numbers;
    for (int lane = 0; lane < kStripTrials; ++lane) {
      const Index trial = trial_at(strip, lane);
      numbers[lane] = trials_.numbers[trial];
      for (Index i = 0; i < system_.order; ++i) {
        current_[strip * height_ + i].set(lane, system_.start(trial, i, 0));
      }
    }
    normals_.emplace_back(trials_.key, numbers);
  }

  void gather_matrices() {
    const Stack& matrix = system_.matrix;
    const Index size = matrix.rows * matrix.columns;
    matrices_.resize(strips_ * size);
    for (Index strip = 0; strip < strips_; ++strip) {
      for (int lane = 0; lane < kStripTrials; ++lane) {
        const double* entries = matrix.data + trial_at(strip, lane) * matrix.stride;
        for (Index i = 0; i < size; ++i) matrices_[strip * size + i].set(lane, entries[i]);
      }
    }
  }

  void feed(Index k) {
    const Index noises = system_.matrix.columns - system_.order - system_.known.rows;
    for (Index strip = 0; strip < strips_; ++strip) {
      Strip* input = current_.data() + strip * height_ + system_.order;
      for (Index i = 0; i < system_.known.rows; ++i, ++input) {
        std::fill_n(input->vectors, kStripVectors, simd::broadcast(system_.known(k, i, 0)));
      }
      normals_[strip].draw(noises, reinterpret_cast<Lanes*>(input));
    }
  }

  void multiply(Index k) {
    const Stack& matrix = system_.matrix;
    if (system_.per_trial) {
      multiply_strips(matrices_.data(), matrix.rows * matrix.columns);
    } else {
      multiply_strips(matrix.data + std::min(k, matrix.count - 1) * matrix.stride, 0);
    }
    current_.swap(next_);
  }

  template <class Entry>
  void multiply_strips(const Entry* matrices, Index stride) {
    const Index strips = strips_, height = height_;
    const Strip* const current = current_.data();
    for (Strip* target = next_.data(); const RowTile& tile : tiles_) {
      for (Index i = 0; i < strips; ++i) {
        multiply_tile(tile, matrices + i * stride, current + i * height, target + i * height);
      }
      target += kTileRows;
    }
  }

  // The sums are of deviations from the first trial, so a large mean cannot swamp the variance.
  void tally(Index row, Moments& moments) {
    const Index strips = strips_, height = height_, outputs = system_.outputs;
    const Strip* errors = current_.data() + system_.matrix.rows - outputs;
    Strip* const norms = norms_.data();
    for (Index i = 0; i < outputs; ++i, ++errors) {
      const double first = errors->get(0), offset = system_.offset(row, i, 0);
      Lanes sums[kStripVectors] = {}, squares[kStripVectors] = {};
      for (Index strip = 0; strip < strips; ++strip) {
        for (int v = 0; v < kStripVectors; ++v) {
          const Lanes error = errors[strip * height].vectors[v];
          sums[v] += error - first;
          squares[v] += (error - first) * (error - first);
          norms[strip].vectors[v] += (error + offset) * (error + offset);
        }
      }
      const double sum = simd::sum(sums[0] + sums[1]), square = simd::sum(squares[0] + squares[1]);
      if (!std::isfinite(square + (first + offset) * (first + offset))) overflow(errors, row);
      const double shift = sum / moments.count;
      moments.mean[row * outputs + i] = first + shift;
      moments.squares[row * outputs + i] = std::max(0.0, square - sum * shift);
    }
    for (Index strip = 0; strip < strips; ++strip) {
      for (int v = 0; v < kStripVectors; ++v) {
        const Lanes norm = std::exchange(norms[strip].vectors[v], Lanes{});
        totals_[strip].vectors[v] += norm;
        peaks_[strip].vectors[v] = simd::max(peaks_[strip].vectors[v], norm);
      }
    }
  }

  [[noreturn]] void overflow(const Strip* errors, Index row) const {
    const auto size = [&](Index i) {
      const double error = errors[i / kStripTrials * height_].get(i % kStripTrials);
      return std::isnan(error) ? kInfinity : std::abs(error);
    };
    Index worst = 0;
    for (Index i = 1; i < count_; ++i) worst = size(i) > size(worst) ? i : worst;
    throw AccuracyError("the square of the error overflows at step " + std::to_string(row) +
                        " of trial " + std::to_string(trials_.numbers[first_ + worst]));
  }

  const TrialSystem& system_;
  const std::vector<RowTile>& tiles_;
  const Trials& trials_;
  const Index first_, count_, strips_, height_;
  Unshared<Strip> current_, next_;          // `height_` rows for each strip
  Unshared<Strip> norms_, totals_, peaks_;  // of the squared norm of the error
  std::vector<Strip> matrices_;
  Unshared<NormalStrip> normals_;
};

}  // namespace

Moments run_trials(const TrialSystem& system, const Trials& trials, int threads) {
  const std::vector<RowTile> tiles = tiles_of(system.matrix);
  const Index parts = (Index(trials.numbers.size()) + trials.group - 1) / trials.group;
  MomentTree tree(parts);
  parallel_for(parts, threads,
               [&](Index part, int) { tree.add(part, Group(system, tiles, trials, part).run()); });
  return tree.take_total();
}

}  // namespace obsfilt::simulation
