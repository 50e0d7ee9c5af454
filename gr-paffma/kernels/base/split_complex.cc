// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/split_complex.h"

#include "kernels/base/angles.h"

#include <algorithm>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/base/split_complex.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_masks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::split::HWY_NAMESPACE {

using namespace gr::paffma::HWY_NAMESPACE;
constexpr int lanes = float_lanes;
constexpr floats d;

struct complex_vector {
    float_vector re, im;
};

HWY_INLINE complex_vector zeros() { return { hn::Zero(d), hn::Zero(d) }; }

HWY_INLINE complex_vector broadcast(cfloat value)
{
    return { hn::Set(d, value.real()), hn::Set(d, value.imag()) };
}

HWY_INLINE complex_vector load(view in)
{
    return { hn::LoadU(d, in.re), hn::LoadU(d, in.im) };
}

//! For a value that is used twice. GCC would read it from memory for each use.
HWY_INLINE complex_vector load_once(view in)
{
    complex_vector v = load(in);
#if HWY_TARGET == HWY_AVX2
    asm("" : "+x"(v.re.raw), "+x"(v.im.raw));
#endif
    return v;
}

//! Zero beyond the first \p left values.
HWY_INLINE complex_vector load(view in, int left)
{
    const complex_vector v = load(in);
    if (left >= lanes)
        return v;
    const auto wanted = hn::FirstN(d, left);
    return { hn::IfThenElseZero(wanted, v.re), hn::IfThenElseZero(wanted, v.im) };
}

//! Changes no more than the first \p left values.
HWY_INLINE void store(complex_vector v, view out, int left)
{
    if (left < lanes) {
        const auto wanted = hn::FirstN(d, std::max(left, 0));
        const complex_vector old = load(out);
        v = { hn::IfThenElse(wanted, v.re, old.re),
              hn::IfThenElse(wanted, v.im, old.im) };
    }
    hn::StoreU(v.re, d, out.re);
    hn::StoreU(v.im, d, out.im);
}

HWY_INLINE complex_vector times(complex_vector a, complex_vector b)
{
    return { hn::NegMulAdd(a.im, b.im, a.re * b.re),
             hn::MulAdd(a.im, b.re, a.re * b.im) };
}

HWY_INLINE float_vector power(complex_vector a)
{
    return hn::MulAdd(a.re, a.re, a.im * a.im);
}

// The compiler vectorises the plain loops in the next three, for each target.

float peak(const cfloat* samples, int count)
{
    // Positive floats sort as their bits do, with NaN above all.
    int32_t largest = 0;
    for (int i = 0; i < 2 * count; i++) {
        int32_t bits;
        std::memcpy(&bits, reinterpret_cast<const float*>(samples) + i, sizeof bits);
        bits &= INT32_MAX;
        largest = bits > largest ? bits : largest;
    }
    float result;
    std::memcpy(&result, &largest, sizeof result);
    return result;
}

void deinterleave(const cfloat* samples, int step, int count, const view* phases)
{
    const float* in = reinterpret_cast<const float*>(samples);
    int done = 0;
    if (step == 2)
        for (; done + lanes <= count; done += lanes) {
            complex_vector even, odd;
            hn::LoadInterleaved4(d, in + 4 * done, even.re, even.im, odd.re, odd.im);
            store(even, phases[0] + done, lanes);
            store(odd, phases[1] + done, lanes);
        }
    for (int p = 0; p < step; p++)
        for (int k = done; k < count; k++)
            phases[p].set(k, samples[k * step + p]);
}

void interleave(view in, cfloat scale, int count, cfloat* out)
{
    float* HWY_RESTRICT parts = reinterpret_cast<float*>(out);
    const float re = scale.real(), im = scale.imag();
    for (int k = 0; k < count; k++) {
        parts[2 * k] = in.re[k] * re - in.im[k] * im;
        parts[2 * k + 1] = in.re[k] * im + in.im[k] * re;
    }
}

