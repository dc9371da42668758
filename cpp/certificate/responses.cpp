#include "certificate/responses.hpp"

#include <algorithm>
#include <cmath>

#include "dense/graphs.hpp"
#include "dense/simd.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt::certificate {
namespace {

using simd::kWidth;
using simd::Lanes;

// One complex number for each lane.
struct Values {
  Lanes re, im;

  Lanes taxicab() const { return simd::abs(re) + simd::abs(im); }
  Values operator*(const Values& z) const { return {re * z.re - im * z.im, re * z.im + im * z.re}; }
  Values operator-(const Values& z) const { return {re - z.re, im - z.im}; }
  Values operator+(const Values& z) const { return {re + z.re, im + z.im}; }

  Values reciprocal() const {
    const Lanes scale = 1 / taxicab(), x = re * scale, y = im * scale;
    const Lanes factor = scale / (x * x + y * y);
    return {x * factor, -y * factor};
  }
};

Values select(simd::Mask first, const Values& a, const Values& b) {
  return {first ? a.re : b.re, first ? a.im : b.im};
}

// a, with its states in `order`, is l h inv(l). Below the subdiagonal of h, entry (i, k) is entry
// (i, k + 1) of the unit lower triangular l.
struct Hessenberg {
  Dense h;
  Indices order;
};

Hessenberg to_hessenberg(const Dense& a, double shift) {
  Indices order;
  for (const Indices& block : ordered_blocks(a))
    order.insert(order.end(), block.begin(), block.end());
  const Dense h = shifted(take_rows(take_cols(a, order), order), -shift);
  const Index n = h.rows();
  for (Index k = 1; k + 1 < n; ++k) {
    if (k % 64 == 0) poll_interrupt();
    double* const factors = &h(0, k - 1);
    const Index best =
        std::max_element(factors + k, factors + n,
                         [](double x, double y) { return std::abs(x) < std::abs(y); }) -
        factors;
    if (factors[best] == 0) continue;
    if (best != k) {
      std::swap(order[k], order[best]);
      for (Index j = 0; j < n; ++j) std::swap(h(k, j), h(best, j));
      std::swap_ranges(&h(0, k), &h(0, k) + n, &h(0, best));
    }
    for (Index i = k + 1; i < n; ++i) factors[i] /= factors[k];
    for (Index j = k; j < n; ++j) {
      double* __restrict column = &h(0, j);
      const double entry = column[k];
      for (Index i = k + 1; i < n; ++i) column[i] -= factors[i] * entry;
    }
    double* __restrict target = &h(0, k);
    for (Index j = k + 1; j < n; ++j) {
      const double factor = factors[j], *column = &h(0, j);
      for (Index i = 0; i < n; ++i) target[i] += factor * column[i];
    }
  }
  return {h, order};
}

// Multiplies x by l, or by its inverse.
void apply_similarity(const Dense& h, bool inverted, Values* x) {
  const Index n = h.rows();
  for (Index step = 1; step + 1 < n; ++step) {
    const Index k = inverted ? step : n - 1 - step;
    const double* factors = &h(0, k - 1);
    const Values source = inverted ? Values{-x[k].re, -x[k].im} : x[k];
    for (Index i = k + 1; i < n; ++i)
      x[i] = x[i] + Values{factors[i] * source.re, factors[i] * source.im};
  }
}

// What the elimination in column k did.
struct Step {
  Values multiplier;
  simd::Mask exchanged;
};

// Solves (point I - h) x = b in place, for `count` columns of n entries.
void solve_shifted(const Dense& h, Values point, Index count, Values* x) {
  const Index n = h.rows();
  const auto entry = [&](Index i, Index j) {
    const Values value{simd::broadcast(-h(i, j)), Lanes{}};
    return i == j ? value + point : value;
  };
  std::vector<Values> columns(2 * n);
  std::vector<Step> steps(n);
  Values *const open = columns.data(), *const finished = open + n;
  for (Index i = 0; i < n; ++i) open[i] = entry(i, n - 1);
  for (Index k = n - 1; k > 0; --k) {
    const Values below = entry(k, k - 1);
    const simd::Mask exchanged = below.taxicab() > open[k].taxicab();
    const Values inverse = select(exchanged, below, open[k]).reciprocal();
    const Values multiplier = select(exchanged, open[k], below) * inverse;
    steps[k] = {multiplier, exchanged};
    for (Index i = 0; i < k; ++i) {
      const Values next = entry(i, k - 1);
      finished[i] = select(exchanged, next, open[i]);
      open[i] = select(exchanged, open[i], next) - multiplier * finished[i];
    }
    for (Values* b = x; b != x + count * n; b += n) {
      const Values known = b[k] = b[k] * inverse;
      for (Index i = 0; i < k; ++i) b[i] = b[i] - known * finished[i];
    }
  }
  const Values inverse = open[0].reciprocal();
  for (Values* b = x; b != x + count * n; b += n) {
    Values carried = b[0] * inverse;
    for (Index k = 1; k < n; ++k) {
      const Values of_pivot = b[k] - steps[k].multiplier * carried;
      b[k - 1] = select(steps[k].exchanged, of_pivot, carried);
      carried = select(steps[k].exchanged, carried, of_pivot);
    }
    b[n - 1] = carried;
  }
}

}  // namespace

Modes in_whole_registers(Modes points) {
  points.resize((points.size() + kWidth - 1) / kWidth * kWidth, Complex(points.back()));
  return points;
}

Dense at_each_point(const Dense& m, const Modes& points) {
  Indices repeated(m.cols() * points.size());
  for (std::size_t k = 0; k < repeated.size(); ++k) repeated[k] = k / points.size();
  return take_cols(m, repeated);
}

Response responses(const Dense& a, bool discrete, const Modes& points, const Response& b) {
  const Index n = a.rows(), total = points.size(), count = b.re.cols() / total;
  const Response result{Dense(n, b.re.cols()), Dense(n, b.re.cols())};
  if (result.re.empty()) return result;
  const double shift = discrete ? 1 : 0;
  const Hessenberg form = to_hessenberg(a, shift);
  std::vector<Values> x(count * n);
  for (Index first = 0; first < total; first += kWidth) {
    if (n > 64) poll_interrupt();
    const auto for_each_entry = [&](const auto& visit) {
      for (Index j = 0; j < count; ++j) {
        for (Index i = 0; i < n; ++i) {
          for (int lane = 0; lane < kWidth; ++lane) {
            visit(x[j * n + i], lane, form.order[i], j * total + first + lane);
          }
        }
      }
    };
    Values point{};
    for (int lane = 0; lane < kWidth; ++lane) {
      point.re[lane] = points[first + lane].real() - shift;
      point.im[lane] = points[first + lane].imag();
    }
    for_each_entry([&](Values& value, int lane, Index row, Index column) {
      value.re[lane] = b.re(row, column);
      value.im[lane] = b.im(row, column);
    });
    for (Index j = 0; j < count; ++j) apply_similarity(form.h, true, &x[j * n]);
    solve_shifted(form.h, point, count, x.data());
    for (Index j = 0; j < count; ++j) apply_similarity(form.h, false, &x[j * n]);
    for_each_entry([&](Values& value, int lane, Index row, Index column) {
      result.re(row, column) = value.re[lane];
      result.im(row, column) = value.im[lane];
    });
  }
  return result;
}

}  // namespace obsfilt::certificate
