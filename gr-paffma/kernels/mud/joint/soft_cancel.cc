// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/joint/soft_cancel.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mud/joint/soft_cancel.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_masks-inl.h"
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

// LLR = 2 h' C^-1 r, with the user's own share put back into r and taken out of C.
void parity_llrs(const soft_cancel::remainder& left,
                 cfloat level,
                 const float* means,
                 float* llrs)
{
    const floats d;
    const auto hx = hn::Set(d, level.real()), hy = hn::Set(d, level.imag());
    const auto one = hn::Set(d, 1), two = hn::Set(d, 2), noise = hn::Set(d, 0.5f);
    for (int r = 0; r < 64 * left.words; r += float_lanes) {
        const auto mean = hn::LoadU(d, means + r);
        const auto own = one - mean * mean;
        const auto x = hn::LoadU(d, &left.mean.re[r]) + hx * mean;
        const auto xx =
            noise + hn::ZeroIfNegative(hn::LoadU(d, &left.xx[r]) - own * hx * hx);
        if (left.dimensions == 1) {
            hn::StoreU(two * hx * x / xx, d, llrs + r);
            continue;
        }
        const auto y = hn::LoadU(d, &left.mean.im[r]) + hy * mean;
        const auto yy =
            noise + hn::ZeroIfNegative(hn::LoadU(d, &left.yy[r]) - own * hy * hy);
        const auto xy = hn::LoadU(d, &left.xy[r]) - own * hx * hy;
        const auto determinant = hn::Max(xx * yy - xy * xy, noise * (xx + yy - noise));
        const auto along = x * (hx * yy - hy * xy) + y * (hy * xx - hx * xy);
        hn::StoreU(two * along / determinant, d, llrs + r);
    }
}

void update_means(soft_cancel::remainder& left,
                  cfloat level,
                  const float* llrs,
                  const soft_cancel::belief& belief,
                  float damping,
                  float* means)
{
    const floats d;
    const auto hx = hn::Set(d, level.real()), hy = hn::Set(d, level.imag());
    const auto one = hn::Set(d, 1), far = hn::Set(d, 30);
    const auto add = [&](std::vector<float>& plane, int r, float_vector v) {
        hn::StoreU(hn::LoadU(d, &plane[r]) + v, d, &plane[r]);
    };
    for (int r = 0; r < 64 * left.words; r += float_lanes) {
        // The odds that the LLR gave against the best row are divided out again.
        const auto support = signed_by(hn::LoadU(d, llrs + r), belief.best_row, r);
        const auto odds = hn::Exp(d, hn::Neg(hn::Clamp(support, hn::Neg(far), far)));
        const auto undecided = hn::Set(d, belief.unreached) * odds / (one + odds);
        const auto against = hn::LoadU(d, belief.dissent + r);
        const auto with =
            hn::Max(hn::Set(d, belief.listed) - against, hn::Set(d, 1e-20f)) * odds;
        const auto extrinsic =
            (with - against) / (with + against + undecided + undecided);

        const auto old = hn::LoadU(d, means + r);
        const auto fresh = signed_by(extrinsic, belief.best_row, r);
        const auto mean = fresh + hn::Set(d, damping) * (old - fresh);
        hn::StoreU(mean, d, means + r);
        const auto shift = old - mean, widening = old * old - mean * mean;
        add(left.mean.re, r, hx * shift);
        add(left.xx, r, hx * hx * widening);
        if (left.dimensions == 2) {
            add(left.mean.im, r, hy * shift);
            add(left.xy, r, hx * hy * widening);
            add(left.yy, r, hy * hy * widening);
        }
    }
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(parity_llrs);
HWY_EXPORT(update_means);

soft_cancel::soft_cancel(const code& code)
    : d_parities(code.parities()),
      d_left{ code.words(), 1, planes(code), {}, {}, {} },
      d_means(size_t(code.users()) * 64 * code.words())
{
    d_left.xx = d_left.xy = d_left.yy = d_left.mean.re;
}

void soft_cancel::start(const fit& frame)
{
    d_frame = &frame;
    d_left.dimensions = frame.dimensions();
    d_left.mean = frame.parity();
    std::fill(d_means.begin(), d_means.end(), 0);
    float xx = 0, xy = 0, yy = 0;
    for (size_t j = 0; j < d_means.size() / d_left.xx.size(); j++) {
        const cfloat h = frame.level(j);
        xx += h.real() * h.real();
        xy += h.real() * h.imag();
        yy += h.imag() * h.imag();
    }
    std::fill(d_left.xx.begin(), d_left.xx.end(), xx);
    std::fill(d_left.xy.begin(), d_left.xy.end(), xy);
    std::fill(d_left.yy.begin(), d_left.yy.end(), yy);
}

void soft_cancel::llrs(int user, float* llrs) const
{
    const size_t padded = d_left.xx.size();
    HWY_DYNAMIC_DISPATCH(parity_llrs)
    (d_left, d_frame->level(user), &d_means[user * padded], llrs);
    std::fill(llrs + d_parities, llrs + padded, 0);
}

void soft_cancel::update(int user, const float* llrs, const belief& belief, float damping)
{
    float* means = &d_means[user * d_left.xx.size()];
    HWY_DYNAMIC_DISPATCH(update_means)
    (d_left, d_frame->level(user), llrs, belief, damping, means);
}

} // namespace gr::paffma
#endif