void rotate(view in, cdouble scale, double frequency, int count, view out)
{
    if (frequency == 0) {
        const complex_vector factor = broadcast(cfloat(scale));
        for (int k = 0; k < count; k += lanes)
            store(times(load(in + k), factor), out + k, count - k);
        return;
    }
    // Each segment starts from a phase in double precision, so errors do not add up.
    constexpr int segment = 32 * lanes;
    float re[lanes], im[lanes];
    const cdouble one_step =
        count > segment ? std::polar(1.0, frequency) : phasor(frequency);
    cdouble step = 1;
    for (int i = 0; i < lanes; i++, step *= one_step)
        re[i] = step.real(), im[i] = step.imag();
    const complex_vector ramp = load({ re, im }), advance = broadcast(cfloat(step));
    const cdouble leap = count > segment ? std::polar(1.0, frequency * segment) : 1;
    for (int first = 0; first < count; first += segment, scale *= leap) {
        complex_vector phasor = times(ramp, broadcast(cfloat(scale)));
        for (int k = first; k < std::min(count, first + segment); k += lanes) {
            store(times(load(in + k), phasor), out + k, count - k);
            phasor = times(phasor, advance);
        }
    }
}

void multiply(view a, view b, float scale, int count, view out)
{
    const float_vector factor = hn::Set(d, scale);
    for (int k = 0; k < count; k += lanes) {
        const complex_vector product = times(load(a + k), load(b + k));
        store({ product.re * factor, product.im * factor }, out + k, count - k);
    }
}

void divide(view a, view b, int count, view out)
{
    for (int k = 0; k < count; k += lanes) {
        const complex_vector by = load(b + k);
        const float_vector inverse = hn::Set(d, 1) / (power(by) + hn::Set(d, 1e-37f));
        store(times(load(a + k), { by.re * inverse, hn::Neg(by.im) * inverse }), out + k,
              count - k);
    }
}

void add(view in, cfloat scale, int count, view out)
{
    const complex_vector factor = broadcast(scale);
    for (int k = 0; k < count; k += lanes) {
        const complex_vector a = times(load(in + k), factor), b = load(out + k);
        store({ a.re + b.re, a.im + b.im }, out + k, count - k);
    }
}

//! A sum of products x conj(y), in four parts that do not wait for each other.
struct product_sum {
    complex_vector by_real, by_imaginary = zeros();

    HWY_INLINE void add(complex_vector x, complex_vector y)
    {
        by_real = { hn::MulAdd(x.re, y.re, by_real.re),
                    hn::MulAdd(x.im, y.re, by_real.im) };
        by_imaginary = { hn::MulAdd(x.im, y.im, by_imaginary.re),
                         hn::MulAdd(x.re, y.im, by_imaginary.im) };
    }
    HWY_INLINE complex_vector total() const
    {
        return { by_real.re + by_imaginary.re, by_real.im - by_imaginary.im };
    }
};

cfloat dot(view a, view b, int count)
{
    product_sum sum{ zeros() };
    for (int k = 0; k < count; k += lanes)
        sum.add(load(a + k, count - k), load(b + k, count - k));
    return { lane_sum(sum.total().re), lane_sum(sum.total().im) };
}

void correlate(view in, view taps, int length, int count, view out)
{
    int k = 0;
    for (; k + lanes < count; k += 2 * lanes) {
        product_sum low{ load(out + k) }, high{ load(out + (k + lanes)) };
        for (int t = 0; t < length; t++) {
            const complex_vector tap = broadcast(taps[t]);
            low.add(load_once(in + (k + t)), tap);
            high.add(load_once(in + (k + t + lanes)), tap);
        }
        store(low.total(), out + k, lanes);
        store(high.total(), out + (k + lanes), count - k - lanes);
    }
    if (k >= count)
        return;
    product_sum last{ load(out + k) };
    for (int t = 0; t < length; t++)
        last.add(load_once(in + (k + t)), broadcast(taps[t]));
    store(last.total(), out + k, count - k);
}

