// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/top_l.h"

#include <algorithm>
#include <cmath>
#include <functional>

namespace gr::paffma {

top_l::top_l(int positions, int list_size) : d_list_size(list_size), d_ranked(positions)
{
    d_found.reserve(list_size);
    d_offered.reserve(2 * size_t(list_size) + 1);
    d_heap.reserve(size_t(list_size) + 2);
}

void top_l::start(const float* costs)
{
    for (size_t i = 0; i < d_ranked.size(); i++)
        d_ranked[i] = cost_key(std::abs(costs[i]), i);
    d_sorted = 0;
    d_found.clear();
    d_offered.assign(1, { 0, -1, -1 });
    d_heap.assign(1, cost_key(0, 0));
}

// A search seldom reaches far down the ranking, so it is sorted only as far as needed.
void top_l::rank_more()
{
    const auto first = d_ranked.begin() + d_sorted;
    d_sorted = std::min<int>(d_ranked.size(), 2 * d_sorted + 48);
    std::nth_element(first, d_ranked.begin() + d_sorted, d_ranked.end());
    std::sort(first, d_ranked.begin() + d_sorted);
}

void top_l::offer(int parent, int rank)
{
    if (rank == int(d_ranked.size()))
        return;
    if (rank == d_sorted)
        rank_more();
    const float cost = d_found[parent].cost + cost_of(d_ranked[rank]);
    if (!std::isfinite(cost))
        return;
    d_heap.push_back(cost_key(cost, d_offered.size()));
    d_offered.push_back({ cost, parent, rank });
    std::push_heap(d_heap.begin(), d_heap.end(), std::greater<>());
}

bool top_l::next()
{
    if (d_heap.empty() || size() == d_list_size)
        return false;
    std::pop_heap(d_heap.begin(), d_heap.end(), std::greater<>());
    const subset found = d_offered[index_of(d_heap.back())];
    d_heap.pop_back();
    d_found.push_back(found);
    offer(size() - 1, found.last + 1);
    if (found.parent >= 0)
        offer(found.parent, found.last + 1);
    return true;
}

} // namespace gr::paffma
