#include "certificate/error.hpp"

#include "certificate/exact_map.hpp"
#include "certificate/leak.hpp"
#include "certificate/stability.hpp"
#include "certificate/witness.hpp"
#include "structure/detectability.hpp"

namespace obsfilt::certificate {
namespace {

using tolerances::kEntrywise;
using tolerances::kLeak;
using tolerances::kRank;

// The error in the state (kept' x, s - T x); the rest of x must not reach it.
ErrorDynamics joined(const ExplicitForm& form, const Follower& follower, const Dense& t,
                     const Dense& kept, const Leaks& leaks) {
  const Dense transform = vstack({kept.t(), -t});
  const Index count = kept.cols();
  ErrorDynamics error;
  static_cast<Realization&>(error) = form;
  error.a = follower.a;
  error.c = follower.c;
  if (count > 0) {
    const Residuals left = residuals(form, follower, t);
    error.a = block_diagonal(kept.t() * form.a * kept, follower.a);
    error.a.below(count).left(count).assign(left.state * kept);
    error.c = hstack({left.output * kept, follower.c});
  }
  error.b = transform * form.b;
  error.b.below(count).add(follower.b * form.d);
  error.d = follower.d * form.d;
  error.start = transform * form.start;
  for (Dense& gains : error.preload) gains = transform * gains;

  // An input that leaves no trace when given from step -lead on can only shift the start.
  const Indices others = form.inputs.other_than_noise();
  for (std::size_t k = 0; k < others.size(); ++k) {
    if (!(leaks.inputs[k] <= kRank)) continue;
    Dense reached = error.b.col(others[k]);
    for (auto gains = error.preload.rbegin(); gains != error.preload.rend(); ++gains) {
      gains->col(others[k]).subtract(reached);
      reached = error.a * reached;
    }
    error.b.col(others[k]).fill(0);
    error.d.col(others[k]).fill(0);
  }
  const Dense& scales = form.output_scales;
  const Dense direct_scales =
      scales.rows(form.z) + abs(follower.d.left(form.z.start)) * scales.top(form.z.start);
  const Dense per_noise = (1 / form.input_scales.rows(form.inputs.w)).t();
  error.leak = leaks.worst();
  error.minimal = count == 0;
  error.rounding = direct_scales * per_noise * kRank;
  error.drive_rounding = per_noise * (10 * kEntrywise * form.rate);
  return error;
}

// With each entry changed in its last two bits, in one of several ways.
Dense shaken(const Dense& m, Index way) {
  const Dense weights = uneven_weights((way + 1) * m.size()) * (2 * kEpsilon) + 1.0;
  return m % Dense::borrowed(weights.data() + way * m.size(), m.rows(), m.cols(), 1, m.rows());
}

// The plant, and the observer less its steady response to the plant's unstable modes.
class ModalRoute {
 public:
  ModalRoute(const ExplicitForm& form, const Observer& observer)
      : form_(form),
        initial_map_(observer.initial_map),
        bare_(scaled_follower(form, observer)),
        follower_(with_registers(bare_, form)),
        region_{form.discrete},
        size_(std::max(size_of(form.a), form.rate)) {}

  ErrorDynamics run(bool stable) {
    const Index n = form_.a.rows();
    if (stable) modes_ = split_modes(form_.a, region_, size_, false);
    if (modes_.dim() == 0) {
      const Dense t = zeros(follower_.a.rows(), n);
      return joined(form_, follower_, t, identity(n), leaks_from(zeros(n, 0), t));
    }
    const auto accept = [&](const Candidate& candidate) { return cancels_modes(candidate); };
    const bool has_map = fits(initial_map_, form_) && !is_zero(initial_map_);
    if (has_map && accept({given_map_on(modes_.inside, form_, bare_, initial_map_)})) {
      return cancelled();
    }
    followed_ = is_followed(initial_map_, form_, bare_);
    if (offer_maps(modes_.inside, form_, follower_, !followed_, accept)) return cancelled();
    if (doubtful_ || !best_ || (!followed_ && best_->candidate.steady && !leaks_firmly())) {
      throw Refusal{reasons::kLastDigits};
    }
    return leaking();
  }

