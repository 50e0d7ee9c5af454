// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/frame_loops.h"
#include "kernels/mud/fit.h"
#include "kernels/mud/limits.h"

#include <optional>

namespace gr::paffma {

/*!
 * \brief Decides a strong frame without a search. It stands ahead of every decoder.
 *
 * A payload's cost is the sum of |LLR| over the code bits of its slot that contradict the
 * hard decisions. Payloads that cost T = 14 nats or more are ignored, and on a strong
 * signal few others exist. Each user takes the cheapest, which in the paper's code is the
 * hard decision itself. The others are its rivals, and a rival's lag is what it costs
 * beyond the cheapest. The frame is accepted only if
 *
 *  1. the lags of any two users' rivals add up to T, so that errors which cancel in the
 *     shared parities are as unlikely as the ignored ones;
 *  2. the rebuilt parity section leaves a residual that looks like noise;
 *  3. every rival loses clearly on the whole frame.
 *
 * An accepted frame is therefore wrong only if an ignored payload was sent and passed
 * test 2 as well. Every other frame goes to the decoder untouched.
 */
class shortcut
{
public:
    shortcut(decoder_kind kind, code::sptr code, const mud_options& options);

    //! True if it has decided the frame. Otherwise \p result holds nothing of use.
    bool decide(const received& frame, decision& result);

private:
    //! A change to a user's hard decisions: an earlier change, and one more flip.
    struct change {
        int parent;
        int flip;    //!< an index in d_weak; -1 for no change at all
        float flips; //!< what the flipped payload bits cost
        float cost;  //!< what the whole slot costs; T stands for any more
    };

    struct rival {
        int user;
        float lag;
    };

    bool worth_trying(const received& frame) const;
    std::optional<float> decide_user(int user, uint8_t* bits);
    bool list_changes(int user);
    void add_own_parities(int user, const uint8_t* bits);
    bool keep_rival(int user, int index, int best);
    bool rivals_lose(float parity_distance);

    const decoder_kind d_kind;
    const code::sptr d_code;
    const mud_options d_options;
    fit d_fit;
    hard_decisions d_hard; //!< on each user's slot; weak is an |LLR| under T

    // Of one user.
    std::vector<int> d_weak; //!< the weak payload bits
    std::vector<change> d_changes;
    std::vector<uint64_t> d_contradicted; //!< the code bits, for each change

    std::vector<rival> d_rivals;
    std::vector<uint64_t> d_rival_rows; //!< the shared parities that each rival toggles
    planes d_residual;
};

//! A decoder alone. \throws std::invalid_argument as check_decoder() does.
std::unique_ptr<mud>
make_search(decoder_kind kind, code::sptr code, const mud_options& options);

//! The same, behind the shortcut.
std::unique_ptr<mud>
make_decoder(decoder_kind kind, code::sptr code, const mud_options& options);

} // namespace gr::paffma
