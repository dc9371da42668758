// Small matrices whose rows are whole registers, and their products with a sparse one.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "dense/simd.hpp"

namespace obsfilt::fitting {

using Index = std::ptrdiff_t;
using Values = std::vector<double>;

constexpr Index padded(Index count) {
  return (count + simd::kWidth - 1) / simd::kWidth * simd::kWidth;
}

// A view, which loops keep in registers. A narrow one is a single register wide.
template <bool kNarrow>
struct Rows {
  double* data;
  Index stride;

  Index width() const { return kNarrow ? simd::kWidth : stride; }
  double* operator[](Index row) const { return data + row * width(); }

  void clear(Index first, Index end) const {
    for (Index i = first * width(); i < end * width(); i += simd::kWidth) {
      simd::store(data + i, simd::Lanes{});
    }
  }

  // Arithmetic on subnormal numbers is slow, and a decaying entry can stay one for ever. Gives
  // whether anything is left from `first_column` on.
  bool flush(Index rows, Index first_column = 0) const {
    bool left = false;
    for (Index i = 0; i < rows; ++i) {
      for (double* entry = (*this)[i] + first_column; entry < (*this)[i + 1]; ++entry) {
        if (std::abs(*entry) < 1e-130) *entry = 0;
        left |= *entry != 0;
      }
    }
    return left;
  }
};

// Starts as zeros. Each row is padded to `width`.
struct RowBlock {
  RowBlock(Index rows, Index columns) : width(padded(columns)), entries(rows * width) {}

  double* operator[](Index row) { return entries.data() + row * width; }
  const double* operator[](Index row) const { return entries.data() + row * width; }

  template <bool kNarrow = false>
  Rows<kNarrow> view() {
    return {entries.data(), width};
  }

  void clear() { std::fill(entries.begin(), entries.end(), 0); }

  Index width;
  Values entries;
};

// target += factor * source, over a padded width.
inline void add_multiple(double* target, double factor, const double* source, Index width) {
  for (Index j = 0; j < width; j += simd::kWidth) {
    simd::store(target + j, simd::load(target + j) + factor * simd::load(source + j));
  }
}

inline double dot(const double* a, const double* b, Index width) {
  simd::Lanes sum{};
  for (Index j = 0; j < width; j += simd::kWidth) sum += simd::load(a + j) * simd::load(b + j);
  return simd::sum(sum);
}

template <bool kNarrow>
void transpose(Rows<kNarrow> source, Index rows, Index columns, Rows<kNarrow> target) {
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < columns; ++j) target[j][i] = source[i][j];
  }
}

class SparseRows {
 public:
  SparseRows(const double* data, Index rows, Index columns, Index row_stride, Index column_stride) {
    for (Index i = 0; i < rows; ++i) {
      for (Index j = 0; j < columns; ++j) {
        const double value = data[i * row_stride + j * column_stride];
        if (value != 0) entries_.push_back({j, value});
      }
      ends_.push_back(entries_.size());
    }
  }

  // The first `width` columns of `out` become those of this matrix times `source`.
  [[gnu::always_inline]] void multiply(Rows<true> source, Index, Rows<true> out) const {
    strip<1>(source, 0, out);
  }
  void multiply(Rows<false> source, Index width, Rows<false> out) const {
    Index j = 0;
    for (; j + 4 * simd::kWidth <= width; j += 4 * simd::kWidth) strip<4>(source, j, out);
    for (; j + 2 * simd::kWidth <= width; j += 2 * simd::kWidth) strip<2>(source, j, out);
    if (j < width) strip<1>(source, j, out);
  }

 private:
  struct Entry {
    Index column;
    double value;
  };

  template <int kRegisters, bool kNarrow>
  [[gnu::always_inline]] void strip(Rows<kNarrow> source, Index first, Rows<kNarrow> out) const {
    const Entry *const entries = entries_.data(), *entry = entries;
    double* target = out[0] + first;
    for (const Index end : ends_) {
      simd::Lanes sums[kRegisters] = {};
      for (; entry < entries + end; ++entry) {
        const double* row = source[entry->column] + first;
        for (int r = 0; r < kRegisters; ++r) {
          sums[r] += entry->value * simd::load(row + r * simd::kWidth);
        }
      }
      for (int r = 0; r < kRegisters; ++r) simd::store(target + r * simd::kWidth, sums[r]);
      target += out.width();
    }
  }

  std::vector<Entry> entries_;
  std::vector<Index> ends_;
};

}  // namespace obsfilt::fitting
