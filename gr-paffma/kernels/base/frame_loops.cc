// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/frame_loops.h"

#include "kernels/base/packed.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/base/frame_loops.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_masks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

// The plain loops here are vectorised by the compiler.

template <typename T>
HWY_INLINE void widen(const T* __restrict in, int count, float* __restrict out)
{
    for (int i = 0; i < count; i++) {
        out[2 * i] = in[i];
        out[2 * i + 1] = 0;
    }
}

void widen_floats(const float* in, int count, float* out) { widen(in, count, out); }
void widen_doubles(const double* in, int count, float* out) { widen(in, count, out); }
void narrow(const double* in, int count, float* out)
{
    for (int i = 0; i < count; i++)
        out[i] = in[i];
}

float total_power(const float* values, int count)
{
    const floats d;
    float_vector sums[4] = { hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d) };
    int i = 0;
    for (; i + 4 * float_lanes <= count; i += 4 * float_lanes)
        for (int n = 0; n < 4; n++) {
            const auto v = hn::LoadU(d, values + i + n * float_lanes);
            sums[n] = hn::MulAdd(v, v, sums[n]);
        }
    float sum = lane_sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
    for (; i < count; i++)
        sum += values[i] * values[i];
    return sum;
}

// Frames lie one after another, so the next can come from memory during the work on this.
constexpr int prefetch_floats = 2048;

template <int Axes>
HWY_INLINE void project_run(const float* y, float a, float b, int count, float* out)
{
    const floats d;
    const auto va = hn::Set(d, a), vb = hn::Set(d, b);
    const float* end = y + 2 * count;
    for (int n = count / float_lanes; n > 0; n--) {
        __builtin_prefetch(y + prefetch_floats, 0, 2);
        float_vector re, im;
        hn::LoadInterleaved2(d, y, re, im);
        const auto along = hn::MulAdd(re, va, im * vb);
        if (Axes == 1)
            hn::StoreU(along, d, out);
        else
            hn::StoreInterleaved2(along, hn::NegMulAdd(re, vb, im * va), d, out);
        y += 2 * float_lanes;
        out += Axes * float_lanes;
    }
    for (; y < end; y += 2) {
        *out++ = y[0] * a + y[1] * b;
        if (Axes == 2)
            *out++ = y[1] * a - y[0] * b;
    }
}

void project(
    const float* y, const float* weights, int runs, int count, int axes, float* out)
{
    for (; runs > 0; runs--, y += 2 * count, weights += 2, out += axes * count)
        if (axes == 1)
            project_run<1>(y, weights[0], weights[1], count, out);
        else
            project_run<2>(y, weights[0], weights[1], count, out);
}

template <int Axes>
HWY_INLINE void weigh_axes(const float* __restrict noise,
                           float least,
                           int count,
                           float* __restrict precision,
                           float* __restrict llrs)
{
    for (int i = 0; i < count; i++) {
        const float own =
            (noise[i] > 0 ? 1.f : 0.f) / (noise[i] > least ? noise[i] : least);
        for (int axis = 0; axis < Axes; axis++) {
            precision[Axes * i + axis] = own;
            llrs[Axes * i + axis] *= own;
        }
    }
}

void weigh_by_noise(
    const float* noise, float least, int count, int axes, float* precision, float* llrs)
{
    if (axes == 1)
        weigh_axes<1>(noise, least, count, precision, llrs);
    else
        weigh_axes<2>(noise, least, count, precision, llrs);
}

HWY_INLINE uint64_t packed(hn::Mask<floats> mask)
{
    uint8_t bytes[8];
    hn::StoreMaskBits(floats(), mask, bytes);
    return bytes[0];
}

//! The signs of 64 LLRs. Lowers \p least to their magnitudes.
HWY_INLINE uint64_t decide_word(const float* llrs, float_vector& least)
{
    const floats d;
    uint64_t signs = 0;
    for (int i = 0; i < 64; i += float_lanes) {
        const auto llr = hn::LoadU(d, llrs + i);
        signs |= packed(llr < hn::Zero(d)) << i;
        least = hn::Min(least, hn::Abs(llr));
    }
    return signs;
}

void decide_hard(const float* llrs, int stride, hard_decisions& out)
{
    uint64_t* negative = out.negative.data();
    float* weakest = out.weakest.data();
    const int whole = out.count / 64, rest = out.count % 64;
    for (int run = out.runs; run > 0; run--, llrs += stride) {
        auto least = hn::Set(floats(), INFINITY);
        for (int w = 0; w < whole; w++)
            *negative++ = decide_word(llrs + 64 * w, least);
        if (rest > 0) {
            float last[64];
            std::fill(std::copy_n(llrs + 64 * whole, rest, last), last + 64, INFINITY);
            *negative++ = decide_word(last, least);
        }
        *weakest++ = hn::GetLane(hn::MinOfLanes(floats(), least));
    }
}