 private:
  struct Trial {
    Candidate candidate;
    Leaks leaks;
    Index leaking_entries;
  };

  Leaks leaks_from(const Dense& starts, const Dense& t) const {
    return measure_leaks(form_, follower_, t, starts, tolerances::kModeError);
  }

  // Keeps the best map. Of equals that is the later, unless the given map meets the state's
  // equation: a slow pole would spoil a computed one.
  bool cancels_modes(const Candidate& candidate) {
    const Leaks leaks = leaks_from(modes_.inside, candidate.t);
    if (candidate.bend > kEntrywise) {
      doubtful_ |= candidate.bend <= kRank && leaks.worst() <= kLeak;
      return false;
    }
    Index count = 0;
    for (Index i = 0; i < leaks.motions.rows(); ++i) count += !(leaks.motions[i] <= kLeak);
    if (!best_ || count + followed_ <= best_->leaking_entries)
      best_ = Trial{candidate, leaks, count};
    return count == 0;
  }

  // Whether some leak of the steady map stands out from what the entries' last digits do to it.
  bool leaks_firmly() const {
    const Dense& t = best_->candidate.t;
    Dense doubts = zeros(follower_.c.rows(), 1);
    for (Index way = 0; way < 4; ++way) {
      ExplicitForm plant = form_;
      Follower follower = follower_;
      for (Dense* m : {&plant.a, &follower.a, &follower.b}) *m = shaken(*m, way);
      // The basis of the modes is as sensitive as the map on it.
      Dense modes = split_modes(plant.a, region_, size_, false).inside;
      if (modes.cols() != modes_.dim()) modes = modes_.inside;
      const Dense moved = (steady_map(modes, plant, follower) * modes.t() - t) * modes_.inside;
      doubts = maximum(doubts, row_norms(follower_.c * moved));
    }
    const Dense misses = row_norms(residuals(form_, follower_, t).output * modes_.inside);
    for (Index i = 0; i < misses.rows(); ++i) {
      const bool leaks = !(best_->leaks.motions[i] <= kLeak);
      if (leaks && misses[i] >= tolerances::kFirmLeak * doubts[i]) return true;
    }
    return false;
  }

  ErrorDynamics keeping(const Dense& kept) const {
    return joined(form_, follower_, best_->candidate.t, kept, best_->leaks);
  }

  ErrorDynamics cancelled() const { return keeping(modes_.outside); }

  ErrorDynamics leaking() const {
    const Dense &t = best_->candidate.t, &unstable = modes_.inside;
    const Dense block = unstable.t() * form_.a * unstable;
    const Dense left = residuals(form_, follower_, t).output * unstable;
    const Dense shown = left / positive_or(row_norms(left), 1) % best_->leaks.motions;
    RankRule by_leak(kLeak), rule;
    const Dense leaked =
        unobservable(is_zero(block) ? block : block / size_of(block), shown, by_leak, 1).outside;
    ErrorDynamics error = keeping(hstack({unstable * leaked, modes_.outside}));

    // The norms are finite if the modes that leak are among those that w does not drive.
    const Dense drive = form_.b.cols(form_.inputs.w).t();
    const Dense directions = drive / positive_or(row_norms(drive), 1) * size_;
    const Subspace still = undetectable(form_.a.t(), directions, region_, rule, size_);
    if (still.dim() > 0) {
      const Dense& moved = still.outside;
      const Subspace driven = split_modes(moved.t() * form_.a * moved, region_, size_, false);
      if (largest(leaks_from(moved * driven.inside, t).motions) <= kLeak) {
        error.under_noise = std::make_shared<ErrorDynamics>(keeping(moved * driven.outside));
      }
    }
    error.bounded = error.under_noise != nullptr;
    return error;
  }

