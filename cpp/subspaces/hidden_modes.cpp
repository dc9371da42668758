// A staircase multiplies its rounding errors at every step, so after many steps a hidden mode looks
// seen. Here each suspect group of modes is moved to the front of a Schur form, where a short
// staircase decides on it alone.
#include "subspaces/hidden_modes.hpp"

#include <cmath>
#include <complex>
#include <utility>
#include <vector>

#include "dense/decompositions.hpp"
#include "dense/lapack.hpp"
#include "runtime/errors.hpp"
#include "runtime/parallel.hpp"
#include "runtime/tolerances.hpp"
#include "subspaces/staircase.hpp"

namespace obsfilt::subspaces {
namespace {

constexpr int kMostRounds = 4;
constexpr int kNoGroup = -1;

// The group of each position on the diagonal of the Schur form.
using Groups = std::vector<int>;

class Sieve {
 public:
  Sieve(const SystemMatrix& system, RankRule& rule)
      : form_(schur(system.table.topRows(system.states))),
        c_(system.table.bottomRows(system.outputs())),
        rule_(rule),
        n_(system.states) {}

  Split run() {
    for (int round = 0; round < kMostRounds; ++round) {
      const Index at_start = hidden_;
      sift(faint_modes());
      sift(clusters());
      if (hidden_ == at_start) break;
      // With those modes out of the way, a staircase may reach chains that have no good
      // eigenvector.
      if (!take_hidden_part(n_)) break;
    }
    return {std::move(form_.u), hidden_};
  }

 private:
  Groups faint_modes() {
    Groups groups(n_, kNoGroup);
    const int left = n_ - hidden_, lda = n_, one = 1;
    if (left == 0) return groups;
    static const lapack::Routine dtrevc("dtrevc");
    Matrix vectors(left, left);
    Vector work(3 * left);
    int unused = 0, count = 0, info = 0;
    dtrevc("R", "A", &unused, &left, &form_.t(hidden_, hidden_), &lda, work.data(), &one,
           vectors.data(), &left, &left, &count, work.data(), &info);
    const Matrix seen = times(times(c_, form_.u.rightCols(left)), vectors);
    for (Index j = 0, width = 1; j < left; j += width) {
      width = j + 1 < left && form_.t(hidden_ + j + 1, hidden_ + j) != 0 ? 2 : 1;
      const double visibility =
          seen.middleCols(j, width).norm() / vectors.middleCols(j, width).norm();
      if (visibility < tolerances::kSuspectFactor * rule_.tolerance) {
        std::fill_n(groups.begin() + hidden_ + j, width, j);
      } else {
        rule_.keeps(visibility, rule_.tolerance);
      }
    }
    return groups;
  }

  Groups clusters() const {
    Groups groups(n_, kNoGroup);
    if (n_ - hidden_ < 2) return groups;
    ComplexVector modes = form_.eigenvalues;
    const double spread = (modes.array() - modes.mean()).abs().maxCoeff();
    const double radius = tolerances::kClusterRadius * std::min(spread, 1.0);
    modes.imag() = modes.imag().cwiseAbs();
    for (Index seed = hidden_; seed < n_; ++seed) {
      if (groups[seed] != kNoGroup) continue;
      std::vector<Index> members{seed};
      groups[seed] = seed;
      for (std::size_t next = 0; next < members.size(); ++next) {
        for (Index j = seed; j < n_; ++j) {
          if (groups[j] != kNoGroup ||
              std::norm(modes[j] - modes[members[next]]) > radius * radius) {
            continue;
          }
          groups[j] = seed;
          members.push_back(j);
        }
      }
      const bool lone = members.size() == (modes[seed].imag() > radius ? 2 : 1);
      if (!lone) continue;
      for (const Index member : members) groups[member] = kNoGroup;
    }
    return groups;
  }

  void sift(Groups groups) {
    for (int group = 0; group < n_; ++group) {
      if (std::find(groups.begin() + hidden_, groups.end(), group) == groups.end()) continue;
      poll_interrupt();
      std::vector<bool> selected(n_);
      for (Index j = 0; j < n_; ++j) selected[j] = j < hidden_ || groups[j] == group;
      std::stable_partition(groups.begin() + hidden_, groups.end(),
                            [&](int label) { return label == group; });
      Index end = 0;
      try {
        end = move_to_front(form_, selected);
      } catch (const AccuracyError&) {
        return;  // Modes that cannot be separated are left to the staircase.
      }
      take_hidden_part(end);
    }
  }

  // Runs a staircase on the modes up to `end` that are not yet hidden; true if it found any.
  bool take_hidden_part(Index end) {
    const Index first = hidden_, size = end - first;
    SystemMatrix block{Matrix(size + c_.rows(), size), size, size};
    block.table.topRows(size) = form_.t.block(first, first, size, size);
    block.table.bottomRows(c_.rows()) = times(c_, form_.u.middleCols(first, size));
    Staircase staircase(block, rule_);
    staircase.run();
    rule_ = staircase.rule();
    const Split part = staircase.split();
    if (0 < part.dim && part.dim < size) {
      turn(first, part.basis);
      form_.t.block(first + part.dim, first, size - part.dim, part.dim).setZero();
      triangularize(first, part.dim);
      triangularize(first + part.dim, size - part.dim);
    }
    hidden_ += part.dim;
    return part.dim > 0;
  }

  void turn(Index first, const Matrix& rotation) {
    const Index size = rotation.rows();
    form_.t.middleRows(first, size) = transpose_times(rotation, form_.t.middleRows(first, size));
    form_.t.middleCols(first, size) = times(form_.t.middleCols(first, size), rotation);
    form_.u.middleCols(first, size) = times(form_.u.middleCols(first, size), rotation);
  }

  void triangularize(Index first, Index size) {
    const Schur block = schur(form_.t.block(first, first, size, size));
    turn(first, block.u);
    form_.t.block(first, first, size, size) = block.t;
    form_.eigenvalues.segment(first, size) = block.eigenvalues;
  }

  Schur form_;
  Matrix c_;
  RankRule& rule_;
  Index n_;
  // The leading Schur vectors that are known to be hidden.
  Index hidden_ = 0;
};

}  // namespace

Split hidden_modes(const SystemMatrix& system, RankRule& rule) { return Sieve(system, rule).run(); }

}  // namespace obsfilt::subspaces