void mark_weak(const float* llrs,
               int count,
               float low,
               float high,
               uint64_t* under_low,
               uint64_t* under_high)
{
    const floats d;
    for (; count > 0; count -= 64, llrs += 64) {
        uint64_t few = 0, many = 0;
        for (int i = 0; i < 64; i += float_lanes) {
            const auto size = hn::Abs(hn::LoadU(d, llrs + i));
            few |= packed(size < hn::Set(d, low)) << i;
            many |= packed(size < hn::Set(d, high)) << i;
        }
        const uint64_t valid = count < 64 ? (uint64_t(1) << count) - 1 : ~uint64_t(0);
        *under_low++ = few & valid;
        *under_high++ = many & valid;
    }
}

std::pair<float, int>
slot_distance(const float* llrs, const float* precision, float amplitude, int count)
{
    const floats d;
    const auto a = hn::Set(d, amplitude), scale = hn::Set(d, 1 / (4 * amplitude));
    auto sum = hn::Zero(d);
    int erased = 0;
    for (int i = 0; i < count; i += float_lanes) {
        const auto support = hn::Abs(hn::LoadU(d, llrs + i)) * scale;
        auto term = (support - a) * (support - a);
        if (precision) {
            const auto p = hn::LoadU(d, precision + i);
            const auto error = hn::NegMulAdd(a, p, support);
            term = error * error / (p + hn::Set(d, 1e-30f));
            erased += hn::CountTrue(
                d, hn::And(p == hn::Zero(d),
                           hn::FirstN(d, std::min(count - i, float_lanes))));
        }
        if (i + float_lanes > count)
            term = hn::IfThenElseZero(hn::FirstN(d, count - i), term);
        sum = sum + term;
    }
    return { lane_sum(sum), count - erased };
}

void subtract_rows(const float* in,
                   const float* weights,
                   const uint64_t* rows,
                   const float* levels,
                   int words,
                   int count,
                   float* out)
{
    const floats d;
    for (int first = 0; first < 64 * words; first += 8 * float_lanes) {
        float_vector ones[8]; // the sum of the levels of the rows that have a one
        std::fill_n(ones, 8, hn::Zero(d));
        auto all = hn::Zero(d);
        for (int row = 0; row < count; row++) {
            const auto level = hn::Set(d, levels[row]);
            all = all + level;
            const uint64_t part = rows[row * words + first / 64] >> first % 64;
            for (int i = 0; i < 8; i++)
                ones[i] = ones[i] + hn::And(ones_at(&part, i * float_lanes), level);
        }
        for (int i = 0, r = first; i < 8; i++, r += float_lanes)
            hn::StoreU(hn::NegMulAdd(hn::LoadU(d, weights + r), all - ones[i] - ones[i],
                                     hn::LoadU(d, in + r)),
                       d, out + r);
    }
}

template <int Width>
HWY_INLINE void sum_columns(
    const uint64_t* rows, int words, const uint8_t* bits, int count, uint64_t* out)
{
    uint64_t sum[Width] = {};
    for (int k = 0; k < count; k++)
        for (int i = 0; i < Width; i++)
            sum[i] ^= rows[k * words + i] & -uint64_t(bits[k] & 1);
    std::copy_n(sum, Width, out);
}

//! A vector holds several short rows, and each lane tests its own of eight bytes.
template <int Words>
HWY_INLINE void
sum_short_rows(const uint64_t* rows, const uint8_t* bits, int count, uint64_t* out)
{
    const hn::CappedTag<uint64_t, 4> d;
    constexpr int lanes = hn::MaxLanes(d), values = 8 * Words;
    static constexpr auto own_bit = [] {
        std::array<uint64_t, values> table = {};
        for (int i = 0; i < values; i++)
            table[i] = uint64_t(1) << 8 * (i / Words);
        return table;
    }();
    hn::Vec<decltype(d)> sums[2] = { hn::Zero(d), hn::Zero(d) };
    for (uint64_t eight; count >= 8; count -= 8, bits += 8, rows += values) {
        std::memcpy(&eight, bits, 8);
        for (int i = 0; i < values; i += lanes) {
            const auto odd = hn::TestBit(hn::Set(d, eight), hn::LoadU(d, &own_bit[i]));
            auto& sum = sums[i / lanes % 2];
            sum = hn::Xor(sum, hn::IfThenElseZero(odd, hn::LoadU(d, rows + i)));
        }
    }
    uint64_t parts[2 * lanes], total[Words] = {};
    hn::StoreU(sums[0], d, parts);
    hn::StoreU(sums[1], d, parts + lanes);
    for (int i = 0; i < 2 * lanes; i++)
        total[i % Words] ^= parts[i];
    for (int i = 0; i < count % 8 * Words; i++)
        total[i % Words] ^= rows[i] & -uint64_t(bits[i / Words] & 1);
    std::copy_n(total, Words, out);
}