  const ExplicitForm& form_;
  const Dense initial_map_;
  const Follower bare_, follower_;
  const Region region_;
  const double size_;
  Subspace modes_;
  std::optional<Trial> best_;
  bool doubtful_ = false, followed_ = false;
};

// The error in the state s - T x for the best T that proves a witness, or else by modes. `uneven`
// is the plant, if `form` is still in the user's coordinates.
ErrorDynamics measured(const ExplicitForm& form, const Observer& observer,
                       std::optional<bool> stable, const SolvedPlant* uneven) {
  const Dense all = identity(form.a.rows());
  std::optional<ErrorDynamics> best;
  const auto keep_if_better = [&](const ErrorDynamics& error) {
    if (!best || *error.leak < *best->leak) best = error;
  };
  const auto settles = [&](const Follower& follower, const Dense& t) {
    const Leaks leaks = measure_leaks(form, follower, t, all);
    const double miss = largest(leaks.motions);
    if (!(miss <= kLeak)) return false;
    // A stable x that is large beside the error shows through even a small residual.
    const bool keeps_x = leaks.misses_noise && is_clearly_stable(form.a, form.discrete);
    const bool is_final = keeps_x || miss <= kRank || !leaks.misses_noise;
    if (is_final) best.reset();
    keep_if_better(joined(form, follower, t, keeps_x ? all : all.left(0), leaks));
    return is_final;
  };

  const Follower bare = scaled_follower(form, observer);
  if (fits(observer.initial_map, form)) {
    const Witness given = given_witness(form, bare, observer.initial_map);
    if (settles(given.follower, given.t)) return *best;
  }
  // The fit is costly, and a stable plant can stay in the error's state instead.
  const bool fit =
      !is_followed(observer.initial_map, form, bare) && !is_clearly_stable(form.a, form.discrete);
  const Follower follower = with_registers(bare, form);
  if (offer_maps(all, form, follower, fit, [&](const Candidate& candidate) {
        return candidate.bend <= kEntrywise && settles(follower, candidate.t);
      })) {
    return *best;
  }

  const auto by_modes = [&] {
    const ExplicitForm even = uneven ? explicit_form(*uneven, Coordinates::kEven) : form;
    return ModalRoute(even, observer).run(stable ? *stable : is_stable(observer.a, form.discrete));
  };
  if (!best) return by_modes();
  // A map that barely passes may miss a stable mode, which the route by modes keeps.
  if (const auto error = attempt(by_modes)) keep_if_better(*error);
  return *best;
}

// A witness needs no rank decision on a plant without E, and so no better coordinates.
ExplicitForm form_for_witness(const SolvedPlant& plant) {
  return explicit_form(plant, plant.e ? Coordinates::kEven : Coordinates::kUsers);
}

}  // namespace

ErrorDynamics error_dynamics(const SolvedPlant& plant, const Observer& observer,
                             std::optional<bool> stable) {
  if (!plant.e) {
    const auto exact =
        observer.delay == 0 ? by_exact_map(plant, observer) : by_exact_registers(plant, observer);
    if (exact) return *exact;
  }
  const ExplicitForm form = form_for_witness(plant);
  if (plant.e) {
    if (const auto exact = by_exact_map(form, observer)) return *exact;
  }
  ErrorDynamics error = measured(form, observer, stable, plant.e ? nullptr : &plant);
  if (form.constrained.u) {
    error.leak = measured(noise_free_motions(plant), observer, stable, nullptr).leak;
  }
  return error;
}

double rounded_leak(const SolvedPlant& plant, const Observer& observer) {
  const ExplicitForm form = form_for_witness(plant);
  const Witness given = given_witness(form, scaled_follower(form, observer), observer.initial_map);
  return measure_leaks(form, given.follower, given.t, identity(form.a.rows())).worst();
}

}  // namespace obsfilt::certificate
