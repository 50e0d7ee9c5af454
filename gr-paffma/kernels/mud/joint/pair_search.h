// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/channel_model.h"
#include "kernels/mud/joint/candidates.h"

namespace gr::paffma {

/*!
 * \brief Weighs changes to one or two users' payloads by their exact distance.
 *
 * Two users' errors can cancel in the parity section. Each then fits well given the
 * other, and message passing stays there. If changing one payload alone moves the signal
 * by d and adds p to the distance, then changing two adds
 *
 *     p1 + p2 + 2 Re(d1' d2)
 */
class pair_search
{
public:
    //! A candidate on a user's list.
    struct change {
        int user, index;
        float penalty; //!< p
    };

    explicit pair_search(const code& code);

    //! \p residual is what the current payloads leave of the frame's parity section.
    void start(const channel_model& frame, const planes& residual);
    //! Takes in those of a user's candidates that are not far behind the \p current one.
    void add(int user, const candidate& current, const candidates& list);

    //! The two changes that gain most; the same one twice if it is best alone, and null
    //! if nothing gains.
    std::pair<const change*, const change*> run();
    //! After run(): the weight of all that changes a user, over that of no change.
    float odds(int user) const { return d_odds[user]; }

private:
    const channel_model* d_frame = nullptr;
    const planes* d_residual = nullptr;
    const int d_words, d_parities;
    std::vector<change> d_changes;
    std::vector<planes> d_moves; // d
    std::vector<float> d_costs, d_llrs, d_odds;
};

} // namespace gr::paffma
