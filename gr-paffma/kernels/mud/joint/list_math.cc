// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/joint/list_math.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mud/joint/list_math.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_exp-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

// Weights stop falling this many nats down, well before they would be denormal.
constexpr float far = 80;

float least(const float* values, int count)
{
    const floats d;
    auto low = hn::Set(d, INFINITY);
    for (int i = 0; i < count; i += float_lanes)
        low = hn::Min(low, padded_at(values, i, count, INFINITY));
    return hn::GetLane(hn::MinOfLanes(d, low));
}

float entropy_of(const float* llrs, int count)
{
    const floats d;
    auto sum = hn::Zero(d);
    for (int i = 0; i < count; i += float_lanes) {
        const auto size =
            hn::Min(hn::Abs(padded_at(llrs, i, count, far)), hn::Set(d, far));
        // ln(1 + odds) + size odds / (1 + odds), with Pade's form of the logarithm.
        const auto odds = exp_of(hn::Neg(size));
        const auto total = hn::Set(d, 1) + odds, six = hn::Set(d, 6);
        const auto below = hn::MulAdd(hn::Set(d, 4), odds, six);
        sum = sum + odds * ((six + odds) * total + size * below) / (below * total);
    }
    return lane_sum(sum);
}

void flip_weights(const float* llrs, int count, float* weights)
{
    const floats d;
    for (int i = 0; i < count; i += float_lanes) {
        const auto size = hn::Min(hn::Abs(padded_at(llrs, i, count, 0)), hn::Set(d, far));
        hn::StoreU(exp_of(hn::Neg(size)), d, weights + i);
    }
}

// Counting has no branch to miss, as sorting would.
void rank_keys(const int32_t* keys, int32_t* ranks)
{
    const hn::RebindToSigned<floats> d;
    for (int i = 0; i < 64; i += 2 * float_lanes) {
        const auto a = hn::LoadU(d, keys + i), b = hn::LoadU(d, keys + i + float_lanes);
        auto under_a = hn::Zero(d), under_b = under_a;
#pragma GCC unroll 4
        for (int other = 0; other < 64; other++) {
            const auto key = hn::Set(d, keys[other]);
            under_a = under_a - hn::VecFromMask(d, key < a);
            under_b = under_b - hn::VecFromMask(d, key < b);
        }
        hn::StoreU(under_a, d, ranks + i);
        hn::StoreU(under_b, d, ranks + i + float_lanes);
    }
}

float weigh_rows(const float* penalties,
                 float offset,
                 float negligible,
                 const uint64_t* rows,
                 int words,
                 int count,
                 const uint64_t* best_row,
                 float* dissent)
{
    const floats d;
    float weights[64];
    auto total = hn::Zero(d);
    for (int c = 0; c < count; c += float_lanes) {
        const auto lead = hn::Set(d, offset) - padded_at(penalties, c, count, INFINITY);
        const auto weight = exp_of(hn::Max(lead, hn::Set(d, -far)));
        hn::StoreU(weight, d, weights + c);
        total = total + weight;
    }
    uint8_t heavy[64];
    int heavy_count = 0;
    for (int c = 0; c < count; c++) {
        heavy[heavy_count] = c;
        heavy_count += penalties[c] < offset + negligible;
    }

    for (int first = 0; first < 64 * words; first += 8 * float_lanes) {
        float_vector sums[8];
        for (auto& sum : sums)
            sum = hn::Zero(d);
        const int word = first / 64;
        for (int i = 0; i < heavy_count; i++) {
            const uint64_t unlike = rows[heavy[i] * words + word] ^ best_row[word];
            const auto weight = hn::Set(d, weights[heavy[i]]);
#pragma GCC unroll 8
            for (int v = 0; v < 8; v++)
                sums[v] = sums[v] +
                          hn::And(ones_at(&unlike, first % 64 + v * float_lanes), weight);
        }
        for (int v = 0; v < 8; v++)
            hn::StoreU(sums[v], d, dissent + first + v * float_lanes);
    }
    return lane_sum(total);
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(least);
HWY_EXPORT(entropy_of);
HWY_EXPORT(flip_weights);
HWY_EXPORT(rank_keys);
HWY_EXPORT(weigh_rows);

float least(const float* values, int count)
{
    return HWY_DYNAMIC_DISPATCH(least)(values, count);
}

float entropy_of(const float* llrs, int count)
{
    return HWY_DYNAMIC_DISPATCH(entropy_of)(llrs, count);
}

void flip_weights(const float* llrs, int count, float* weights)
{
    HWY_DYNAMIC_DISPATCH(flip_weights)(llrs, count, weights);
}

void rank_keys(const int32_t* keys, int32_t* ranks)
{
    HWY_DYNAMIC_DISPATCH(rank_keys)(keys, ranks);
}

float weigh_rows(const float* penalties,
                 float offset,
                 float negligible,
                 const uint64_t* rows,
                 int words,
                 int count,
                 const uint64_t* best_row,
                 float* dissent)
{
    const auto weigh = HWY_DYNAMIC_DISPATCH(weigh_rows);
    return weigh(penalties, offset, negligible, rows, words, count, best_row, dissent);
}

} // namespace gr::paffma
#endif
