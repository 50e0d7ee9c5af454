// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/split_complex.h"
#include "kernels/mud/scl/parallel_sc.h"

namespace gr::paffma {

/*!
 * \brief Uses a slotted code to tell which way round each slot lies.
 *
 * Its symbols give a slot's phase only up to a half turn with BPSK, and a quarter turn
 * with QPSK. So each slot is decided in every position.
 *
 * The axis: a slot's own polar code is decoded by SC. The cost of a position is the sum
 * of |LLR| over the bits that contradict its codeword, and the right axis costs less.
 *
 * The sign: the complement of a polar codeword is a codeword too, but its payload has
 * other shared parities x. With r the shared section less the other users' best guesses,
 * the right payload has the larger |<r, x>|^2 / (|x|^2 mean |r|^2). That needs no gain,
 * and is exponential with mean one for a wrong payload. It counts only if it comes with
 * about the user's amplitude, which skew and echoes can prevent.
 */
class slot_orientation
{
public:
    struct verdict {
        int quarters = 0; //!< the slot lies so many quarter turns from where it was given
        double axis = 0, sign = 0; //!< the evidence for each, in nats
        int ambiguity = 4;         //!< what is left of it for sure: one turn in so many
    };

    //! \p code must be slotted. The paper's code has too much structure in its parities.
    explicit slot_orientation(code::sptr code);

    //! Where the caller puts a user's LLRs, one in each part of a symbol.
    cfloat* llrs(int user) { return &d_llrs[d_code->slot_symbols(user).first]; }
    //! Where it puts the shared section.
    split::view shared() const { return d_left; }

    //! Uses up both. \p amplitudes are the users' gains, and zero for an absent one.
    const std::vector<verdict>& run(const std::vector<double>& amplitudes);

private:
    void decide(int position);
    void find_axis(int user);
    bool find_sign(int user, double amplitude);
    split::view parities(int user, int position) const;

    code::sptr d_code;
    parallel_sc d_decoder;
    std::vector<cfloat> d_llrs, d_symbols;
    std::vector<float> d_real, d_leads;
    std::vector<uint64_t> d_row;
    // For each position, then each user.
    std::vector<uint8_t> d_bits;
    std::vector<float> d_costs;

    split::signal d_left, d_parities;
    std::vector<cfloat> d_subtracted; // each user's gain in d_left
    std::vector<verdict> d_verdicts;
};

} // namespace gr::paffma
