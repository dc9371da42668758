// The storage of a Dense, its views, and the matrices that are put together from others.
#include "dense/dense.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <new>
#include <stdexcept>

namespace obsfilt {

struct alignas(16) Dense::Storage {
  Index owners;
  int size_class;
};

namespace {

// A design makes thousands of small temporaries, so each thread keeps the blocks that it has freed,
// in sizes that double from 8 entries up. The sanitizers need to see every block go.
#if defined(__SANITIZE_ADDRESS__)
constexpr int kSizeClasses = 0;
#else
constexpr int kSizeClasses = 12;
#endif
constexpr int kMostSpares = 24;

struct Spares {
  void* blocks[kSizeClasses + 1][kMostSpares];
  int counts[kSizeClasses + 1];

  ~Spares() {
    for (int size_class = 0; size_class < kSizeClasses; ++size_class) {
      while (counts[size_class] > 0) std::free(blocks[size_class][--counts[size_class]]);
    }
  }
};
thread_local Spares spares;

void require_fit(bool fits) {
  if (!fits) throw std::logic_error("obsfilt: the shapes of two matrices in the core do not fit");
}

Dense side_by_side(const Dense* first, const Dense* end) {
  require_fit(first != end);
  Index columns = 0;
  for (const Dense* part = first; part != end; ++part) columns += part->cols();
  const Dense whole(first->rows(), columns);
  for (Span span; first != end; ++first) whole.cols(span = span.next(first->cols())).assign(*first);
  return whole;
}

Dense one_below_another(const Dense* first, const Dense* end) {
  require_fit(first != end);
  Index rows = 0;
  for (const Dense* part = first; part != end; ++part) rows += part->rows();
  const Dense whole(rows, first->cols());
  for (Span span; first != end; ++first) whole.rows(span = span.next(first->rows())).assign(*first);
  return whole;
}

template <class Update>
void update(const Dense& target, const Dense& source, const Update& change) {
  require_fit(target.rows() == source.rows() && target.cols() == source.cols());
  const bool flat = target.is_packed() && source.is_packed();
  const Index rows = flat ? target.size() : target.rows(), columns = flat ? 1 : target.cols();
  const Index to_step = flat ? 1 : target.down(), from_step = flat ? 1 : source.down();
  for (Index j = 0; j < columns && rows > 0; ++j) {
    double* __restrict to = &target(0, j);
    const double* __restrict from = &source(0, j);
    if (to_step == 1 && from_step == 1 && rows >= 16) {
      for (Index i = 0; i < rows; ++i) change(to[i], from[i]);
    } else {
      for (Index i = 0; i < rows; ++i) change(to[i * to_step], from[i * from_step]);
    }
  }
}

}  // namespace

Dense::Dense(Index rows, Index columns) : rows_(rows), cols_(columns), across_(rows) {
  require_fit(rows >= 0 && columns >= 0);
  if (empty()) return;
  const int size_class = size() <= 8 ? 0 : 61 - __builtin_clzll(size() - 1);
  void* block = nullptr;
  if (size_class < kSizeClasses) {
    Spares& own = spares;
    if (own.counts[size_class] > 0) block = own.blocks[size_class][--own.counts[size_class]];
  }
  const Index room = size_class < kSizeClasses ? Index{8} << size_class : size();
  if (block == nullptr) block = std::malloc(sizeof(Storage) + room * sizeof(double));
  if (block == nullptr) throw std::bad_alloc();
  storage_ = new (block) Storage{1, size_class};
  data_ = reinterpret_cast<double*>(storage_ + 1);
}

Dense Dense::borrowed(const double* data, Index rows, Index columns, Index down, Index across) {
  Dense view;
  view.data_ = const_cast<double*>(data);
  view.rows_ = rows;
  view.cols_ = columns;
  view.down_ = down;
  view.across_ = across;
  return view;
}

Dense::Dense(const Dense& other) noexcept
    : data_(other.data_),
      rows_(other.rows_),
      cols_(other.cols_),
      down_(other.down_),
      across_(other.across_),
      storage_(other.storage_) {
  if (storage_ != nullptr) ++storage_->owners;
}

Dense& Dense::operator=(const Dense& other) noexcept {
  Dense kept(other);
  std::swap(storage_, kept.storage_);
  data_ = kept.data_;
  rows_ = kept.rows_;
  cols_ = kept.cols_;
  down_ = kept.down_;
  across_ = kept.across_;
  return *this;
}

// Not inlined, since GCC would then take two views of one block for a use after its release.
[[gnu::noinline]] Dense::~Dense() {
  if (storage_ == nullptr || --storage_->owners > 0) return;
  if (const int size_class = storage_->size_class; size_class < kSizeClasses) {
    Spares& own = spares;
    if (own.counts[size_class] < kMostSpares) {
      own.blocks[size_class][own.counts[size_class]++] = storage_;
      return;
    }
  }
  std::free(storage_);
}

Dense Dense::t() const {
  Dense view(*this);
  std::swap(view.rows_, view.cols_);
  std::swap(view.down_, view.across_);
  return view;
}

Dense Dense::block(Span rows, Span columns) const {
  require_fit((rows.start | rows.count | columns.start | columns.count) >= 0 &&
              rows.end() <= rows_ && columns.end() <= cols_);
  Dense view(*this);
  view.rows_ = rows.count;
  view.cols_ = columns.count;
  if (!view.empty()) view.data_ = &(*this)(rows.start, columns.start);
  return view;
}

Dense Dense::rows(Span span) const { return block(span, {0, cols_}); }
Dense Dense::cols(Span span) const { return block({0, rows_}, span); }
Dense Dense::row(Index i) const { return rows({i, 1}); }
Dense Dense::col(Index j) const { return cols({j, 1}); }
Dense Dense::top(Index count) const { return rows({0, count}); }
Dense Dense::below(Index count) const { return rows({count, rows_ - count}); }
Dense Dense::left(Index count) const { return cols({0, count}); }
Dense Dense::beyond(Index count) const { return cols({count, cols_ - count}); }

Dense Dense::diagonal() const {
  Dense view(*this);
  view.rows_ = std::min(rows_, cols_);
  view.cols_ = 1;
  view.down_ = down_ + across_;
  return view;
}

Dense Dense::copy() const {
  const Dense own(rows_, cols_);
  own.assign(*this);
  return own;
}

void Dense::assign(const Dense& other) const {
  update(*this, other, [](double& to, double from) { to = from; });
}

void Dense::add(const Dense& other) const {
  update(*this, other, [](double& to, double from) { to += from; });
}

void Dense::subtract(const Dense& other) const {
  update(*this, other, [](double& to, double from) { to -= from; });
}

void Dense::fill(double value) const {
  if (is_packed()) return void(std::fill_n(data_, size(), value));
  for (Index j = 0; j < cols_; ++j) {
    for (Index i = 0; i < rows_; ++i) (*this)(i, j) = value;
  }
}

Dense filled(Index rows, Index columns, double value) {
  const Dense m(rows, columns);
  m.fill(value);
  return m;
}

Dense zeros(Index rows, Index columns) { return filled(rows, columns, 0); }

Dense identity(Index order) { return eye(order, order); }

Dense eye(Index rows, Index columns, Index offset) {
  const Dense m = zeros(rows, columns);
  for (Index i = std::max<Index>(0, -offset); i < rows && i + offset < columns; ++i) {
    m(i, i + offset) = 1;
  }
  return m;
}

Dense diagonal_matrix(const Dense& vector) {
  const Dense m = zeros(vector.rows(), vector.rows());
  m.diagonal().assign(vector);
  return m;
}

Dense uneven_weights(Index count) {
  const Dense weights(count, 1);
  for (Index i = 0; i < count; ++i) {
    const double wave = std::sin(double(i) * i + 1);
    weights[i] = std::copysign(0.75, wave) + wave / 2;
  }
  return weights;
}

Dense hstack(std::initializer_list<Dense> parts) {
  return side_by_side(parts.begin(), parts.end());
}

Dense hstack(const std::vector<Dense>& parts) {
  return side_by_side(parts.data(), parts.data() + parts.size());
}

Dense vstack(std::initializer_list<Dense> parts) {
  return one_below_another(parts.begin(), parts.end());
}

Dense vstack(const std::vector<Dense>& parts) {
  return one_below_another(parts.data(), parts.data() + parts.size());
}

Dense block_diagonal(const Dense& first, const Dense& second) {
  const Dense whole = padded(first, second.rows(), second.cols());
  whole.below(first.rows()).beyond(first.cols()).assign(second);
  return whole;
}

Dense padded(const Dense& m, Index rows, Index columns) {
  const Dense whole = zeros(m.rows() + rows, m.cols() + columns);
  whole.block({0, m.rows()}, {0, m.cols()}).assign(m);
  return whole;
}

Dense take_rows(const Dense& m, const Indices& rows) {
  const Dense taken(rows.size(), m.cols());
  for (Index j = 0; j < m.cols(); ++j) {
    for (Index i = 0; i < taken.rows(); ++i) taken(i, j) = m(rows[i], j);
  }
  return taken;
}

Dense take_cols(const Dense& m, const Indices& columns) {
  const Dense taken(m.rows(), columns.size());
  for (Index j = 0; j < taken.cols(); ++j) {
    for (Index i = 0; i < m.rows(); ++i) taken(i, j) = m(i, columns[j]);
  }
  return taken;
}

Dense without_rows(const Dense& m, Span rows) {
  return vstack({m.top(rows.start), m.below(rows.end())});
}

Dense without_cols(const Dense& m, Span columns) {
  return hstack({m.left(columns.start), m.beyond(columns.end())});
}

Indices indices_of(Span span) {
  Indices indices(span.count);
  for (Index i = 0; i < span.count; ++i) indices[i] = span.start + i;
  return indices;
}

Indices indices_where(const Chosen& chosen, bool value) {
  Indices indices;
  indices.reserve(chosen.size());
  for (std::size_t i = 0; i < chosen.size(); ++i) {
    if (chosen[i] == value) indices.push_back(i);
  }
  return indices;
}

}  // namespace obsfilt