void sum_rows(
    const uint64_t* rows, int words, const uint8_t* bits, int count, uint64_t* out)
{
    if (words == 1)
        return sum_short_rows<1>(rows, bits, count, out);
    if (words == 2)
        return sum_short_rows<2>(rows, bits, count, out);
    int w = 0;
    for (; w + 4 <= words; w += 4)
        sum_columns<4>(rows + w, words, bits, count, out + w);
    for (; w + 2 <= words; w += 2)
        sum_columns<2>(rows + w, words, bits, count, out + w);
    if (w < words)
        sum_columns<1>(rows + w, words, bits, count, out + w);
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(widen_floats);
HWY_EXPORT(widen_doubles);
HWY_EXPORT(narrow);
HWY_EXPORT(total_power);
HWY_EXPORT(subtract_rows);
HWY_EXPORT(project);
HWY_EXPORT(weigh_by_noise);
HWY_EXPORT(decide_hard);
HWY_EXPORT(mark_weak);
HWY_EXPORT(slot_distance);
HWY_EXPORT(sum_rows);

void to_complex(const float* in, int count, std::complex<float>* out)
{
    HWY_DYNAMIC_DISPATCH(widen_floats)(in, count, reinterpret_cast<float*>(out));
}

void to_complex(const double* in, int count, std::complex<float>* out)
{
    HWY_DYNAMIC_DISPATCH(widen_doubles)(in, count, reinterpret_cast<float*>(out));
}

void to_complex(const std::complex<double>* in, int count, std::complex<float>* out)
{
    const double* parts = reinterpret_cast<const double*>(in);
    HWY_DYNAMIC_DISPATCH(narrow)(parts, 2 * count, reinterpret_cast<float*>(out));
}

float total_power(const std::complex<float>* symbols, int count)
{
    const float* parts = reinterpret_cast<const float*>(symbols);
    return HWY_DYNAMIC_DISPATCH(total_power)(parts, 2 * count);
}

void project(const std::complex<float>* symbols,
             const std::complex<float>* weights,
             int runs,
             int count,
             int axes,
             float* out)
{
    const float* y = reinterpret_cast<const float*>(symbols);
    const float* w = reinterpret_cast<const float*>(weights);
    HWY_DYNAMIC_DISPATCH(project)(y, w, runs, count, axes, out);
}

void weigh_by_noise(
    const float* noise, float least, int count, int axes, float* precision, float* llrs)
{
    HWY_DYNAMIC_DISPATCH(weigh_by_noise)(noise, least, count, axes, precision, llrs);
}

hard_decisions::hard_decisions(int runs, int count)
    : runs(runs),
      count(count),
      words((count + 63) / 64),
      negative(runs * words),
      weakest(runs)
{
}

void hard_decisions::take(const float* llrs, int stride)
{
    HWY_DYNAMIC_DISPATCH(decide_hard)(llrs, stride, *this);
}

void hard_decisions::unpack(int first, uint8_t* bits) const
{
    static constexpr auto unpacked = [] {
        std::array<std::array<uint8_t, 8>, 256> table = {};
        for (int byte = 0; byte < 256; byte++)
            for (int bit = 0; bit < 8; bit++)
                table[byte][bit] = byte >> bit & 1;
        return table;
    }();
    const int whole = first / 8, stride = words;
    const uint64_t* packed = negative.data();
    for (int run = runs; run > 0; run--, packed += stride, bits += first) {
        const uint8_t* bytes = reinterpret_cast<const uint8_t*>(packed);
#pragma GCC unroll 8
        for (int i = 0; i < whole; i++)
            std::memcpy(bits + 8 * i, &unpacked[bytes[i]], 8);
        for (int k = 8 * whole; k < first; k++)
            bits[k] = bit_at(packed, k);
    }
}

void mark_weak(const float* llrs,
               int count,
               float low,
               float high,
               uint64_t* under_low,
               uint64_t* under_high)
{
    HWY_DYNAMIC_DISPATCH(mark_weak)(llrs, count, low, high, under_low, under_high);
}

std::pair<float, int>
slot_distance(const float* llrs, const float* precision, float amplitude, int count)
{
    return HWY_DYNAMIC_DISPATCH(slot_distance)(llrs, precision, amplitude, count);
}

void subtract_rows(const float* in,
                   const float* weights,
                   const uint64_t* rows,
                   const float* levels,
                   int words,
                   int count,
                   float* out)
{
    HWY_DYNAMIC_DISPATCH(subtract_rows)(in, weights, rows, levels, words, count, out);
}

void sum_rows(
    const uint64_t* rows, int words, const uint8_t* bits, int count, uint64_t* out)
{
    HWY_DYNAMIC_DISPATCH(sum_rows)(rows, words, bits, count, out);
}

} // namespace gr::paffma
#endif
