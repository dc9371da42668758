#include "certificate/leak.hpp"

#include <cmath>

#include "certificate/resolvent.hpp"
#include "dense/graphs.hpp"
#include "runtime/design_tolerances.hpp"

namespace obsfilt::certificate {
namespace {

// More states or noises than this are tried in groups.
constexpr Index kMostProbes = 24;

Dense in_groups(const Dense& columns) {
  if (columns.cols() <= kMostProbes) return columns;
  const Dense weighted = columns % uneven_weights(columns.cols()).t();
  const Dense groups = zeros(columns.rows(), kMostProbes);
  for (Index j = 0; j < columns.cols(); ++j) groups.col(j % kMostProbes).add(weighted.col(j));
  return groups;
}

// Probes for what w adds to z directly; no start shows whether the registers delay it.
Dense noise_in_z(const ExplicitForm& form) {
  const Span w = form.inputs.w;
  const Dense direct = form.d.block(form.z, w) % form.input_scales.rows(w).t();
  const Dense groups = in_groups(take_cols(direct, indices_where(nonzero_rows(direct.t()))));
  const Dense probes = zeros(form.a.rows() + form.c.rows(), groups.cols());
  probes.below(form.a.rows()).rows(form.z).assign(groups);
  return probes;
}

// Magnitudes at one point, with a column for each probe.
struct Magnitudes {
  // The point's distance from rest.
  double speed;
  Dense y, z, error;
  // The part of the error that the state s - T x leaves out.
  Dense missed;
  // What the plant's own rounding adds to the error of any observer with this transfer function.
  Dense rounding;
  // The response of the whole balanced plant, in the units of each entry of z.
  Dense whole;
};

// The responses to each column of `probes`, which is [B; D].
class Responder {
 public:
  Responder(const ExplicitForm& form, const Follower& follower, const Dense& t, const Dense& probes)
      : form_(form),
        follower_(follower),
        t_(t),
        order_(follower.scales.rows()),
        b_(probes.top(form.a.rows())),
        d_(probes.below(form.a.rows())),
        residuals_(residuals(form, follower, t)),
        into_state_(follower.b * d_ - t * b_),
        into_error_(follower.d * d_),
        of_plant_(form.a),
        of_dual_(form.a.t()),
        of_observer_(follower.a.block({0, order_}, {0, order_}).t()) {}

  Magnitudes at(Complex point) const {
    const Span z = form_.z;
    const Response p = follower_resolvent(point);
    const Response by_state = p * residuals_.state + residuals_.output;
    const Response by_output = p * follower_.b + follower_.d;
    const Response x = of_plant_.times(point, as_response(b_));
    const Response w = of_dual_.times(point, by_state.t()).t();
    const Response outputs = form_.c * x + d_, own = p * into_state_ + into_error_;
    Response missed = by_state * x;
    if (follower_.has_own_registers()) {
      // The observer's own registers are held against a pure delay.
      const Response lag = as_response(identity(z.count), delayed(point, follower_.delay));
      missed = missed - (by_output.cols(z) + lag) * outputs.rows(z);
      by_output.re.cols(z).assign(-lag.re);
      by_output.im.cols(z).assign(-lag.im);
    }
    // A large x that y does not see spoils the sum by way of T, but not this one by way of y.
    const Response direct = by_output * outputs;

    const Dense sizes = magnitudes(x), gains = magnitudes(by_output), shown = magnitudes(outputs);
    const Dense whole = gains * form_.output_scales * (row_largest(sizes.t()) + 1.0).t();
    const Dense terms = magnitudes(w - p * t_) * (abs(form_.a) * sizes + abs(b_)) +
                        gains * (abs(form_.c) * sizes + abs(d_));
    return {std::abs(point - (form_.discrete ? 1.0 : 0.0)),
            shown.rows(form_.y),
            shown.rows(z),
            minimum(magnitudes(own + missed), magnitudes(direct)),
            minimum(magnitudes(missed), magnitudes(direct - own)),
            (form_.mixed ? terms + whole : terms) * tolerances::kSignalRounding,
            whole};
  }

 private:
  static Complex delayed(Complex point, Index steps) {
    return std::polar(1.0, -std::arg(point) * steps);
  }

  // H (qI - F)^-1; that of the added registers is known in closed form.
  Response follower_resolvent(Complex point) const {
    const Response own = of_observer_.times(point, as_response(follower_.c.left(order_).t())).t();
    if (order_ == follower_.a.rows()) return own;
    const Dense oldest = follower_.c.cols({order_, form_.z.count});
    std::vector<Dense> re{own.re}, im{own.im};
    for (Index step = 1; step <= follower_.delay; ++step) {
      const Response lag = as_response(oldest, delayed(point, step));
      re.push_back(lag.re);
      im.push_back(lag.im);
    }
    return {hstack(re), hstack(im)};
  }

