// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/estimate/user_meter.h"

#include <algorithm>

namespace gr::paffma {

/*!
 * \brief Decides in each burst whether one user has sent.
 *
 * A user is present if its pilots and its slot prove it, or if it is known from earlier
 * bursts and is far likelier than silence: at its predicted amplitude, or with twice the
 * evidence at any. Interference can fill a slot too, so the slot's evidence is capped,
 * and only pilots make a user known.
 */
class user_presence
{
public:
    bool present() const { return d_present; }
    //! Its pilots have been seen, though it may be silent now.
    bool known() const { return d_belief > 0; }
    //! Something fills its slot, and it is not the user.
    bool unexplained() const { return d_unexplained; }

    /*!
     * \param best_lag   the detector's evidence for the pilots
     * \param amplitude  the predicted one
     * \param overlapped other bursts, whose symbols may resemble the pilots, lie on top
     */
    void update(const user_meter& meter,
                double best_lag,
                double amplitude,
                double n0,
                bool overlapped)
    {
        const double pilots =
            std::max(meter.pilot_evidence(), best_lag) - overlapped * resemblance;
        const double slot = meter.slot_evidence(n0);
        // Echoes that are not learned yet leave the pilots weak evidence, but it adds up.
        const double earlier =
            slot > slot_evidence && meter.pilots_filled(n0) ? d_belief : 0;
        d_present =
            pilots + std::min(slot, slot_evidence) + earlier > proof ||
            (known() && (meter.evidence_for(amplitude, proof) > proof / 2 ||
                         meter.evidence_for(meter.amplitude(), slot_evidence) > proof));
        d_unexplained = !d_present && slot > slot_evidence;
        if (d_present || d_unexplained)
            d_belief = std::clamp(d_belief + pilots - chance, 0.0, proof);
    }

private:
    // Nats. Noise reaches `proof` at the best of the pilots' lags once in 10^7 bursts,
    // and the pilots need 7.5 of it, which a path with 40% of the power gives.
    static constexpr double proof = 20, slot_evidence = 12.5;
    // The best lag gives 3 on average by chance, which should wear a belief down.
    static constexpr double chance = 4.5;
    // Another burst's known symbols resemble the pilots alike in every burst, so their
    // chance evidence does not average out. One in 20 of them reaches this much more.
    static constexpr double resemblance = 3;

    double d_belief = 0;
    bool d_present = false, d_unexplained = false;
};

} // namespace gr::paffma
