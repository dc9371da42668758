// Matrices for algorithms that are written once and run two ways: on one problem of any size, with
// `double` entries, or on several small problems at once, with one in each lane of every entry.
// No lane's result depends on the other lanes.
#pragma once

#include <cmath>
#include <cstddef>
#include <memory>
#include <type_traits>

#include "dense/inverse.hpp"
#include "dense/product.hpp"
#include "dense/simd.hpp"

namespace obsfilt::tile {

using simd::abs;
using simd::any;
using simd::Lanes;
using simd::max;
using std::abs;
inline bool any(bool truth) { return truth; }
inline double max(double a, double b) { return a > b ? a : b; }

template <class Number>
using Truth = decltype(Number{} < Number{});
template <class Number>
constexpr bool kInLanes = std::is_same_v<Number, Lanes>;
template <class Number>
constexpr Index kProblems = kInLanes<Number> ? simd::kWidth : 1;

// One problem's part of a number or a truth.
template <class Value>
auto lane(Value value, [[maybe_unused]] Index index) {
  if constexpr (std::is_arithmetic_v<Value>) {
    return value;
  } else {
    return value[index];
  }
}

// A size is an Index or, so that its loops unroll, one of these.
template <Index kSize>
using Fixed = std::integral_constant<Index, kSize>;

// A view of entries stored column after column.
template <class Number, class Rows, class Columns = Rows>
struct Tile {
  Number* data;
  Rows rows;
  Columns columns;

  Number& operator()(Index i, Index j) const { return data[i + j * rows]; }
  Number& operator[](Index i) const { return data[i]; }
  Index size() const { return rows * columns; }
};

inline Eigen::Map<Matrix> view(Tile<double, Index> a) { return {a.data, a.rows, a.columns}; }

// Hands out tiles from one block. A function that takes it by value gives its tiles back on return.
template <class Number>
struct Scratch {
  Number* next;

  template <class Rows, class Columns>
  Tile<Number, Rows, Columns> take(Rows rows, Columns columns) {
    const Tile<Number, Rows, Columns> taken{next, rows, columns};
    next += kInLanes<Number> ? taken.size() : (taken.size() + 3) / 4 * 4;
    return taken;
  }
  template <class Size>
  auto square(Size n) {
    return take(n, n);
  }
  template <class Size>
  auto column(Size n) {
    return take(n, Fixed<1>{});
  }
};

// The memory behind a Scratch, aligned for vectors and not cleared.
template <class Number>
class Block {
 public:
  explicit Block(Index entries)
      : size_((entries + kPadding) * sizeof(Number)), bytes_(new std::byte[size_]) {}

  Scratch<Number> scratch() const {
    void* start = bytes_.get();
    std::size_t space = size_;
    return {static_cast<Number*>(std::align(sizeof(Lanes), 1, start, space))};
  }

