#include "equations/measures.hpp"

#include "dense/convert.hpp"
#include "equations/lyapunov.hpp"
#include "equations/norms.hpp"
#include "equations/riccati.hpp"
#include "runtime/errors.hpp"

namespace obsfilt {
namespace {

Time time_of(bool discrete) { return discrete ? Time::kDiscrete : Time::kContinuous; }

Matrix gram(const Dense& rows) { return to_matrix(symmetrized(rows * rows.t())); }

}  // namespace

double h2_norm(const DenseSystem& system) { return h2_norm(to_system(system)); }

double hinf_norm(const DenseSystem& system) { return peak_gain(to_system(system)).gain; }

bool proves_gain_below(const DenseSystem& system, double gamma) {
  return proves_gain_below(to_system(system), gamma);
}

bool is_stable(const Dense& a, bool discrete) {
  return h2_norm(DenseSystem{a, a.left(0), a.top(0), {}, discrete}) < kInfinity;
}

std::optional<Dense> gramian(const Dense& a, const Dense& b, bool discrete) {
  const LyapunovSolution solution = solve_lyapunov(time_of(discrete), to_matrix(a), gram(b));
  if (!solution.solved()) return std::nullopt;
  return to_dense(solution.x);
}

Dense least_output_energy(const DenseSystem& s) {
  const RiccatiSolution solution =
      solve_riccati({time_of(s.discrete), to_matrix(s.a), to_matrix(s.b), gram(s.c.t()),
                     gram(s.d.t()), to_matrix(s.c.t() * s.d)});
  if (!solution.solved()) {
    throw AccuracyError(
        "the plant's surplus equations restrict w, and the noise that obeys them has no stationary "
        "model that could be verified; remove the surplus equations, or give them noise");
  }
  return to_dense(solution.x);
}

}  // namespace obsfilt
