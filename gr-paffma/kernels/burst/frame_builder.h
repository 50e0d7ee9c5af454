// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/equalize/response.h"
#include "kernels/burst/estimate.h"
#include "kernels/burst/estimate/user_meter.h"

namespace gr::paffma {

//! All that the estimator has of one user in the burst at hand.
struct user_channel {
    user_meter meter;
    user_response response;
    gain_estimate shared{}; //!< in the window, in the middle of the shared section
    double offset = 0;      //!< its frequency, less the window's tuning
    double delay = 0;       //!< symbols after the time of the shared section
    double noise = 0;       //!< N0, and its own excess
};

/*!
 * \brief Makes the decoder's frame of a burst, with each symbol's own noise power.
 *
 * The decoder has one gain g_j for each user: that of the shared section. So each slot is
 * divided by its own gain, and multiplied by g_j. What is not known of a gain is noise,
 * in proportion to the user's power. With V_j the variance of a gain, D_j the share of
 * the power that skew or unknown echoes turn into ISI, and mu the power of a symbol,
 *
 *     slot j:   (N0 + mu V_j) |g_j|^2 / |the slot's gain|^2
 *     shared:   N0 + mu sum_j (c V_j + |g_j|^2 (D_j + (w_j t)^2))
 *
 * where w_j is the user's CFO from the mean, t counts from the section's middle, and c
 * rises from 1 to 4 as the V_j outgrow the rest.
 * So errors cannot rise with the SNR, and a strong user's small error is not overlooked.
 */
class frame_builder
{
public:
    explicit frame_builder(burst_format::sptr format);

    //! In the burst's order, from the first slot on. The slots are over their gains.
    split::view symbols() const { return d_symbols; }
    //! The power of each one's noise and interference.
    float* noise() { return d_noise.data(); }

    //! Fills in the slots, and sets noise() to what the matched filter's output has.
    void gather(const std::vector<user_channel>& channels,
                const std::vector<user_gains>& users,
                double n0);

    /*!
     * \brief Sets all that the decoder gets, and `interference` and `dispersive`.
     * \param offset    by which the shared section has been turned back
     * \param equalized whether the equalizer has run on symbols() and noise()
     */
    void build(const std::vector<user_channel>& channels,
               const std::vector<user_gains>& users,
               double n0,
               double offset,
               bool equalized,
               burst_estimate& result);

private:
    void add_neighbours(const std::vector<user_channel>& channels);
    double find_shared_interference(double signal, double n0);
    double set_taps(const std::vector<user_channel>& channels,
                    burst_estimate& result) const;

    burst_format::sptr d_format;
    split::signal d_symbols;
    std::vector<float> d_noise;
    std::vector<split::moments> d_moments;
    std::vector<float> d_levels;
};

//! The power of the weakest user present.
double weakest_power(const std::vector<user_channel>& channels);

} // namespace gr::paffma
