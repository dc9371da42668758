#include "certificate/resolvent.hpp"

#include <algorithm>
#include <cmath>

#include "dense/graphs.hpp"
#include "dense/lapack.hpp"
#include "dense/simd.hpp"
#include "model/plant.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt::certificate {
namespace {

using simd::kWidth;

// Radians per sample, or per unit of the plant's and the observer's own time.
constexpr double kLowestFrequency = 1.07e-6, kHighestFrequency = 2.93;
constexpr int kFrequencies = 14;
// Beyond this order LAPACK's blocked elimination is the faster.
constexpr Index kLargestUnblocked = 96;

// A complex table, row after row. Each row has room for whole vectors.
class Rows {
 public:
  Rows(Index count, Index width)
      : width_((width + kWidth - 1) / kWidth * kWidth), entries_(zeros(2 * width_, count)) {}

  double* re(Index row) const { return &entries_(0, row); }
  double* im(Index row) const { return &entries_(width_, row); }
  Complex at(Index row, Index column) const { return {re(row)[column], im(row)[column]}; }
  Response view() const { return {entries_.top(width_).t(), entries_.below(width_).t()}; }

  void swap(Index i, Index j) const { std::swap_ranges(re(i), re(i) + 2 * width_, re(j)); }

  // Both start at the vector that holds the column `first`.
  void subtract(Index target, Complex factor, Index source, Index first) const {
    const double c = factor.real(), s = factor.imag();
    double *to_re = re(target), *to_im = im(target);
    const double *from_re = re(source), *from_im = im(source);
    for (Index j = first / kWidth * kWidth, end = width_; j < end; j += kWidth) {
      const simd::Lanes x = simd::load(from_re + j), y = simd::load(from_im + j);
      simd::store(to_re + j, simd::load(to_re + j) - c * x + s * y);
      simd::store(to_im + j, simd::load(to_im + j) - c * y - s * x);
    }
  }

  void scale(Index row, Complex factor, Index first) const {
    for (Index j = first / kWidth * kWidth; j < width_; j += kWidth) {
      const simd::Lanes x = simd::load(re(row) + j), y = simd::load(im(row) + j);
      simd::store(re(row) + j, factor.real() * x - factor.imag() * y);
      simd::store(im(row) + j, factor.real() * y + factor.imag() * x);
    }
  }

 private:
  Index width_;
  Dense entries_;
};

double taxicab(Complex z) { return std::abs(z.real()) + std::abs(z.imag()); }

Complex reciprocal(Complex z) {
  const double scale = 1 / taxicab(z), x = z.real() * scale, y = z.imag() * scale;
  const double factor = scale / (x * x + y * y);
  return {x * factor, -y * factor};
}

// Gauss's elimination with row pivoting on [m, b], where b starts at the column `first`, which
// begins a vector. What it leaves below the diagonal is never read.
void eliminate(const Rows& table, Index n, Index first) {
  for (Index k = 0; k < n; ++k) {
    Index best = k;
    for (Index i = k + 1; i < n; ++i) {
      if (taxicab(table.at(i, k)) > taxicab(table.at(best, k))) best = i;
    }
    if (best != k) table.swap(k, best);
    table.scale(k, reciprocal(table.at(k, k)), k + 1);
    for (Index i = k + 1; i < n; ++i) {
      if (const Complex entry = table.at(i, k); entry != 0.0) table.subtract(i, entry, k, k + 1);
    }
  }
  for (Index k = n - 1; k > 0; --k) {
    for (Index i = 0; i < k; ++i) {
      if (const Complex entry = table.at(i, k); entry != 0.0) table.subtract(i, entry, k, first);
    }
  }
}

Response solve_by_lapack(const Dense& negated, Complex point, const Response& b) {
  static const lapack::Routine zgetrf("zgetrf"), zgetrs("zgetrs");
  const int n = negated.rows(), count = b.re.cols();
  const Dense factors = zeros(2 * n, n), x(2 * n, count);
  const auto parts = [](const Dense& m) {
    return Response{Dense::borrowed(m.data(), m.rows() / 2, m.cols(), 2, m.rows()),
                    Dense::borrowed(m.data() + 1, m.rows() / 2, m.cols(), 2, m.rows())};
  };
  parts(factors).re.assign(shifted(negated, point.real()));
  parts(factors).im.diagonal().fill(point.imag());
  parts(x).re.assign(b.re);
  parts(x).im.assign(b.im);
  std::vector<int> pivots(n);
  int info = 0;
  zgetrf(&n, &n, factors.data(), &n, pivots.data(), &info);
  zgetrs("N", &n, &count, factors.data(), &n, pivots.data(), x.data(), &n, &info);
  return {parts(x).re.copy(), parts(x).im.copy()};
}

}  // namespace

