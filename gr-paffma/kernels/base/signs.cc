// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/signs.h"

#include "kernels/base/packed.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/base/signs.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_exp-inl.h"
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

void apply_signs(
    const float* values, const uint64_t* row, float scale, int count, float* out)
{
    const floats d;
    int r = 0;
    for (; r + float_lanes <= count; r += float_lanes)
        hn::StoreU(hn::LoadU(d, values + r) * signed_by(hn::Set(d, scale), row, r), d,
                   out + r);
    for (; r < count; r++)
        out[r] = values[r] * (bit_at(row, r) ? -scale : scale);
}

#if HWY_TARGET == HWY_AVX2
/*
 * Adds one word's share to the sums of \p blocks times eight rows, which sit side by side
 * in the lanes. A vector holds the eight subset sums of three values, so one shuffle
 * looks up three bits of every row.
 */
void add_word_by_table(const float* values, const uint64_t* rows, int blocks, float* sums)
{
    const floats d;
    const hn::RebindToSigned<floats> di;
    constexpr int groups = 11; // of three bits, in half a word
    const uint64_t has_bit[3] = { 0xaa, 0xcc, 0xf0 };
    float_vector tables[2][groups];
    for (int half = 0; half < 2; half++)
#pragma GCC unroll 11
        for (int g = 0; g < groups; g++) {
            auto table = hn::Zero(d);
            for (int b = 0; b < 3 && 3 * g + b < 32; b++)
                table = table + hn::And(ones_at(has_bit + b, 0),
                                        hn::Set(d, values[32 * half + 3 * g + b]));
            tables[half][g] = table;
        }

    for (int block = 0; block < blocks; block++, rows += 8, sums += 8) {
        const hn::Repartition<uint64_t, floats> d64;
        const auto early = hn::BitCast(di, hn::LoadU(d64, rows));
        const auto late = hn::BitCast(di, hn::LoadU(d64, rows + 4));
        auto low = hn::ConcatEven(di, late, early), high = hn::ConcatOdd(di, late, early);
        auto low_sum = hn::LoadU(d, sums), high_sum = hn::Zero(d);
        const auto look_up = [&](float_vector table, auto bits) HWY_ATTR {
            return hn::TableLookupLanes(
                table, hn::IndicesFromVec(d, hn::And(bits, hn::Set(di, 7))));
        };
#pragma GCC unroll 11
        for (int g = 0; g < groups; g++) {
            low_sum = low_sum + look_up(tables[0][g], low);
            high_sum = high_sum + look_up(tables[1][g], high);
            low = hn::ShiftRight<3>(low);
            high = hn::ShiftRight<3>(high);
        }
        hn::StoreU(low_sum + high_sum, d, sums);
    }
}
#endif

void masked_sums(
    const float* values, const uint64_t* rows, int words, int count, float* sums)
{
    const floats d;
    int c = 0;
#if HWY_TARGET == HWY_AVX2
    // The tables pay for themselves from two blocks on.
    constexpr int most = 512;
    while (count - c >= 16) {
        const int size = std::min(count - c, most) / 8 * 8;
        std::fill_n(sums + c, size, 0);
        uint64_t column[most];
        for (int w = 0; w < words; w++) {
            for (int i = 0; words > 1 && i < size; i++)
                column[i] = rows[i * words + w];
            add_word_by_table(values + 64 * w, words > 1 ? column : rows, size / 8,
                              sums + c);
        }
        c += size;
        rows += size * words;
    }
#endif
    for (; c < count; c++) {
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

float dot(const float* a, const float* b, int words)
{
    const floats d;
    auto even = hn::Zero(d), odd = even;
    for (int r = 0; r < 64 * words; r += 2 * float_lanes) {
        const int next = r + float_lanes;
        even = hn::MulAdd(hn::LoadU(d, a + r), hn::LoadU(d, b + r), even);
        odd = hn::MulAdd(hn::LoadU(d, a + next), hn::LoadU(d, b + next), odd);
    }
    return lane_sum(even + odd);
}

float negative_sum(const float* values, int words)
{
    const floats d;
    auto even = hn::Zero(d), odd = even;
    for (int r = 0; r < 64 * words; r += 2 * float_lanes) {
        even = even + hn::Min(hn::LoadU(d, values + r), hn::Zero(d));
        odd = odd + hn::Min(hn::LoadU(d, values + r + float_lanes), hn::Zero(d));
    }
    return lane_sum(even + odd);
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
            const auto llr = padded_at(llrs, i, count, far);
            sum = sum - hn::Min(llr, hn::Zero(d));
            const auto size = hn::Min(hn::Abs(llr), hn::Set(d, far));
            const auto e = exp_of(hn::Neg(size));
            product = hn::MulAdd(product + hn::Set(d, 1), e, product);
        }
        sum = sum + hn::Log1p(d, product);
    }
    return lane_sum(sum);
}

likelihood_parts rough_likelihood(const float* llrs, int count)
{
    const floats d;
    auto negative = hn::Zero(d), near_zero = negative;
    const auto add = [&](float_vector llr) HWY_ATTR {
        const auto root =
            hn::Max(hn::NegMulAdd(hn::Abs(llr), hn::Set(d, 0.225f), hn::Set(d, 0.825f)),
                    hn::Zero(d));
        negative = negative - hn::Min(llr, hn::Zero(d));
        near_zero = hn::MulAdd(root, root, near_zero);
    };
    int i = 0;
    for (; i + float_lanes <= count; i += float_lanes)
        add(hn::LoadU(d, llrs + i));
    if (i < count)
        add(hn::IfThenElse(hn::FirstN(d, count - i), hn::LoadU(d, llrs + i),
                           hn::Set(d, 100)));
    return { lane_sum(negative), lane_sum(near_zero) };
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(add_signs);
HWY_EXPORT(masked_sums);
HWY_EXPORT(dot);
HWY_EXPORT(rough_likelihood);
HWY_EXPORT(apply_signs);
HWY_EXPORT(negative_sum);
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

float dot(const float* a, const float* b, int words)
{
    return HWY_DYNAMIC_DISPATCH(dot)(a, b, words);
}

float log_total_likelihood(const float* llrs, int count)
{
    return HWY_DYNAMIC_DISPATCH(log_total_likelihood)(llrs, count);
}

void apply_signs(
    const float* values, const uint64_t* row, float scale, int count, float* out)
{
    HWY_DYNAMIC_DISPATCH(apply_signs)(values, row, scale, count, out);
}

float negative_sum(const float* values, int words)
{
    return HWY_DYNAMIC_DISPATCH(negative_sum)(values, words);
}

likelihood_parts rough_likelihood(const float* llrs, int count)
{
    return HWY_DYNAMIC_DISPATCH(rough_likelihood)(llrs, count);
}

} // namespace gr::paffma
#endif
