// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/channel_model.h"

namespace gr::paffma {

/*!
 * \brief How well decided bits fit one received frame. All decoders share it.
 *
 * The support of a decided code bit is its LLR, signed towards the decision, with the
 * other users cancelled. A rival word then costs the sum of the supports where it differs
 * and the odds against a payload are
 *
 *     sum over light codewords of exp(-cost) + 2^-(n - K + R) prod (1 + exp(-support))
 *
 * The second term is the mean weight of all other payloads, if their n - K + R parities
 * are random. It is also the weight of the user having sent no codeword at all, as in a
 * shifted stream. So strong symbols alone prove nothing: the parities must confirm them.
 */
class fit : public channel_model
{
public:
    explicit fit(code::sptr code);

    //! The squared distance of the parity section from the one that JK bits give.
    float parity_distance(const uint8_t* bits);
    //! By how many standard deviations a parity distance exceeds that of noise alone.
    float excess(float parity_distance) const;
    //! The inverse of excess().
    float noise_distance(float excess) const;
    //! Whether a parity distance looks like noise, in a frame that is not spoiled.
    bool fits(float parity_distance) const;
    //! After parity_distance(): the received parity section less the rebuilt one.
    const planes& residual() const { return d_residual; }
    //! After parity_distance(): a user's packed parity row.
    const uint64_t* row(int user) const { return d_rows.data() + user * d_code->words(); }

    //! After parity_distance(): toggles parity bits of a user. Gives the new distance.
    float toggle(int user, const uint64_t* toggles);
    //! The same for a copy of the residual, which leaves the decision as it is.
    void try_toggle(planes& residual, int user, const uint64_t* toggles) const;
    //! The factor, at least one, by which a parity distance says that N0 is understated.
    float noise_factor(float parity_distance) const;
    //! After parity_distance(): the log of the likelihood of a random parity row over
    //! that of the user's own, where N0 is \p noise. It is never negative for a slotted
    //! code whose Q is not like a random one: such parities can contradict, not confirm.
    float random_row_odds(int user, float noise);
    //! Whether words with these J \p costs, the sums of the |LLR| that they contradict,
    //! leave about as much noise in each slot as N0 says.
    bool slots_fit(const float* costs);

    //! Applies light codewords to JK bits for as long as one brings them closer. Gives
    //! the parity distance that is left.
    float polish(uint8_t* bits);

    //! From result.bits and their parity distance, fills in `residual` and `fits`.
    void check(decision& result, float parity_distance);

    /*!
     * From result.bits, fills in reliability, presence, residual and whether it fits.
     * \param doubts each user's probability of error as a search has seen it, or null.
     */
    void assess(decision& result, const float* doubts = nullptr);

private:
    //! What a user's own slot says of its decided payload.
    struct slot_fit {
        float residual = 0; //!< energy left unexplained, over that of noise alone
        int degrees = 0;
        float noise = 1;  //!< the factor by which N0 is taken to be understated
        float rivals = 0; //!< ln of the weight of all 2^n words over the decided one's
    };

    uint64_t* slot_word(int user) { return &d_slot_words[user * d_code->slot_words()]; }
    void support_slot(int user, float noise);
    template <class Visit>
    void visit_rivals(int user, float weak, float noise, const Visit& visit);
    bool apply_best_rival(int user, uint8_t* bits, float& parity_distance);
    const float* slot_costs(const uint8_t* bits);
    void measure_slots(const float* costs);
    void weigh_slots();
    float strong_flip_odds(int user);
    float reliability(int user, float parity_noise);
    float ceiling(const decision& result, float parity_distance) const;

    planes d_residual;
    std::vector<uint64_t> d_rows, d_slot_words;
    mutable std::vector<uint64_t> d_toggled;
    const light_words* d_lightest;
    const bool d_rows_confirm;
    std::vector<slot_fit> d_slots;
    std::vector<float> d_slot_costs;
    float d_slot_residual = 0; // the users' mean
    bool d_slots_far = false;  // most slots are far from fitting
    // Of one user's code bits.
    std::vector<int> d_weak_bits;
    std::vector<float> d_slot_support, d_parity_support;
};

} // namespace gr::paffma
