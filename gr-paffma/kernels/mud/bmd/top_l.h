// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/cost_key.h"

#include <vector>

namespace gr::paffma {

/*!
 * \brief The TopL search of section V-B: subsets in order of rising cost, by a min-heap.
 *
 * With the costs sorted, every subset has two successors that cost no less: add the
 * position after its last, or move its last on by one. So each subset is an earlier one
 * plus one position, which is what lets TopL-BMD re-encode it with a single XOR.
 */
class top_l
{
public:
    struct subset {
        float cost;
        int parent; //!< the subset without \ref last, as an index in the order found
        int last;   //!< the rank of its dearest member; -1 for the empty set
    };

    //! For up to \p list_size subsets of \p positions positions.
    top_l(int positions, int list_size);

    //! Begins a search over the sizes of \p costs. Infinite costs are never taken.
    void start(const float* costs);

    //! Finds the next subset, the empty one first. False when there are no more.
    bool next();

    int size() const { return d_size; }
    const subset& operator[](int index) const { return d_found[index]; }
    //! The position that a subset adds to its parent.
    int position(const subset& s) const { return index_of(d_ranked[s.last]); }

private:
    static constexpr uint64_t nothing = ~uint64_t(0);

    uint64_t offer(int parent, int rank);
    void rank_more();
    void replace_top(uint64_t key);
    void push(uint64_t key);

    int d_list_size;
    std::vector<uint64_t> d_ranked; // cost and position; sorted up to d_sorted
    int d_sorted = 0;
    std::vector<subset> d_found, d_offered;
    int d_size = 0, d_offers = 0;
    // Cost and index in d_offered. The root is at 1, and free places hold `nothing`.
    std::vector<uint64_t> d_heap;
    int d_heap_size = 0;
};

} // namespace gr::paffma
