// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/estimate/frequency.h"

namespace gr::paffma {

/*!
 * \brief What one burst says of one user, from the symbols in which it is alone.
 *
 * No decision enters the gain. With y = g s + n, S = |g s|^2 and N the noise's power:
 *
 *     amplitude   from the pilots, and from the slot's power, S = mean |y|^2 - N
 *     phase       from the pilots, and from the slot's sum of y^M, which hides the data
 *
 * For rho = S / N, stripping the data multiplies the phase's variance by 1 + 1 / (2 rho)
 * with BPSK (M = 2), and by 1 + 4.5 / rho + 6 / rho^2 + 1.5 / rho^3 with QPSK (M = 4). So
 * a weak slot drops out by itself, and the pilots remain. The delay comes from Mueller
 * and Muller's detector. Symbols that interference has hit are left out of all this.
 */
class user_meter
{
public:
    struct measurement {
        double value, variance;
    };

    user_meter(burst_format::sptr format, int user);

    //! Where the caller puts the user's symbols, sampled at its delay.
    split::view pilots() const { return d_pilots; }
    split::view slot() const { return d_slot; }
    //! Positions in the burst.
    double pilots_middle() const { return d_pilots_middle; }
    double slot_middle() const { return d_slot_middle; }

    // The steps, in their order.

    //! Turns pilots and slot back by \p frequency, each about its middle.
    void read_pilots(double frequency);
    cdouble pilot_gain() const { return d_pilot_gain; }
    //! The power of a pilot that this gain leaves unexplained.
    double pilot_error() const { return d_pilot_error; }
    //! The most that noise of this power, and \p slack times the signal, can explain.
    double pilot_error_limit(double noise, double slack) const;

    //! \p amplitude is the one tracked so far, or zero. With \p echoing, what the pilots
    //! leave unexplained may be echoes that are not known yet, rather than interference.
    void read_slot(double noise, double slack, double amplitude, bool echoing);
    bool pilots_hit() const { return d_pilot_noise > d_noise; }
    double pilot_noise() const { return d_pilot_noise; }
    //! The power of noise and interference in each block of the slot.
    const std::vector<float>& levels() const { return d_levels; }
    bool slot_hit() const { return d_slot_hit; }
    int symbols_hit() const;

    //! Whether the pilots alone show the user to be there, and whether they do at all.
    bool pilots_prove() const;
    bool pilots_match() const;
    //! Pilots and slot hold more than noise, and about as much as each other.
    bool occupied() const;
    //! The evidence in nats, for or against, that it is there with this amplitude.
    double evidence_for(double amplitude) const;

    measurement amplitude() const;
    //! One over the variance of the pilots' phase.
    double pilot_precision() const;
    //! The pilots tell its phase well enough to resolve the slot's ambiguity.
    bool pilots_usable() const
    {
        return pilot_precision() > 12 || !pilots_hit() || d_echoing;
    }
    //! For burst_frequency. The symbols still hold an offset of \p frequency.
    std::array<cdouble, burst_frequency::terms> advances(double frequency) const;
    /*!
     * \brief The phase in the middle of the pilots.
     * \param frequency with its variance, for the way back from the slot
     * \param expected  stands in for the pilots' phase if they are not usable
     */
    measurement phase(measurement frequency, double expected) const;

    //! Divides the slot by its \p gain, decides it, and returns how late the symbols are.
    measurement align(cdouble gain, cdouble gain_at_pilots);
    //! Raises levels() where the slot is further from its decisions than noise allows.
    void check_decisions(double amplitude);

private:
    burst_format::sptr d_format;
    bool d_qpsk;
    int d_whole; // symbols of the slot that carry all their bits
    double d_pilots_middle, d_slot_middle, d_timing_slope;
    split::signal d_known, d_pilots, d_slot, d_decided;

    std::array<cdouble, 2> d_pilot_halves;
    cdouble d_pilot_gain;
    double d_pilot_power = 0, d_pilot_error = 0, d_pilot_noise = 1, d_noise = 1;

    std::vector<split::moments> d_moments;
    std::vector<float> d_levels, d_errors;
    bool d_slot_hit = false, d_echoing = false;
    // Over the symbols that were not hit.
    double d_count = 0, d_energy = 0, d_fourth = 0;
    double d_gain_power = 0, d_gain_energy = 0; // |g|^2, and the energy that measures it
    double d_precision = 0;                     // of one stripped symbol's phase
    std::vector<cdouble> d_stripped;            // each block's, as for angle_tracker
    cdouble d_stripped_sum;
};

} // namespace gr::paffma
