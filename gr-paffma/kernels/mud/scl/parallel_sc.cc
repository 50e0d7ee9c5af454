// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/scl/parallel_sc.h"

#include "kernels/base/packed.h"
#include "kernels/mud/scl/scl.h"

#include <algorithm>
#include <cmath>
#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mud/scl/parallel_sc.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_masks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

using state = parallel_sc::state;
constexpr int lanes = parallel_sc::lanes;
constexpr floats d;

HWY_INLINE void decide_rate_0(state& s, const float* llrs, int count, float* signs)
{
    for (int lane = 0; lane < lanes; lane += float_lanes) {
        auto metric = hn::LoadU(d, s.metric + lane);
        for (int i = lane; i < count; i += lanes) {
            metric = metric - hn::Min(hn::Load(d, llrs + i), hn::Zero(d));
            hn::Store(hn::Zero(d), d, signs + i);
        }
        hn::StoreU(metric, d, s.metric + lane);
    }
}

HWY_INLINE void decide_rate_1(state& s, const float* llrs, int count, float* signs)
{
    for (int lane = 0; lane < lanes; lane += float_lanes) {
        auto weakest = hn::Set(d, INFINITY);
        for (int i = lane; i < count; i += lanes) {
            const auto llr = hn::Load(d, llrs + i);
            weakest = hn::Min(weakest, hn::Abs(llr));
            hn::Store(hn::And(llr, hn::SignBit(d)), d, signs + i);
        }
        const auto rival = hn::LoadU(d, s.metric + lane) + weakest;
        hn::StoreU(hn::Min(hn::LoadU(d, s.rival + lane), rival), d, s.rival + lane);
    }
}

void split(state& s, int node, int count, float* signs);

//! Decodes a node of \p count values in all lanes together.
HWY_INLINE void visit(state& s, int node, int count, float* signs)
{
    if (s.tree[node] == state::rate_0)
        decide_rate_0(s, s.llrs + count, count, signs);
    else if (s.tree[node] == state::rate_1)
        decide_rate_1(s, s.llrs + count, count, signs);
    else
        split(s, node, count, signs);
}

void split(state& s, int node, int count, float* signs)
{
    const int half = count / 2;
    const float *early = s.llrs + count, *late = early + half;
    float* child = s.llrs + half;
#pragma GCC unroll 2
    for (int i = 0; i < half; i += float_lanes) {
        const auto a = hn::Load(d, early + i), b = hn::Load(d, late + i);
        hn::Store(hn::CopySignToAbs(hn::Min(hn::Abs(a), hn::Abs(b)), hn::Xor(a, b)), d,
                  child + i);
    }
    visit(s, 2 * node, half, signs);
#pragma GCC unroll 2
    for (int i = 0; i < half; i += float_lanes)
        hn::Store(hn::Load(d, late + i) +
                      hn::Xor(hn::Load(d, early + i), hn::Load(d, signs + i)),
                  d, child + i);
    visit(s, 2 * node + 1, half, signs + half);
#pragma GCC unroll 2
    for (int i = 0; i < half; i += float_lanes)
        hn::Store(hn::Xor(hn::Load(d, signs + i), hn::Load(d, signs + half + i)), d,
                  signs + i);
}

//! Transposes the \p count LLRs of each user into its lane, at their \p columns.
void load_lanes(
    const float* llrs, int stride, int users, const int* columns, int count, float* root)
{
    int done = 0;
#if HWY_TARGET != HWY_SCALAR
    const hn::FixedTag<float, 4> d4;
    done = count / 4 * 4;
    for (int lane = 0; lane < users; lane += 4) {
        const float* in[4];
        for (int n = 0; n < 4; n++)
            in[n] = llrs + std::min(lane + n, users - 1) * stride;
        for (int i = 0; i < done; i += 4) {
            const auto a = hn::LoadU(d4, in[0] + i), b = hn::LoadU(d4, in[1] + i);
            const auto c = hn::LoadU(d4, in[2] + i), e = hn::LoadU(d4, in[3] + i);
            const auto store_two = [&](auto even, auto odd, int first) HWY_ATTR {
                float* out = root + lane;
                hn::Store(hn::InterleaveLower(d4, even, odd), d4,
                          out + columns[first] * lanes);
                hn::Store(hn::InterleaveUpper(d4, even, odd), d4,
                          out + columns[first + 1] * lanes);
            };
            store_two(hn::InterleaveLower(d4, a, c), hn::InterleaveLower(d4, b, e), i);
            store_two(hn::InterleaveUpper(d4, a, c), hn::InterleaveUpper(d4, b, e),
                      i + 2);
        }
    }
#endif
    for (int i = done; i < count; i++)
        for (int lane = 0; lane < users; lane++)
            root[columns[i] * lanes + lane] = llrs[lane * stride + i];
}

