// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"
#include "kernels/code/encoder.h"

namespace gr::paffma {

/*!
 * \brief Each user's symbol-spaced filter in the shared parity section.
 *
 * With x_j[r] the symbol that user j sends at place r of that section, power included,
 * and zero outside it:
 *
 *     y[r] = sum over j and t of values[j * count + t] * x_j[r + main - t] + noise
 *
 * The taps take the place of the gain there. The receiver has equalized each user's own
 * symbols to its gain, and has cancelled what spills from them into the section.
 */
struct parity_taps {
    static constexpr int max_count = 16;

    const cfloat* values = nullptr; //!< J x count; null where the gains say it all
    int count = 0;                  //!< from 1 to max_count
    int main = 0;                   //!< the tap of no delay, below count
};

//! One frame as the receiver has it. Samples that are not finite count as erased.
struct received {
    const cfloat* symbols = nullptr; //!< m; SCL can do without when it picks by CRC
    float n0 = 1;                    //!< positive
    const cfloat* gains = nullptr;   //!< J, zero for an absent user; null for all ones
    const float* llrs = nullptr; //!< of the code bits, for SCL; null to have it run C2F
    //! m: each symbol's noise power over n0, infinite for an erasure; null for all ones.
    const float* noise = nullptr;
    parity_taps taps = {};
    //! A lower cap on the list size for this frame, to save time; 0 for none.
    int list_cap = 0;
};

//! What a multiuser detector makes of one frame.
struct decision {
    explicit decision(const code& code)
        : bits(code.payload_bits()), reliability(code.users()), present(code.users())
    {
    }

    std::vector<uint8_t> bits; //!< JK, user by user; zeros for an absent user
    int effort = 0;            //!< the longest list that was searched
    bool cut_short = false;    //!< received::list_cap stopped a search that would go on

    // `fits` is always filled in, and the others only when mud_options::assess is set.
    std::vector<float> reliability; //!< J: the probability that the payload is right
    std::vector<uint8_t> present;   //!< J
    float residual = 0; //!< parity energy left unexplained, over that of noise alone
    bool fits = false;  //!< the residual looks like noise
};

enum class list_pick { distance, crc };

struct mud_options {
    int list_size = 512;    //!< for the joint decoder, the cap on each user's list
    bool early_exit = true; //!< false always runs the whole list
    bool assess = true;
    list_pick select = list_pick::distance; //!< SCL only
    int norm = 1;                           //!< TopL-BMD only: 1 or 2
};

//! A multiuser detector (MUD). It owns its scratch memory: make one for each thread.
class mud
{
public:
    virtual ~mud() = default;

    //! Allocates nothing, and depends on no earlier frame.
    virtual void decode(const received& frame, decision& result) = 0;
};

// Each throws std::invalid_argument for a code or options that it cannot serve.
std::unique_ptr<mud> make_scl(code::sptr code, const mud_options& options);
std::unique_ptr<mud> make_bmd(code::sptr code, const mud_options& options);
std::unique_ptr<mud> make_joint(code::sptr code, const mud_options& options);

} // namespace gr::paffma
