// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/limits.h"
#include "kernels/mud/mud.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

/*!
 * \brief The frames that a decoder would decide as the first pass does.
 *
 * What is measured as one of the paper's decoders must not be better than that decoder,
 * so the pass leaves it every frame that it might get wrong. A frame is in reach if every
 * rival loses by margin(), and if the sets of flips that cost less than the frame's own
 * plus that margin are few enough for the decoder's list.
 */
class reach
{
public:
    reach(decoder_kind kind, const code& code, const mud_options& options)
        : d_kind(kind),
          d_by_l1(kind == decoder_kind::bmd && options.norm == 1),
          d_log_list(std::log(d_by_l1 ? std::min(options.list_size, few_sets)
                                      : options.list_size)),
          d_pruning(code.parities() /
                    (options.select == list_pick::crc ? 2 * parity_worth : parity_worth))
    {
    }

    //! In nats. Closer calls are the decoder's to make.
    float margin() const { return d_by_l1 ? l1_margin : clear_loss; }
    bool is_limited() const { return d_kind != decoder_kind::joint; }

    //! The log of the most sets, where \p snr is a user's Es/N0 for one shared code bit.
    float log_sets(float snr) const
    {
        if (d_kind != decoder_kind::scl)
            return is_limited() ? d_log_list : INFINITY;
        // The XOR alternates with each step of the sum, and noise damps that wave's power
        // by this factor. What is left lets SCL's frozen bits prune its list.
        const float clarity = std::exp(-float(M_PI * M_PI / 8) / snr);
        return d_log_list * std::min(d_pruning * clarity, max_exponent);
    }

private:
    // Odds of 150 to 1, which is also where a reliability passes 0.99.
    static constexpr float clear_loss = 5;
    // The L1 distance can prefer a rival that is far less likely, so hardly any may
    // exist.
    static constexpr float l1_margin = 14;
    static constexpr int few_sets = 8;
    // With this many clear parities SCL reaches as far as TopL, and by CRC it needs twice
    // as many. That was measured on 32 and 64 parities, with lists of 8 to 512 and power
    // ratios of 1.5 to 17: about 97% of the frames that SCL gets wrong, or more, are out
    // of reach.
    static constexpr float parity_worth = 14, max_exponent = 2.25f;

    decoder_kind d_kind;
    bool d_by_l1;
    float d_log_list, d_pruning;
};

} // namespace gr::paffma
