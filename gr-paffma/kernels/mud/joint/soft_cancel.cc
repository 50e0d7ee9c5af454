// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/joint/soft_cancel.h"

#include "kernels/base/signs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mud/joint/soft_cancel.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_exp-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

//! w for the vector of bits from \p i on, along a path; zero beyond the axis' last bit.
HWY_INLINE float_vector weights_at(const soft_cancel::remainder& left, int i, int delay)
{
    const floats d;
    const auto w = hn::LoadU(d, left.weights + i + delay);
    return i + float_lanes <= left.samples
               ? w
               : hn::IfThenElseZero(hn::FirstN(d, left.samples - i), w);
}

HWY_INLINE void add_to(float* values, float_vector v)
{
    hn::StoreU(hn::LoadU(floats(), values) + v, floats(), values);
}

//! Adds what one path says to the LLRs of its axis.
void add_llrs(const soft_cancel::remainder& planes,
              const channel_model::path& path,
              const float* means,
              float* llrs)
{
    const floats d;
    const soft_cancel::remainder left = planes;
    const int delay = path.delay;
    const auto gx = hn::Set(d, path.level.real()), gy = hn::Set(d, path.level.imag());
    const auto one = hn::Set(d, 1), two = hn::Set(d, 2), noise = hn::Set(d, 0.5f);
    for (int i = 0, n = delay; i < left.samples; i += float_lanes, n += float_lanes) {
        const auto w = weights_at(left, i, delay), hx = w * gx;
        const auto mean = hn::LoadU(d, means + i);
        const auto own = one - mean * mean;
        const auto x = hn::LoadU(d, left.x + n) + hx * mean;
        const auto xx =
            noise + hn::ZeroIfNegative(hn::LoadU(d, left.xx + n) - own * hx * hx);
        if (left.dimensions == 1) {
            add_to(llrs + i, two * hx * x / xx);
            continue;
        }
        const auto hy = w * gy;
        const auto y = hn::LoadU(d, left.y + n) + hy * mean;
        const auto yy =
            noise + hn::ZeroIfNegative(hn::LoadU(d, left.yy + n) - own * hy * hy);
        const auto xy = hn::LoadU(d, left.xy + n) - own * hx * hy;
        const auto determinant = hn::Max(xx * yy - xy * xy, noise * (xx + yy - noise));
        const auto along = x * (hx * yy - hy * xy) + y * (hy * xx - hx * xy);
        add_to(llrs + i, two * along / determinant);
    }
}

//! Along one path, adds \p shift times h to e, and \p widening times h h' to C.
void spread_change(const soft_cancel::remainder& planes,
                   const channel_model::path& path,
                   const float* shift,
                   const float* widening)
{
    const floats d;
    const soft_cancel::remainder left = planes;
    const int delay = path.delay;
    const auto gx = hn::Set(d, path.level.real()), gy = hn::Set(d, path.level.imag());
    for (int i = 0, n = delay; i < left.samples; i += float_lanes, n += float_lanes) {
        const auto w = weights_at(left, i, delay), hx = w * gx;
        const auto moved = hn::LoadU(d, shift + i), wider = hn::LoadU(d, widening + i);
        add_to(left.x + n, hx * moved);
        add_to(left.xx + n, hx * hx * wider);
        if (left.dimensions == 2) {
            const auto hy = w * gy;
            add_to(left.y + n, hy * moved);
            add_to(left.xy + n, hx * hy * wider);
            add_to(left.yy + n, hy * hy * wider);
        }
    }
}

