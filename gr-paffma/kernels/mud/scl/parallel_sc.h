// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"

namespace gr::paffma {

/*!
 * \brief Successive-cancellation (SC) decoding of all users' slots, side by side in the
 * vector lanes.
 *
 * It is the min-sum decoder, and a word's cost is the sum of |LLR| over the positions
 * where it contradicts the LLR. A path's metric only grows, and any other codeword leaves
 * SC's path at some information bit i, where it pays that bit's |LLR|. So every other
 * codeword costs at least
 *
 *     lead = min over i of (metric before i + |LLR of i|) - final metric
 *
 * more than SC's word. Where the lead is positive, SC has found the likeliest codeword.
 */
class parallel_sc
{
public:
    //! The slots that are decoded at once: two of the widest vectors.
    static constexpr int lanes = 16;

    //! \p code must be slotted.
    explicit parallel_sc(code::sptr code);

    /*!
     * Takes each user's slot LLRs, \p stride apart. Writes the JK payload \p bits, and
     * the J \p costs and \p leads. A word that fails the slot's CRC has a lead of minus
     * infinity.
     */
    void decode(const float* llrs, int stride, uint8_t* bits, float* costs, float* leads);

    //! What the vector code works on. Arrays hold `lanes` values for each position.
    struct state {
        enum kind : uint8_t { rate_0, rate_1, split };
        std::vector<kind> tree; //!< node n has the children 2n and 2n + 1
        float* llrs;            //!< a node of size s has its own at position s
        float* signs; //!< the partial sums, as sign bits; in the end the codeword
        float metric[lanes], rival[lanes];
    };

private:
    void decode_group(const float* llrs,
                      int stride,
                      int users,
                      uint8_t* bits,
                      float* costs,
                      float* leads);

    const code::sptr d_code;
    std::vector<float> d_memory; // behind d_state
    state d_state;
    std::vector<std::vector<int>> d_checks; // the slot code's bits that each CRC bit adds
    std::vector<uint16_t> d_words;          // of payload and CRC, a bit for each lane
};

} // namespace gr::paffma