Response as_response(const Dense& m, Complex factor) {
  return {m * factor.real(), m * factor.imag()};
}

Response operator*(const Dense& a, const Response& b) { return {a * b.re, a * b.im}; }

Response operator*(const Response& a, const Dense& b) { return {a.re * b, a.im * b}; }

Response operator*(const Response& a, const Response& b) {
  const Response product = a.re * b, crossed = a.im * b;
  product.re.subtract(crossed.im);
  product.im.add(crossed.re);
  return product;
}

Response operator+(const Response& a, const Dense& b) { return {a.re + b, a.im}; }

Response operator+(const Response& a, const Response& b) { return {a.re + b.re, a.im + b.im}; }

Response operator-(const Response& a, const Response& b) { return {a.re - b.re, a.im - b.im}; }

Dense magnitudes(const Response& m) {
  const Dense sizes = sqrt(m.re % m.re + m.im % m.im);
  for (Index j = 0; j < sizes.cols(); ++j) {
    for (Index i = 0; i < sizes.rows(); ++i) {
      const bool in_range = sizes(i, j) > 1e-150 && sizes(i, j) < 1e150;
      if (!in_range && (m.re(i, j) != 0 || m.im(i, j) != 0)) {
        sizes(i, j) = std::hypot(m.re(i, j), m.im(i, j));
      }
    }
  }
  return sizes;
}

Modes test_points(const Dense& first, const Dense& second, bool discrete) {
  const auto spread = [](double low, double high, bool on_circle) {
    Modes points(kFrequencies);
    for (int k = 0; k < kFrequencies; ++k) {
      const double frequency = low * std::pow(high / low, k / (kFrequencies - 1.0));
      points[k] = on_circle ? std::polar(1.0, frequency) : Complex(0, frequency);
    }
    return points;
  };
  static const Modes on_circle = spread(kLowestFrequency, kHighestFrequency, true);
  if (discrete) return on_circle;
  const double one = natural_speed(first), other = natural_speed(second);
  const double fastest = one + other > 0 ? std::max(one, other) : 1;
  const double slowest = one > 0 && other > 0 ? std::min(one, other) : fastest;
  return spread(kLowestFrequency * slowest, kHighestFrequency * fastest, false);
}

Resolvent::Resolvent(const Dense& a) {
  for (const Indices& block : ordered_blocks(a)) {
    order_.insert(order_.end(), block.begin(), block.end());
  }
  negated_ = (-take_rows(take_cols(a, order_), order_).t()).t();
}

Response Resolvent::times(Complex point, const Response& b) const {
  const Index n = negated_.rows(), count = b.re.cols();
  const Response x{Dense(n, count), Dense(n, count)};
  if (x.re.empty()) return x;
  if (n > 16) poll_interrupt();
  Response solved;
  if (n > kLargestUnblocked) {
    solved = solve_by_lapack(negated_, point, {take_rows(b.re, order_), take_rows(b.im, order_)});
  } else {
    const Index first = (n + kWidth - 1) / kWidth * kWidth;
    const Rows table(n, first + count);
    for (Index i = 0; i < n; ++i) {
      std::copy_n(&negated_(i, 0), n, table.re(i));
      table.re(i)[i] += point.real();
      table.im(i)[i] = point.imag();
      for (Index j = 0; j < count; ++j) {
        table.re(i)[first + j] = b.re(order_[i], j);
        table.im(i)[first + j] = b.im(order_[i], j);
      }
    }
    eliminate(table, n, first);
    solved = table.view().cols({first, count});
  }
  for (Index j = 0; j < count; ++j) {
    for (Index i = 0; i < n; ++i) {
      x.re(order_[i], j) = solved.re(i, j);
      x.im(order_[i], j) = solved.im(i, j);
    }
  }
  return x;
}

}  // namespace obsfilt::certificate
