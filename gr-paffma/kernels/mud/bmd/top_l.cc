// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/bmd/top_l.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

top_l::top_l(int positions, int list_size)
    : d_list_size(list_size),
      d_ranked(positions),
      d_found(list_size),
      d_offered(2 * size_t(list_size) + 1),
      d_heap(2 * size_t(list_size) + 4, nothing)
{
}

void top_l::start(const float* costs)
{
    for (size_t i = 0; i < d_ranked.size(); i++)
        d_ranked[i] = cost_key(std::abs(costs[i]), i);
    d_sorted = d_size = 0;
    d_offered[0] = { 0, -1, -1 };
    d_offers = 1;
    std::fill_n(&d_heap[1], d_heap_size, nothing);
    d_heap[1] = cost_key(0, 0);
    d_heap_size = 1;
}

// A search seldom reaches far down the ranking, so it is sorted only as far as needed:
// up to a pivot that a sample of the rest puts at about the wanted rank.
void top_l::rank_more()
{
    constexpr int samples = 32;
    uint64_t* rest = &d_ranked[d_sorted];
    const int left = d_ranked.size() - d_sorted, wanted = d_sorted + 48;
    int taken = left;
    if (left > 2 * wanted) {
        uint64_t sample[samples];
        for (int i = 0; i < samples; i++)
            sample[i] = rest[i * left / samples];
        const int rank = wanted * samples / left;
        std::partial_sort(sample, sample + rank + 1, sample + samples);
        taken = 0;
        for (int i = 0; i < left; i++) {
            const bool below = rest[i] <= sample[rank];
            std::swap(rest[i], rest[taken]);
            taken += below;
        }
    }
    std::sort(rest, rest + taken);
    d_sorted += taken;
}

inline uint64_t top_l::offer(int parent, int rank)
{
    if (parent < 0 || rank == int(d_ranked.size()))
        return nothing;
    if (rank == d_sorted)
        rank_more();
    const float cost = d_found[parent].cost + cost_of(d_ranked[rank]);
    if (!std::isfinite(cost))
        return nothing;
    d_offered[d_offers] = { cost, parent, rank };
    return cost_key(cost, d_offers++);
}

// Goes all the way down whatever the key, so that no branch depends on the costs.
inline void top_l::replace_top(uint64_t key)
{
    uint64_t* heap = d_heap.data();
    size_t at = 1;
    for (int levels = 31 - __builtin_clz(d_heap_size); levels > 0; levels--) {
        const uint64_t left = heap[2 * at], right = heap[2 * at + 1];
        const uint64_t child = std::min(left, right), lower = std::min(key, child);
        key ^= child ^ lower;
        heap[at] = lower;
        at = 2 * at + (right < left);
    }
    heap[at] = key;
}

inline void top_l::push(uint64_t key)
{
    uint64_t* heap = d_heap.data();
    size_t at = ++d_heap_size;
    for (; at > 1 && key < heap[at / 2]; at /= 2)
        heap[at] = heap[at / 2];
    heap[at] = key;
}

bool top_l::next()
{
    if (d_heap[1] == nothing || d_size == d_list_size)
        return false;
    const subset found = d_found[d_size] = d_offered[index_of(d_heap[1])];
    replace_top(offer(found.parent, found.last + 1));
    push(offer(d_size++, found.last + 1));
    return true;
}

} // namespace gr::paffma