void polyphase_filter(
    const view* in, int phases, const float* taps, int length, int count, view out)
{
    for (int k = 0; k < count; k += 2 * lanes) {
        complex_vector low = zeros(), high = zeros();
        for (int p = 0; p < phases; p++) {
            const view from = in[p] + k;
#pragma GCC unroll 4
            for (int t = 0; t < length; t++) {
                const float_vector tap = hn::Set(d, taps[t * phases + p]);
                const complex_vector a = load(from + t), b = load(from + (t + lanes));
                low = { hn::MulAdd(a.re, tap, low.re), hn::MulAdd(a.im, tap, low.im) };
                high = { hn::MulAdd(b.re, tap, high.re), hn::MulAdd(b.im, tap, high.im) };
            }
        }
        store(low, out + k, count - k);
        store(high, out + (k + lanes), count - k - lanes);
    }
}

void polyphase_pair(const view* in,
                    int phases,
                    const float* const* taps,
                    int length,
                    int count,
                    const view* out)
{
    for (int k = 0; k < count; k += 2 * lanes) {
        complex_vector sums[2][2] = { { zeros(), zeros() }, { zeros(), zeros() } };
        for (int p = 0; p < phases; p++) {
            const view from = in[p] + k;
#pragma GCC unroll 4
            for (int t = 0; t < length; t++) {
                const float_vector tap[] = { hn::Set(d, taps[0][t * phases + p]),
                                             hn::Set(d, taps[1][t * phases + p]) };
                for (int part = 0; part < 2; part++) {
                    const complex_vector x = load_once(from + (t + part * lanes));
                    for (int set = 0; set < 2; set++)
                        sums[set][part] = {
                            hn::MulAdd(x.re, tap[set], sums[set][part].re),
                            hn::MulAdd(x.im, tap[set], sums[set][part].im)
                        };
                }
            }
        }
        for (int set = 0; set < 2; set++)
            for (int part = 0; part < 2; part++)
                store(sums[set][part], out[set] + (k + part * lanes),
                      count - k - part * lanes);
    }
}

void sliding_energy(view in, int length, int count, float* out)
{
    // Summed afresh for each window: a running sum would not survive one huge sample.
    for (int k = 0; k < count; k += lanes) {
        complex_vector sum = zeros();
        for (int t = 0; t < length; t++) {
            const complex_vector x = load_once(in + (k + t));
            sum = { hn::MulAdd(x.re, x.re, sum.re), hn::MulAdd(x.im, x.im, sum.im) };
        }
        hn::StoreU(sum.re + sum.im, d, out + k);
    }
}

void block_moments(view in, float scale, bool qpsk, int count, moments* out)
{
    const float_vector factor = hn::Set(d, scale), limit = hn::Set(d, 1e4f);
    for (int first = 0; first < count; first += block) {
        complex_vector stripped = zeros();
        float_vector energy = hn::Zero(d);
        for (int k = first; k < std::min(count, first + block); k += lanes) {
            complex_vector y = load(in + k, count - k);
            y = { hn::Clamp(y.re * factor, hn::Neg(limit), limit),
                  hn::Clamp(y.im * factor, hn::Neg(limit), limit) };
            energy = energy + power(y);
            y = times(y, y);
            if (qpsk)
                y = times(y, { hn::Neg(y.re), hn::Neg(y.im) });
            stripped = { stripped.re + y.re, stripped.im + y.im };
        }
        *out++ = { { lane_sum(stripped.re), lane_sum(stripped.im) }, lane_sum(energy) };
    }
}

void decide(view in, float level, bool qpsk, int count, view nearest, float* errors)
{
    const complex_vector size = broadcast({ level, qpsk ? level : 0 });
    for (int first = 0; first < count; first += block) {
        float_vector sum = hn::Zero(d);
        for (int k = first; k < std::min(count, first + block); k += lanes) {
            const complex_vector y = load(in + k);
            const complex_vector s = { hn::CopySignToAbs(size.re, y.re),
                                       hn::CopySignToAbs(size.im, y.im) };
            store(s, nearest + k, count - k);
            sum = sum + hn::IfThenElseZero(hn::FirstN(d, std::min(count - k, lanes)),
                                           power({ y.re - s.re, y.im - s.im }));
        }
        *errors++ = lane_sum(sum);
    }
}

} // namespace gr::paffma::split::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma::split {