//! Decodes, and packs the lanes' bits at each of \p count \p columns into \p words.
void decode_lanes(state& s, const int* columns, int count, uint16_t* words)
{
    visit(s, 1, s.tree.size() / 2 * lanes, s.signs);
    const hn::RebindToSigned<floats> di;
    for (int k = 0; k < count; k++) {
        unsigned word = 0;
        for (int lane = 0; lane < lanes; lane += float_lanes) {
            const auto signs = hn::Load(d, s.signs + columns[k] * lanes + lane);
            uint8_t bytes[8];
            hn::StoreMaskBits(di, hn::BitCast(di, signs) < hn::Zero(di), bytes);
            word |= bytes[0] << lane;
        }
        words[k] = word;
    }
}

void unpack_lanes(const uint16_t* __restrict words,
                  int count,
                  int users,
                  uint8_t* __restrict bits)
{
    for (int lane = 0; lane < users; lane++, bits += count) {
        const uint16_t own = 1 << lane;
        for (int k = 0; k < count; k++)
            bits[k] = (words[k] & own) != 0;
    }
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(load_lanes);
HWY_EXPORT(decode_lanes);
HWY_EXPORT(unpack_lanes);

parallel_sc::parallel_sc(code::sptr code)
    : d_code(code),
      d_memory((3 * code->slot_code().length() + 1) * lanes),
      d_state(),
      d_checks(code->slot_code().crc()),
      d_words(code->bits() + code->slot_code().crc())
{
    const auto& polar = code->slot_code();
    const int length = polar.length();
    auto& tree = d_state.tree;
    tree.assign(2 * length, state::rate_0);
    for (int position : polar.index_set())
        tree[length + position] = state::rate_1;
    for (int n = length - 1; n > 0; n--)
        tree[n] = tree[2 * n] == tree[2 * n + 1] ? tree[2 * n] : state::split;

    void* start = d_memory.data();
    size_t space = d_memory.size() * sizeof(float);
    d_state.llrs =
        static_cast<float*>(std::align(lanes * sizeof(float), 1, start, space));
    d_state.signs = d_state.llrs + 2 * length * lanes;
    for (int column : code->shortened_columns())
        std::fill_n(d_state.llrs + (length + column) * lanes, lanes, shortened_llr);

    for (int c = 0; c < polar.crc(); c++) {
        d_checks[c].push_back(code->bits() + c);
        for (int k = 0; k < code->bits(); k++)
            if (bit_at(polar.row(k), c))
                d_checks[c].push_back(k);
    }
}

void parallel_sc::decode(
    const float* llrs, int stride, uint8_t* bits, float* costs, float* leads)
{
    for (int j = 0; j < d_code->users(); j += lanes)
        decode_group(llrs + j * stride, stride, std::min(d_code->users() - j, lanes),
                     bits + j * d_code->bits(), costs + j, leads + j);
}

void parallel_sc::decode_group(
    const float* llrs, int stride, int users, uint8_t* bits, float* costs, float* leads)
{
    const auto& polar = d_code->slot_code();
    float* root = d_state.llrs + polar.length() * lanes;
    const auto load = HWY_DYNAMIC_DISPATCH(load_lanes);
    load(llrs, stride, users, d_code->slot_columns().data(), d_code->slot_size(), root);
    std::fill_n(d_state.metric, lanes, 0);
    std::fill_n(d_state.rival, lanes, INFINITY);
    const auto decode = HWY_DYNAMIC_DISPATCH(decode_lanes);
    decode(d_state, polar.index_set().data(), d_words.size(), d_words.data());
    HWY_DYNAMIC_DISPATCH(unpack_lanes)(d_words.data(), d_code->bits(), users, bits);

    unsigned failed = 0;
    for (const std::vector<int>& check : d_checks) {
        unsigned sum = 0;
        for (int k : check)
            sum ^= d_words[k];
        failed |= sum;
    }
    std::copy_n(d_state.metric, users, costs);
    for (int lane = 0; lane < users; lane++)
        leads[lane] =
            failed >> lane & 1 ? -INFINITY : d_state.rival[lane] - d_state.metric[lane];
}

} // namespace gr::paffma
#endif