 private:
  static constexpr Index kPadding = kInLanes<Number> ? 1 : 128;
  std::size_t size_;
  std::unique_ptr<std::byte[]> bytes_;
};

template <class Source, class Target>
void copy(Source source, Target target) {
  for (Index i = 0; i < source.size(); ++i) target[i] = source[i];
}

template <class Square, class Number>
void add_to_diagonal(Square a, Number shift) {
  for (Index i = 0; i < a.rows; ++i) a(i, i) += shift;
}

// Clears the problems for which `cleared` holds.
template <class Number, class Rows, class Columns>
void clear(Tile<Number, Rows, Columns> a, Truth<Number> cleared) {
  for (Index i = 0; i < a.size(); ++i) a[i] = cleared ? Number{} : a[i];
}

inline double squared_norm(Tile<double, Index> a) { return view(a).squaredNorm(); }

template <class Size>
Lanes squared_norm(Tile<Lanes, Size> a) {
  Lanes total{};
  for (Index j = 0; j < a.columns; ++j) {
    Lanes column{};
    for (Index i = 0; i < a.rows; ++i) column += a(i, j) * a(i, j);
    total += column;
  }
  return total;
}

// What `multiply` does to c, as flags.
enum Form : unsigned {
  kAssign = 0,
  kAdd = 1,
  kSubtract = 2,
  kTransposeLeft = 4,
  kTransposeRight = 8,
  // The result is known to be symmetric, so half of it is computed.
  kSymmetric = 16,
};

void multiply_lanes(unsigned form, const Lanes* a, const Lanes* b, Lanes* c, Index rows,
                    Index columns, Index depth);

template <unsigned kForm, class Rows, class Columns, class Depth>
void multiply_unrolled(const Lanes* __restrict a, const Lanes* __restrict b, Lanes* __restrict c,
                       Rows rows, Columns columns, Depth depth) {
  const Index count = columns;
#pragma GCC unroll 4
  for (Index j = 0; j < count; ++j) {
    for (Index i = kForm & kSymmetric ? j : 0; i < rows; ++i) {
      Lanes sum = kForm & (kAdd | kSubtract) ? c[i + j * rows] : Lanes{};
      for (Index k = 0; k < depth; ++k) {
        const Lanes left = kForm & kTransposeLeft ? a[k + i * depth] : a[i + k * rows];
        const Lanes right = kForm & kTransposeRight ? b[j + k * columns] : b[k + j * depth];
        sum += (kForm & kSubtract ? -left : left) * right;
      }
      c[i + j * rows] = sum;
      if (kForm & kSymmetric) c[j + i * rows] = sum;
    }
  }
}

// c = a b, or as the flags say; c overlaps neither factor.
template <unsigned kForm = kAssign, class A, class B, class Number, class Rows, class Columns>
void multiply(A a, B b, Tile<Number, Rows, Columns> c) {
  if constexpr (kInLanes<Number>) {
    const auto depth = std::get<(kForm & kTransposeLeft) == 0>(std::pair(a.rows, a.columns));
    if constexpr (std::is_same_v<Rows, Index>) {
      multiply_lanes(kForm, a.data, b.data, c.data, c.rows, c.columns, depth);
    } else {
      multiply_unrolled<kForm>(a.data, b.data, c.data, c.rows, c.columns, depth);
    }
  } else {
    (kForm & kSymmetric ? symmetric_gemm : gemm)(
        kForm & kSubtract ? -1 : 1, view(a), kForm & kTransposeLeft ? Op::kTransposed : Op::kPlain,
        view(b), kForm & kTransposeRight ? Op::kTransposed : Op::kPlain,
        kForm & (kAdd | kSubtract) ? 1 : 0, view(c));
  }
}

// One step of Gauss-Jordan inversion in place, on pivot (k, k).
template <class Size>
void eliminate(Tile<Lanes, Size> a, Index k) {
  const Lanes reciprocal = 1 / a(k, k);
  for (Index j = 0; j < a.rows; ++j) {
    if (j == k) continue;
    const Lanes entry = a(k, j) * reciprocal;
    for (Index i = 0; i < a.rows; ++i) a(i, j) -= a(i, k) * entry;
    a(k, j) = entry;
  }
  for (Index i = 0; i < a.rows; ++i) a(i, k) *= -reciprocal;
  a(k, k) = reciprocal;
}

// Inverts in place a matrix whose diagonal should offer sound pivots. Lanes take that on trust,
// since exchanging their rows costs more than the elimination; the caller checks its result.
inline void invert_unpivoted(Tile<double, Index> a) { obsfilt::invert(view(a)); }

template <class Size>
void invert_unpivoted(Tile<Lanes, Size> a) {
  const Index order = a.rows;
#pragma GCC unroll 4
  for (Index k = 0; k < order; ++k) eliminate(a, k);
}

// The largest order that `invert` takes in lanes.
constexpr Index kMostPivoted = 16;

// Gives the determinant, but for its sign.
Lanes invert_lanes(Tile<Lanes, Index> a);

inline void invert(Tile<double, Index> a) { obsfilt::invert(view(a)); }

template <class Size>
void invert(Tile<Lanes, Size> a) {
  invert_lanes({a.data, a.rows, a.columns});
}

// The geometric mean of the moduli of the eigenvalues. It may overwrite a.
double mean_modulus(Tile<double, Index> a);
Lanes mean_modulus(Tile<Lanes, Index> a);

}  // namespace obsfilt::tile