HWY_EXPORT(peak);
HWY_EXPORT(deinterleave);
HWY_EXPORT(interleave);
HWY_EXPORT(rotate);
HWY_EXPORT(multiply);
HWY_EXPORT(divide);
HWY_EXPORT(add);
HWY_EXPORT(dot);
HWY_EXPORT(correlate);
HWY_EXPORT(polyphase_filter);
HWY_EXPORT(polyphase_pair);
HWY_EXPORT(sliding_energy);
HWY_EXPORT(block_moments);
HWY_EXPORT(decide);

signal::signal(const cfloat* values, size_t size) : signal(size)
{
    for (size_t i = 0; i < size; i++)
        set(i, values[i]);
}

void clear(view values, int count)
{
    std::fill_n(values.re, count, 0.f);
    std::fill_n(values.im, count, 0.f);
}

void copy(view in, int count, view out)
{
    std::copy_n(in.re, count, out.re);
    std::copy_n(in.im, count, out.im);
}

float peak(const cfloat* samples, int count)
{
    return HWY_DYNAMIC_DISPATCH(peak)(samples, count);
}

void deinterleave(const cfloat* samples, int step, int count, const view* phases)
{
    HWY_DYNAMIC_DISPATCH(deinterleave)(samples, step, count, phases);
}

void interleave(view in, cfloat scale, int count, cfloat* out)
{
    HWY_DYNAMIC_DISPATCH(interleave)(in, scale, count, out);
}

void rotate(view in, cdouble scale, double frequency, int count, view out)
{
    HWY_DYNAMIC_DISPATCH(rotate)(in, scale, frequency, count, out);
}

void tone(cdouble scale, double frequency, int count, view out)
{
    std::fill_n(out.re, count, 1.f);
    std::fill_n(out.im, count, 0.f);
    rotate(out, scale, frequency, count, out);
}

void multiply(view a, view b, float scale, int count, view out)
{
    HWY_DYNAMIC_DISPATCH(multiply)(a, b, scale, count, out);
}

void divide(view a, view b, int count, view out)
{
    HWY_DYNAMIC_DISPATCH(divide)(a, b, count, out);
}

void add(view in, cfloat scale, int count, view out)
{
    HWY_DYNAMIC_DISPATCH(add)(in, scale, count, out);
}

cfloat dot(view a, view b, int count) { return HWY_DYNAMIC_DISPATCH(dot)(a, b, count); }

void correlate(view in, view taps, int length, int count, view out)
{
    HWY_DYNAMIC_DISPATCH(correlate)(in, taps, length, count, out);
}

void polyphase_filter(
    const view* in, int phases, const float* taps, int length, int count, view out)
{
    HWY_DYNAMIC_DISPATCH(polyphase_filter)(in, phases, taps, length, count, out);
}

void polyphase_pair(const view* in,
                    int phases,
                    const float* const* taps,
                    int length,
                    int count,
                    const view* out)
{
    HWY_DYNAMIC_DISPATCH(polyphase_pair)(in, phases, taps, length, count, out);
}

void sliding_energy(view in, int length, int count, float* out)
{
    HWY_DYNAMIC_DISPATCH(sliding_energy)(in, length, count, out);
}

void block_moments(view in, float scale, bool qpsk, int count, moments* out)
{
    HWY_DYNAMIC_DISPATCH(block_moments)(in, scale, qpsk, count, out);
}

void decide(view in, float level, bool qpsk, int count, view nearest, float* errors)
{
    HWY_DYNAMIC_DISPATCH(decide)(in, level, qpsk, count, nearest, errors);
}

} // namespace gr::paffma::split
#endif
