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
constexpr Index kTrialProductsPerPoll = 1 << 20;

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
  Index first_row;
  Index row_starts[kTileRows];
  std::vector<Index> columns;
};

// Observers read different columns, so each starts a tile of its own, unless two fit in one.
std::vector<RowTile> tiles_of(const TrialSystem& system) {
  const Stack& matrix = system.matrix;
  const Index observers = system.skipped.size(), each = system.outputs / observers;
  const bool apart = observers > 1 && 2 * each > kTileRows;
  std::vector<RowTile> tiles;
  std::vector<char> used(matrix.columns);
  for (Index first = 0, end = apart ? matrix.rows - system.outputs : matrix.rows;
       first < matrix.rows; first = std::min(first + kTileRows, end)) {
    if (first == end) end += each;
    RowTile& tile = tiles.emplace_back();
    tile.first_row = first;
    std::fill(used.begin(), used.end(), false);
    for (int i = 0; i < kTileRows; ++i) {
      // The last row fills up a tile. What that writes, the next tile overwrites.
      const Index row = std::min(first + i, end - 1);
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
        height_(std::max(system.matrix.columns,
                         tiles.empty() ? 0 : tiles.back().first_row + kTileRows)),
        current_(strips_ * height_),
        next_(strips_ * height_),
        observers_(system.skipped.size()),
        width_(system.outputs / (observers_ * system.instants)),
        norms_(strips_),
        totals_(observers_ * strips_),
        peaks_(observers_ * strips_) {
    streams_.reserve(strips_);
    for (Index strip = 0; strip < strips_; ++strip) start(strip);
    if (system.per_trial) gather_matrices();
  }

  Moments run() {
    const Index skipped = *std::min_element(system_.skipped.begin(), system_.skipped.end());
    const Index size = (system_.steps - skipped) * system_.outputs;
    Moments moments{double(count_), Vector(size), Vector(size)};
    const Index period =
        1 + kTrialProductsPerPoll / (1 + strips_ * kStripTrials * height_ * height_);
    for (Index k = 0, next_poll = period; k < system_.steps; ++k) {
      if (k == next_poll) {
        poll_interrupt();
        next_poll += period;
      }
      feed(k);
      multiply(k);
      if (k == 0 && system_.spread.columns > 0) add_random_start();
      if (k >= skipped) tally(k, k - skipped, moments);
    }
    for (Index observer = 0; observer < observers_; ++observer) report(observer);
    return moments;
  }

 private:
  Index trial_at(Index strip, int lane) const {
    const Index place = strip * kStripTrials + lane;
    return first_ + (place < count_ ? place : 0);
  }

  StreamStrip streams_of(const Key& key, Index strip) const {
    std::array<std::uint64_t, kStripTrials> numbers;
    for (int lane = 0; lane < kStripTrials; ++lane) {
      numbers[lane] = trials_.numbers[trial_at(strip, lane)];
    }
    return {key, numbers};
  }

  void start(Index strip) {
    for (int lane = 0; lane < kStripTrials; ++lane) {
      for (Index i = 0; i < system_.order; ++i) {
        current_[strip * height_ + i].set(lane, system_.start(trial_at(strip, lane), i, 0));
      }
    }
    streams_.push_back(streams_of(trials_.key, strip));
  }

  [[gnu::noinline]] void add_random_start() {
    const Stack& spread = system_.spread;
    const auto gaussian = distribution_of(Kind::kGaussian);
    std::vector<Strip> normals(spread.columns);
    for (Index strip = 0; strip < strips_; ++strip) {
      streams_of(start_key(trials_.key), strip)
          .draw(*gaussian, spread.columns, reinterpret_cast<Lanes*>(normals.data()));
      for (int lane = 0; lane < kStripTrials; ++lane) {
        const Index trial = trial_at(strip, lane);
        for (Index i = 0; i < spread.rows; ++i) {
          Strip& entry = current_[strip * height_ + i];
          double sum = entry.get(lane);
          for (Index j = 0; j < spread.columns; ++j)
            sum += spread(trial, i, j) * normals[j].get(lane);
          entry.set(lane, sum);
        }
      }
    }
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
      streams_[strip].draw(*system_.noise, noises, reinterpret_cast<Lanes*>(input));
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
    for (const RowTile& tile : tiles_) {
      Strip* const target = next_.data() + tile.first_row;
      for (Index i = 0; i < strips; ++i) {
        multiply_tile(tile, matrices + i * stride, current + i * height, target + i * height);
      }
    }
  }

  void tally(Index k, Index row, Moments& moments) {
    const Index width = width_;
    for (Index observer = 0, output = 0; observer < observers_; ++observer) {
      for (Index instant = 0; instant < system_.instants; ++instant, output += width) {
        tally_outputs(row, output, output + width, moments);
        if (k >= system_.skipped[observer]) {
          take_norms(observer);
        } else {
          std::fill(norms_.begin(), norms_.end(), Strip{});
        }
      }
    }
  }

  // The sums are of deviations from the first trial, so a large mean cannot swamp the variance.
  void tally_outputs(Index row, Index begin, Index end, Moments& moments) {
    const Index strips = strips_, height = height_, outputs = system_.outputs;
    const Strip* errors = current_.data() + system_.matrix.rows - outputs + begin;
    Strip* const norms = norms_.data();
    for (Index i = begin; i < end; ++i, ++errors) {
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
  }

  void take_norms(Index observer) {
    const Index strips = strips_;
    Strip *const norms = norms_.data(), *const totals = totals_.data() + observer * strips;
    Strip* const peaks = peaks_.data() + observer * strips;
    for (Index strip = 0; strip < strips; ++strip) {
      for (int v = 0; v < kStripVectors; ++v) {
        const Lanes norm = std::exchange(norms[strip].vectors[v], Lanes{});
        totals[strip].vectors[v] += norm;
        peaks[strip].vectors[v] = simd::max(peaks[strip].vectors[v], norm);
      }
    }
  }

  void report(Index observer) const {
    const Index errors = (system_.steps - system_.skipped[observer]) * system_.instants;
    const Index first = observer * trials_.numbers.size() + first_;
    for (Index i = 0; i < count_; ++i) {
      const Index strip = observer * strips_ + i / kStripTrials;
      const double total = totals_[strip].get(i % kStripTrials);
      if (!std::isfinite(total)) throw AccuracyError("the sum of the squared errors overflows");
      trials_.mse[first + i] = total / errors;
      trials_.peak[first + i] = std::sqrt(peaks_[strip].get(i % kStripTrials));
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
  Unshared<Strip> current_, next_;  // `height_` rows for each strip
  const Index observers_, width_;
  // Of the squared norm of the error; the last two for each observer.
  Unshared<Strip> norms_, totals_, peaks_;
  std::vector<Strip> matrices_;
  Unshared<StreamStrip> streams_;
};

}  // namespace

Moments run_trials(const TrialSystem& system, const Trials& trials, int threads) {
  const std::vector<RowTile> tiles = tiles_of(system);
  const Index parts = (Index(trials.numbers.size()) + trials.group - 1) / trials.group;
  MomentTree tree(parts);
  parallel_for(parts, threads,
               [&](Index part, int) { tree.add(part, Group(system, tiles, trials, part).run()); });
  return tree.take_total();
}

}  // namespace obsfilt::simulation
