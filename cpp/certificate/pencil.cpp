#include "certificate/pencil.hpp"

#include <algorithm>

#include "dense/algebra.hpp"
#include "dense/graphs.hpp"
#include "runtime/parallel.hpp"

namespace obsfilt::certificate {
namespace {

// Clears the rows that are only rounding, in the coefficients from `first` on.
void drop_rounding(Polynomial& polynomial, std::size_t first, double rounding) {
  for (std::size_t k = first; k < polynomial.size(); ++k) {
    const Dense sizes = row_largest(polynomial[k]);
    for (Index i = 0; i < sizes.rows(); ++i) {
      if (!(sizes[i] > rounding)) polynomial[k].row(i).fill(0);
    }
  }
}

Polynomial trimmed(Polynomial polynomial, std::size_t least) {
  while (polynomial.size() > least && is_zero(polynomial.back())) polynomial.pop_back();
  return polynomial;
}

// A table with the rows (dynamic, algebraic, output) and the columns (state, free, v, q v, ...).
class Equations {
 public:
  Equations(const Dense& e, const DenseSystem& s, double tol)
      : size_(std::max(1.0, size_of({s.a, e}))), tol_(tol), inputs_(s.b.cols()) {
    const auto [left, values, right] = split(e);
    states_ = values.rows();
    free_ = e.cols() - states_;
    algebraic_ = e.rows() - states_;
    table_ = vstack({left.t() * hstack({s.a * right, s.b}), hstack({s.c * right, s.d})});
    table_.top(states_).assign(table_.top(states_) / values);
    start_ = right.left(states_).t();
    constraints_ = zeros(0, inputs_);
  }

  Solution solve() {
    for (solve_for_free(); algebraic_ > 0; solve_for_free()) solve_for_states();
    return solution();
  }

 private:
  struct Pivots {
    Dense rows, rotation;
  };

  // The full singular vectors of a block, and those of its values that are not rounding.
  SingularValues split(const Dense& block) const {
    SingularValues parts = full_svd(block);
    Index rank = 0;
    while (rank < parts.values.rows() && parts.values[rank] > tol_ * size_) ++rank;
    parts.values = parts.values.top(rank);
    return parts;
  }

  // Rotates until the first algebraic rows see just the first of `columns`, one each. Gives those
  // rows, scaled to unit pivots.
  Pivots compress_algebraic(Span columns) {
    const Dense rows = table_.rows({states_, algebraic_});
    const auto [left, values, right] = split(rows.cols(columns));
    rows.assign(left.t() * rows);
    table_.cols(columns).assign(table_.cols(columns) * right);
    rows.cols(columns).fill(0);
    const Dense pivots = rows.top(values.rows()) / values;
    pivots.beyond(columns.start).diagonal().fill(1);
    return {pivots, right};
  }

  // Eliminates the columns that `pivots` solve for, and drops the leading algebraic rows.
  void substitute(const Dense& pivots, Index first_column, Index solved_rows) {
    const Span columns{first_column, pivots.rows()};
    const Dense table = without_rows(table_, {states_, solved_rows});
    table_ = without_cols(table - table.cols(columns) * pivots, columns);
    algebraic_ -= solved_rows;
  }

  // Uses up the algebraic rows that see a free variable.
  void solve_for_free() {
    poll_interrupt();
    const Dense pivots = compress_algebraic({states_, free_}).rows;
    substitute(pivots, states_, pivots.rows());
    free_ -= pivots.rows();
  }

  // Uses up the other algebraic rows; the equation of a state so fixed becomes algebraic.
  void solve_for_states() {
    table_ = padded(table_, 0, inputs_);
    const auto [pivots, rotation] = compress_algebraic({0, states_});
    const Index fixed = pivots.rows(), first_input = states_ + free_;
    const Dense unused = table_.rows({states_ + fixed, algebraic_ - fixed}).beyond(first_input);
    constraints_ = vstack({padded(constraints_, 0, inputs_), unused});
    table_.top(states_).assign(rotation.t() * table_.top(states_));
    start_ = (rotation.t() * start_).below(fixed);
    const Dense advanced = table_.top(fixed).beyond(first_input + inputs_);
    advanced.add(pivots.cols({first_input, advanced.cols()}));
    substitute(pivots, 0, algebraic_);
    table_.top(states_).assign(vstack({table_.rows({fixed, states_ - fixed}), table_.top(fixed)}));
    states_ -= fixed;
    algebraic_ = fixed;
  }

  // The coefficients, without the advances that are only rounding.
  Polynomial polynomial(const Dense& columns, double size) const {
    Polynomial found{columns.left(inputs_).copy()};
    for (Index first = inputs_; first < columns.cols(); first += inputs_) {
      found.push_back(columns.cols({first, inputs_}).copy());
    }
    drop_rounding(found, 1, tol_ * size);
    return found;
  }

  // Moves the advances from the state equation to the outputs, by Horner's rule.
  Solution solution() const {
    const Span x{0, states_}, f = x.next(free_);
    const Dense upper = table_.top(states_), lower = table_.below(states_);
    const Dense a = upper.cols(x), c = lower.cols(x);
    const double size = std::max(size_, size_of(table_.beyond(f.end())));
    Polynomial b = polynomial(upper.beyond(f.end()), size);
    Polynomial d = polynomial(lower.beyond(f.end()), size);
    for (std::size_t degree = b.size() - 1; degree > 0; --degree) {
      b[degree - 1].add(a * b[degree]);
      d[degree - 1].add(c * b[degree]);
    }
    drop_rounding(d, 1, tol_ * size);

    Polynomial constraints = polynomial(constraints_, size);
    drop_rounding(constraints, 0, tol_ * size);
    const Indices used = indices_where(nonzero_rows(hstack(constraints)));
    for (Dense& coefficient : constraints) coefficient = take_rows(coefficient, used) / size;
    return {a,
            b[0],
            upper.cols(f),
            c,
            lower.cols(f),
            trimmed(d, 1),
            trimmed(constraints, 1),
            start_,
            trimmed({b.begin() + 1, b.end()}, 0)};
  }

  double size_, tol_;
  Index inputs_, states_, free_, algebraic_;
  Dense table_, start_, constraints_;
};

}  // namespace

Solution solve_pencil(const Dense& e, const DenseSystem& system, double tol) {
  return Equations(e, system, tol).solve();
}

ProperSystem with_registers(const Solution& s) {
  const Index states = s.a.rows(), inputs = s.b.cols(), free = s.bf.cols();
  const Index lead = std::max(s.d.size() - 1, s.lift.size()), order = states + lead * inputs;
  const Dense dynamics = padded(hstack({s.a, s.b}), lead * inputs, lead * inputs + free);
  dynamics.top(states).beyond(order + inputs).assign(s.bf);
  dynamics.below(states).beyond(states + inputs).diagonal().fill(1);
  const Dense through = padded(hstack(s.d), 0, (lead + 1 - s.d.size()) * inputs);
  const Dense output = hstack({s.c, through, s.df});
  ProperSystem proper{
      {dynamics.left(order), dynamics.beyond(order), output.left(order), output.beyond(order)}, {}};
  for (Index advance = 0; advance < lead; ++advance) {
    const Dense gains = padded(eye(order, inputs, -states - advance * inputs), 0, free);
    if (advance < Index(s.lift.size())) gains.top(states).left(inputs).subtract(s.lift[advance]);
    proper.preload.push_back(gains);
  }
  return proper;
}

}  // namespace obsfilt::certificate
