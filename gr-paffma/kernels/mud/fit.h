// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/mud.h"

#include <algorithm>

namespace gr::paffma {

//! Real and imaginary parts of a parity section, padded with zeros to whole words.
struct planes {
    explicit planes(const code& code) : re(64 * code.words()), im(re.size()) {}

    void clear()
    {
        std::fill(re.begin(), re.end(), 0);
        std::fill(im.begin(), im.end(), 0);
    }

    std::vector<float> re, im;
};

/*!
 * \brief How well decided bits fit one received frame. All decoders share it.
 *
 * It holds the frame in units in which the noise has N0 = 1, so a squared distance is a
 * negative log-likelihood in nats. When every gain is real it ignores the imaginary part,
 * which then holds noise alone.
 */
class fit
{
public:
    explicit fit(code::sptr code);

    //! Takes in a frame, which must have symbols. All that follows refers to it.
    void load(const received& frame);

    bool present(int user) const { return d_levels[user] != cfloat(0); }
    //! 1 when every gain is real, otherwise 2.
    int dimensions() const { return d_dimensions; }
    //! The K LLRs of a user's information symbols; zeros for an absent user.
    const float* llrs(int user) const { return &d_llrs[user * d_code->bits()]; }
    //! What a user adds to a parity symbol when it sends a zero.
    cfloat level(int user) const { return d_levels[user]; }
    //! The size of a user's information symbols.
    float information_amplitude(int user) const { return d_amplitudes[user]; }
    //! The received parity section.
    const planes& parity() const { return d_parity; }

    //! Adds \p times the parity signal of a user who sends the packed \p row.
    void add_row(planes& signal, int user, const uint64_t* row, float times) const;
    float energy(const planes& signal) const;

    //! The squared distance of the parity section from the one that JK bits give.
    float parity_distance(const uint8_t* bits);
    //! By how many standard deviations a parity distance exceeds that of noise alone.
    float excess(float parity_distance) const;
    //! The inverse of excess().
    float noise_distance(float excess) const;
    //! After parity_distance(): the received parity section less the rebuilt one.
    const planes& residual() const { return d_residual; }
    //! After parity_distance(): a user's packed parity row.
    const uint64_t* row(int user) const { return &d_rows[user * d_code->words()]; }

    //! Applies light codewords to JK bits for as long as one brings them closer.
    void polish(uint8_t* bits);

    //! From result.bits, fills in reliability, presence, residual and whether it fits.
    void assess(decision& result);

private:
    void weigh_rivals(int user, const uint8_t* bits, float noise);
    float reliability(int user, const uint8_t* bits, float noise);

    code::sptr d_code;
    int d_dimensions = 1;
    bool d_spoiled = false;
    std::vector<float> d_llrs;
    std::vector<cfloat> d_levels;
    std::vector<float> d_amplitudes;
    planes d_parity, d_residual;
    std::vector<uint64_t> d_rows;
    const light_words* d_lightest;
    // For one user: the LLRs turned towards its decision, and what each light word costs.
    std::vector<float> d_bit_support, d_parity_support, d_rival_costs;
};

} // namespace gr::paffma