void extrinsic_means(const float* llrs,
                     const soft_cancel::belief& belief,
                     int count,
                     float* means)
{
    const floats d;
    const auto one = hn::Set(d, 1), far = hn::Set(d, 30);
    const auto listed = hn::Set(d, belief.listed);
    const auto unreached = hn::Set(d, 2 * belief.unreached);
    const uint64_t* best_row = belief.best_row;
    const float* dissent = belief.dissent;
    for (int r = 0; r < count; r += float_lanes) {
        // The odds that the LLR gave against the best row are divided out again.
        const auto support = signed_by(hn::LoadU(d, llrs + r), best_row, r);
        const auto odds = exp_of(hn::Neg(hn::Clamp(support, hn::Neg(far), far)));
        const auto against = hn::LoadU(d, dissent + r);
        const auto with = hn::Max(listed - against, hn::Set(d, 1e-20f)) * odds;
        const auto mean = (with - against) * (one + odds) /
                          ((with + against) * (one + odds) + unreached * odds);
        hn::StoreU(signed_by(mean, best_row, r), d, means + r);
    }
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(add_llrs);
HWY_EXPORT(spread_change);
HWY_EXPORT(extrinsic_means);

namespace {
constexpr int widest_vector = 8;
constexpr int margin = parity_taps::max_count + widest_vector;
constexpr int plane_count = 6;
} // namespace

soft_cancel::soft_cancel(const code& code)
    : d_users(code.users()),
      d_parities(code.parities()),
      d_padded(64 * code.words()),
      d_stride(d_padded + widest_vector),
      d_planes(plane_count * (d_padded + 2 * margin)),
      d_means(size_t(d_users) * d_stride),
      d_by_axis(d_stride),
      d_shift(d_stride),
      d_widening(d_stride),
      d_fresh(d_stride)
{
    float* next = d_planes.data() + margin;
    for (float** plane :
         { &d_left.x, &d_left.y, &d_left.xx, &d_left.xy, &d_left.yy, &d_left.weights }) {
        *plane = next;
        next += d_padded + 2 * margin;
    }
}

void soft_cancel::start(const channel_model& frame)
{
    d_frame = &frame;
    d_left.dimensions = frame.dimensions();
    d_left.samples = frame.samples();
    std::fill(d_planes.begin(), d_planes.end(), 0);
    std::copy_n(frame.parity().re.data(), d_padded, d_left.x);
    std::copy_n(frame.parity().im.data(), d_padded, d_left.y);
    std::copy_n(frame.weights(), d_padded, d_left.weights);
    std::fill(d_means.begin(), d_means.end(), 0);
    std::fill(d_shift.begin(), d_shift.end(), 0);
    std::fill(d_widening.begin(), d_widening.end(), 1);
    for (int j = 0; j < d_users; j++)
        spread(j);
}

void soft_cancel::llrs(int user, float* llrs)
{
    const int samples = d_left.samples;
    const bool paired = d_frame->axes() == 2;
    float* sums = paired ? d_by_axis.data() : llrs;
    std::fill_n(sums, d_padded, 0);
    const auto add = HWY_DYNAMIC_DISPATCH(add_llrs);
    for (const auto& path : d_frame->paths(user))
        add(d_left, path, means(user) + path.axis * samples, sums + path.axis * samples);
    if (paired) {
        interleave(sums, samples, llrs);
        std::fill(llrs + d_parities, llrs + d_padded, 0);
    }
}

void soft_cancel::update(int user, const float* llrs, const belief& belief, float damping)
{
    HWY_DYNAMIC_DISPATCH(extrinsic_means)(llrs, belief, d_parities, d_fresh.data());
    adopt_fresh(user, damping);
}

void soft_cancel::decide(int user, const uint64_t* row)
{
    std::fill(d_fresh.begin(), d_fresh.end(), 0);
    add_signs(d_fresh.data(), row, 1, d_parities);
    adopt_fresh(user, 0);
}

void soft_cancel::adopt_fresh(int user, float damping)
{
    const float* fresh = d_fresh.data();
    if (d_frame->axes() == 2) {
        deinterleave(fresh, d_left.samples, d_by_axis.data());
        fresh = d_by_axis.data();
    }
    float* __restrict own = means(user);
    float* __restrict shift = d_shift.data();
    float* __restrict widening = d_widening.data();
    for (int i = 0; i < d_parities; i++) {
        const float old = own[i], mean = own[i] = fresh[i] + damping * (old - fresh[i]);
        shift[i] = old - mean;
        widening[i] = old * old - mean * mean;
    }
    spread(user);
}

void soft_cancel::spread(int user)
{
    const auto add = HWY_DYNAMIC_DISPATCH(spread_change);
    for (const auto& path : d_frame->paths(user)) {
        const int first = path.axis * d_left.samples;
        add(d_left, path, &d_shift[first], &d_widening[first]);
    }
}

} // namespace gr::paffma
#endif
