// SPDX-License-Identifier: GPL-3.0-or-later
// Keeps the best candidates of a node; compiled once per Highway target.
#if defined(PAFFMA_SCL_POOL_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PAFFMA_SCL_POOL_INL_H
#undef PAFFMA_SCL_POOL_INL_H
#else
#define PAFFMA_SCL_POOL_INL_H
#endif

#include "kernels/mud/scl/lanes-inl.h"

#include <algorithm>
#include <utility>

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE::scl {

HWY_INLINE size_t count_up_to(const float* metric, size_t size, float cut)
{
    auto count = Zero(di);
    for (size_t i = 0; i < size; i += lanes()) {
        const auto within = Le(Load(df, metric + i), Set(df, cut));
        count = Sub(count, VecFromMask(di, RebindMask(di, within)));
    }
    return GetLane(SumOfLanes(di, count));
}

/*!
 * A value that exactly `keep` metrics do not exceed, once surplus ties are made infinite.
 * Metrics are not negative, so their bit patterns are ordered and can be bisected.
 */
inline float find_cut(float* metric, size_t size, size_t keep, float low, float high)
{
    StoreU(Set(df, infinity), df, metric + size);
    int32_t below = reinterpret<int32_t>(low) - 1, above = reinterpret<int32_t>(high);
    size_t count = size;
    while (above - below > 1) {
        const int32_t middle = below + (above - below) / 2;
        const size_t found = count_up_to(metric, size, reinterpret<float>(middle));
        if (found == keep)
            return reinterpret<float>(middle);
        below = found < keep ? middle : below;
        above = found < keep ? above : middle;
        count = found < keep ? count : found;
    }
    const float cut = reinterpret<float>(above);
    for (size_t i = size - 1; count > keep; i--)
        if (metric[i] == cut) {
            metric[i] = infinity;
            count--;
        }
    return cut;
}

//! Drops the pool's candidates above `cut`; returns how many active ones are left.
inline size_t prune(scl_state& s, size_t size, size_t active, float cut)
{
    float* metric = s.pool.metric.get();
    uint32_t* parent = s.pool.parent.get();
    uint32_t* flips = s.pool.flips.get();
    uint32_t* moved = s.slots.data();
    size_t kept = 0;
    for (size_t i = 0; i < size; i++) {
        const float value = metric[i];
        metric[kept] = value;
        parent[kept] = parent[i];
        flips[kept] = flips[i];
        moved[i] = kept;
        kept += value <= cut;
    }
    moved[size] = kept;

    uint32_t* indices = s.active.data();
    size_t left = 0;
    for (size_t a = 0; a < active; a++) {
        const uint32_t i = indices[a];
        indices[left] = moved[i];
        left += moved[i + 1] - moved[i];
    }
    return left;
}

//! Makes the pool the new list, in order of parent, by a counting sort.
inline void adopt(scl_state& s, size_t size)
{
    const uint32_t* parent = s.pool.parent.get();
    uint32_t* slots = s.slots.data();
    const size_t parents = s.paths;
    std::fill_n(slots, parents, 0);
    for (size_t i = 0; i < size; i++)
        slots[parent[i]]++;
    for (size_t p = 0, start = 0; p < parents; p++)
        start += std::exchange(slots[p], start);
    for (size_t i = 0; i < size; i++) {
        const uint32_t slot = slots[parent[i]]++;
        s.list.metric[slot] = s.pool.metric[i];
        s.list.parent[slot] = parent[i];
        s.list.flips[slot] = s.pool.flips[i];
    }
    for (size_t i = size; i % lanes(); i++) {
        s.list.metric[i] = infinity;
        s.list.parent[i] = s.list.parent[size - 1];
        s.list.flips[i] = 0;
    }
    s.paths = size;
}

} // namespace gr::paffma::HWY_NAMESPACE::scl
HWY_AFTER_NAMESPACE();

#endif
