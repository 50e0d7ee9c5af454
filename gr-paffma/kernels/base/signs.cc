// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/signs.h"

#include "kernels/base/packed.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/base/signs.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_masks-inl.h"
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

void add_signs(float* values, const uint64_t* row, float scale, int count)
{
    const floats d;
    int r = 0;
    for (; r + float_lanes <= count; r += float_lanes)
        hn::StoreU(hn::LoadU(d, values + r) + signed_by(hn::Set(d, scale), row, r), d,
                   values + r);
    for (; r < count; r++)
        values[r] += bit_at(row, r) ? -scale : scale;
}

void masked_sums(
    const float* values, const uint64_t* rows, int words, int count, float* sums)
{
    const floats d;
    for (int c = 0; c < count; c++) {
        auto even = hn::Zero(d), odd = even;
        for (int w = 0; w < words; w++, rows++) {
            const float* part = values + 64 * w;
#pragma GCC unroll 8
            for (int r = 0; r < 64; r += 2 * float_lanes) {
                const int next = r + float_lanes;
                even = even + hn::And(ones_at(rows, r), hn::LoadU(d, part + r));
                odd = odd + hn::And(ones_at(rows, next), hn::LoadU(d, part + next));
            }
        }
        sums[c] = lane_sum(even + odd);
    }
}

void add_masked(float* values, const uint64_t* row, float weight, int words)
{
    const floats d;
    for (int r = 0; r < 64 * words; r += float_lanes) {
        const auto added = hn::And(ones_at(row, r), hn::Set(d, weight));
        hn::StoreU(hn::LoadU(d, values + r) + added, d, values + r);
    }
}

float energy(const float* values, int words)
{
    const floats d;
    auto sum = hn::Zero(d);
    for (int r = 0; r < 64 * words; r += float_lanes) {
        const auto v = hn::LoadU(d, values + r);
        sum = hn::MulAdd(v, v, sum);
    }
    return lane_sum(sum);
}

float log_total_likelihood(const float* llrs, int count)
{
    // Multiplies the factors 1 + e and takes few logarithms. The product is held less
    // one, so that it keeps its precision when every e is tiny.
    const floats d;
    constexpr float far = 60;
    constexpr int run = 64 * float_lanes;
    auto sum = hn::Zero(d);
    for (int first = 0; first < count; first += run) {
        auto product = hn::Zero(d);
        for (int i = first; i < std::min(count, first + run); i += float_lanes) {
            float last[float_lanes];
            const float* part = llrs + i;
            if (i + float_lanes > count) {
                std::fill(std::copy(part, llrs + count, last), last + float_lanes, far);
                part = last;
            }
            const auto llr = hn::LoadU(d, part);
            sum = sum - hn::Min(llr, hn::Zero(d));
            const auto size = hn::Min(hn::Abs(llr), hn::Set(d, far));
            const auto e = hn::Exp(d, hn::Neg(size));
            product = hn::MulAdd(product + hn::Set(d, 1), e, product);
        }
        sum = sum + hn::Log1p(d, product);
    }
    return lane_sum(sum);
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(add_signs);
HWY_EXPORT(masked_sums);
HWY_EXPORT(add_masked);
HWY_EXPORT(energy);
HWY_EXPORT(log_total_likelihood);

void add_signs(float* values, const uint64_t* row, float scale, int count)
{
    HWY_DYNAMIC_DISPATCH(add_signs)(values, row, scale, count);
}

void masked_sums(
    const float* values, const uint64_t* rows, int words, int count, float* sums)
{
    HWY_DYNAMIC_DISPATCH(masked_sums)(values, rows, words, count, sums);
}

void add_masked(float* values, const uint64_t* row, float weight, int words)
{
    HWY_DYNAMIC_DISPATCH(add_masked)(values, row, weight, words);
}

float energy(const float* values, int words)
{
    return HWY_DYNAMIC_DISPATCH(energy)(values, words);
}

float log_total_likelihood(const float* llrs, int count)
{
    return HWY_DYNAMIC_DISPATCH(log_total_likelihood)(llrs, count);
}

} // namespace gr::paffma
#endif
