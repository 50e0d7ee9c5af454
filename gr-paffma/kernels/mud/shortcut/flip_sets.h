// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/channel_model.h"

namespace gr::paffma {

/*!
 * \brief Lists every set of one user's payload flips whose cost stays under a bound.
 *
 * A flip costs its bit's |LLR|, or the negative of that where it returns a bit to its
 * hard decision. Each bit in turn extends the sets so far, which needs no sorting and no
 * branch. Returning bits go first, so that from then on costs only grow. Bits that cost
 * more than half of what is affordable go last, since no set holds two of them.
 */
class flip_sets
{
public:
    flip_sets(code::sptr code, int capacity);

    /*!
     * Lists the sets, the empty one first. \p flipped marks the bits that are not their
     * hard decisions, and \p bound is positive. False if the sets exceed the capacity.
     */
    bool list(int user, const float* llrs, const uint64_t* flipped, float bound);

    int size() const { return d_size; }
    const float* costs() const { return d_costs.data(); }
    //! The packed parity bits that a set toggles. Those of the later sets follow.
    const uint64_t* toggles(int set) const
    {
        return d_toggles.data() + set * d_code->words();
    }

    //! So many sets follow the empty one that only return bits to their hard decisions.
    int returning() const { return d_returning; }

    //! Calls visit(k) for each payload bit that a set flips.
    template <class Visit>
    void for_each_flip(int set, const Visit& visit) const
    {
        for (; set > 0; set = d_origins[set] >> 16)
            visit(d_origins[set] & 0xffff);
    }

private:
    template <int FixedWords>
    bool list_with(int user, const float* llrs, const uint64_t* flipped, float bound);

    const code::sptr d_code;
    const int d_capacity;
    int d_size = 0, d_returning = 0;
    std::vector<float> d_costs;
    std::vector<uint64_t> d_toggles;
    std::vector<uint32_t> d_origins;       // the set that was extended, and the bit
    std::vector<uint64_t> d_cheap, d_dear; // packed bits
};

/*!
 * An upper bound on the number of sets of flips, among all users' payload bits, that cost
 * no more than \p cost. \p marks is scratch memory for 2 code.slot_words() words.
 */
float count_flip_sets(const code& code,
                      const channel_model& frame,
                      float cost,
                      uint64_t* marks);

} // namespace gr::paffma
