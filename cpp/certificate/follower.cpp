#include "certificate/follower.hpp"

namespace obsfilt::certificate {

Follower scaled_follower(const ExplicitForm& form, const Observer& observer) {
  const Index nz = form.z.count;
  const Dense gain = padded(hstack({observer.by, observer.bu}), 0, nz);
  const Dense driven = abs(gain) * form.output_scales;
  const Dense shown = abs(observer.c.t()) * (1 / form.output_scales.rows(form.z));
  const Balanced scaled = balance({observer.a, driven, shown.t(), zeros(1, 1), observer.discrete});
  const Dense scales = scaled.states / scaled.inputs[0];
  const Dense direct =
      hstack({observer.dy, observer.du, observer.delay > 0 ? zeros(nz, nz) : -identity(nz)});
  return {{scaled.a, gain / scales, observer.c % scales.t(), direct, observer.discrete},
          scales,
          observer.delay};
}

Follower with_registers(Follower follower, const ExplicitForm& form) {
  if (follower.delay == 0) return follower;
  const Index nz = form.z.count, held = follower.delay * nz;
  const Dense z_scales = form.output_scales.rows(form.z);
  follower.a = block_diagonal(follower.a, eye(held, held, nz));
  follower.b = padded(follower.b, held, 0);
  follower.b.below(follower.b.rows() - nz).cols(form.z).diagonal().assign(1 / z_scales);
  follower.c = hstack({follower.c, -(eye(nz, held) % z_scales)});
  return follower;
}

Residuals residuals(const ExplicitForm& form, const Follower& f, const Dense& t) {
  return {f.a * t + f.b * form.c - t * form.a, f.c * t + f.d * form.c};
}

}  // namespace obsfilt::certificate
