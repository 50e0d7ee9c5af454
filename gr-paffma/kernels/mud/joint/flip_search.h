// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"

namespace gr::paffma {

//! A few payloads of one user, each as flips of its hard decision.
struct candidates {
    static constexpr int capacity = 64;

    explicit candidates(const code& code) : rows(size_t(capacity) * code.words()) {}

    int size = 0;
    uint64_t flips[capacity] = {}; //!< bit i flips the payload bit of rank i
    float costs[capacity] = {};    //!< the sum of the flipped bits' LLR sizes
    std::vector<uint64_t> rows;    //!< packed parity rows
    //! The log of the sum of exp(-cost) over all payloads that the search did not reach.
    float unreached = 0;
};

//! One user's hard decision, and its least reliable bits in rising order.
struct ranking {
    static constexpr int capacity = 64;

    explicit ranking(const code& code) : row(code.words()) {}

    //! Whether a list of this size holds every flip there is.
    bool covered_by(int list_size) const { return size < 31 && 1 << size <= list_size; }

    //! The doubt about the ranked bits, in nats.
    float entropy() const;

    int user = 0, size = 0;
    int positions[capacity] = {};
    float costs[capacity] = {};
    float weights[capacity] = {}; //!< exp(-cost)
    double
        rest[capacity + 1] = {}; //!< the total weight of nonempty flips from this rank on
    std::vector<uint64_t> row;   //!< the hard decision's parity
};

/*!
 * \brief Walks one user's cheapest flips, and keeps those that suit the parity best.
 *
 * It reaches about the same flips as TopL, but need not reach them in order. So a count
 * of subsets by cost finds the cost that \p list_size of them stay under, and a
 * depth-first walk visits them at one XOR each, with no heap and in constant memory.
 */
class flip_search
{
public:
    explicit flip_search(code::sptr code);

    //! From K LLRs, writes a user's hard decision to \p bits and ranks them.
    void rank(int user, const float* llrs, uint8_t* bits, ranking& ranks);

    /*!
     * Visits at most \p list_size flips. If that is more than \p kept can hold, it keeps
     * those whose cost plus the \p parity_llrs at their row's ones is least.
     */
    void
    run(const ranking& ranks, int list_size, const float* parity_llrs, candidates& kept);

private:
    static constexpr int bins = 255;
    static constexpr int batch = 256;
    // Nats behind the best, from which no change in the other users brings a flip back.
    static constexpr float hopeless = 25;

    int budget_for(const ranking& ranks, int list_size);
    template <int fixed_words>
    void walk(const ranking& ranks, int budget, int list_size);
    void sift(int count);

    code::sptr d_code;
    std::vector<uint64_t> d_keys;
    int d_steps[ranking::capacity +
                1];               // costs in bins, and a last one that nothing affords
    std::vector<uint64_t> d_path; // the parity row at each depth of the walk

    // Visited flips wait here to be scored together.
    uint64_t d_flips[batch];
    float d_costs[batch], d_sums[batch] = {};
    std::vector<uint64_t> d_rows;

    const float* d_llrs = nullptr;
    candidates* d_kept = nullptr;
    float d_penalties[candidates::capacity];
    int d_worst = 0;
    float d_bar = 0; // the highest penalty that is still worth keeping
};

} // namespace gr::paffma