  const ExplicitForm& form_;
  const Follower& follower_;
  const Dense t_;
  const Index order_;
  const Dense b_, d_;
  const Residuals residuals_;
  const Dense into_state_, into_error_;
  const Resolvent of_plant_, of_dual_, of_observer_;
};

// What the responses to w, and the peaks over all points, say of each entry of z.
struct Peaks {
  Peaks(const std::vector<Magnitudes>& found, Span noise)
      : own_error(zeros(found[0].z.rows(), 1)),
        sensor_noise(filled(found[0].y.rows(), 1, kInfinity)),
        z(found[0].z),
        transient(found[0].error * 0.0) {
    for (const Magnitudes& at : found) {
      own_error = maximum(own_error, row_norms(at.error.cols(noise)));
      sensor_noise = minimum(sensor_noise, row_norms(at.y.cols(noise)));
      z = maximum(z, at.z);
      transient = maximum(transient, at.error * at.speed);
    }
  }

  Dense own_error, sensor_noise, z, transient;
};

// What a leak is weighed against at each point: z's response, and a stand-in where that is faint.
//
// An input that moves a sensor by n times its noise is weighed against n times the entry's own
// error. The balanced plant can only make that stricter, except for an entry that has neither a
// response nor an error by which to judge it.
std::vector<Dense> references(const std::vector<Magnitudes>& found, const Peaks& peaks) {
  const Indices noisy = indices_where(nonzero_rows(peaks.sensor_noise));
  const Dense noise = take_rows(peaks.sensor_noise, noisy);
  std::vector<Dense> each;
  Dense presence = filled(peaks.z.rows(), peaks.z.cols(), -kInfinity);
  for (const Magnitudes& at : found) {
    const Dense above_noise = row_largest((take_rows(at.y, noisy) / noise).t()).t();
    each.push_back(peaks.own_error * above_noise +
                   minimum(peaks.z, at.whole * tolerances::kCrosstalk) * tolerances::kRolledOff);
    presence = maximum(presence, at.z + each.back() - at.whole * tolerances::kNoResponse);
  }
  for (std::size_t k = 0; k < found.size(); ++k) {
    for (Index j = 0; j < presence.cols(); ++j) {
      for (Index i = 0; i < presence.rows(); ++i) {
        const double most = tolerances::kCrosstalk * found[k].whole(i, j);
        const double own = each[k](i, j);
        each[k](i, j) = found[k].z(i, j) + (presence(i, j) <= 0 || !(own < most) ? most : own) +
                        found[k].rounding(i, j) / tolerances::kLeak;
      }
    }
  }
  return each;
}

Dense share(const Dense& part, const Dense& reference) {
  return part / maximum(maximum(part, reference), filled(1, 1, std::numeric_limits<double>::min()));
}

Leaks weigh(const std::vector<Magnitudes>& found, Span inputs, Span motions, Span noise,
            double start_error) {
  const Peaks peaks(found, noise);
  const std::vector<Dense> reference = references(found, peaks);
  const Index nz = peaks.z.rows();
  Dense by_input = zeros(nz, inputs.count), by_start = zeros(nz, motions.count);
  Dense visible = by_start;
  bool misses_noise = false;
  for (std::size_t k = 0; k < found.size(); ++k) {
    const Magnitudes& at = found[k];
    by_input = maximum(by_input, share(at.error.cols(inputs), reference[k].cols(inputs)));
    // A start's lasting error is also weighed against the height of its transient.
    const Dense transient = peaks.transient.cols(motions) / at.speed;
    by_start = maximum(
        by_start, share(at.missed.cols(motions), maximum(reference[k].cols(motions), transient)));
    visible = maximum(visible, (maximum(at.z, at.missed) - at.whole * start_error).cols(motions));
    misses_noise |= !is_within(at.missed.cols(noise),
                               at.rounding.cols(noise) + peaks.own_error * tolerances::kMissedNorm);
  }
  for (Index j = 0; j < motions.count; ++j) {
    for (Index i = 0; i < nz; ++i) by_start(i, j) *= visible(i, j) > 0;
  }
  return {row_largest(by_input.t()), row_largest(by_start), misses_noise};
}

}  // namespace

Leaks measure_leaks(const ExplicitForm& form, const Follower& follower, const Dense& t,
                    const Dense& starts, double start_error) {
  const Dense table = vstack({form.b, form.d});
  const Dense by_inputs = take_cols(table % form.input_scales.t(), form.inputs.other_than_noise());
  Dense by_starts = padded(in_groups(starts) * form.rate, form.c.rows(), 0);
  if (follower.has_own_registers()) by_starts = hstack({by_starts, noise_in_z(form)});
  const Dense by_noise = in_groups(table.cols(form.inputs.w));
  const Span inputs{0, by_inputs.cols()}, motions = inputs.next(by_starts.cols());

  const Responder responder(form, follower, t, hstack({by_inputs, by_starts, by_noise}));
  std::vector<Magnitudes> found;
  for (const Complex point : test_points(form.a, follower.a, form.discrete)) {
    const Magnitudes at = responder.at(point);
    // A pole that lies on one of the frequencies spoils only that one.
    if (is_finite(at.error + at.rounding)) found.push_back(at);
  }
  if (found.empty()) return {filled(inputs.count, 1, 1), filled(form.z.count, 1, 1), true};
  return weigh(found, inputs, motions, motions.next(by_noise.cols()), start_error);
}

}  // namespace obsfilt::certificate
