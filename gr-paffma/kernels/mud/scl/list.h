// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

namespace gr::paffma {

struct scl_state;

/*!
 * Successive-cancellation list decoder of a polar code x = u G, in natural order.
 *
 * It gives the list of the bit-by-bit LLR-based min-sum decoder, for any frozen set, but
 * decides whole rate-0, repetition, parity-check and rate-1 subtrees at once, with the
 * paths side by side in the vector lanes. Only the constructor allocates.
 */
class scl_list
{
public:
    //! A word of the code's length: position i is bit i % 32 of element i / 32.
    using word = std::vector<uint32_t>;

    /*!
     * \param length a power of two.
     * \param information_set the positions of u that are not frozen to zero.
     * \param checks further parity checks on x, such as a CRC.
     * \param max_paths the longest list that decode() will be asked for.
     */
    scl_list(int length,
             const std::vector<int>& information_set,
             const std::vector<word>& checks,
             int max_paths);
    ~scl_list();

    //! Decodes LLRs (positive means 0, NaN counts as 0); returns how many paths are left.
    int decode(const float* llr, int paths);

    //! The sum of |LLR| over the positions where the path's x contradicts the LLR.
    float metric(int path) const;
    //! Whether the path satisfies all the checks.
    bool passes(int path) const;
    //! Writes the path's x into a word of the code's length.
    void codeword(int path, word& x) const;
    //! The path of lowest metric among those that pass, or among all if none does.
    int best() const;
    //! Whether no longer list can hold a path of lower metric that this one lacks.
    bool is_final(int path) const { return metric(path) <= lowest_unlisted(); }
    //! No codeword outside the list has a lower metric. Infinite if there is none.
    float lowest_unlisted() const;

    //! A word of `length` zeros.
    static word zeros(int length) { return word((length + 31) / 32); }
    static void flip(word& bits, int i) { bits[i / 32] ^= 1u << i % 32; }
    //! Writes the bits at `count` positions, one per byte.
    static void gather(const word& bits, const int* positions, int count, uint8_t* out);

private:
    std::unique_ptr<scl_state> d_state;
};

//! The list size to try after `paths` (0 at first) on the way up to `limit`.
int next_list_size(int paths, int limit);

} // namespace gr::paffma
