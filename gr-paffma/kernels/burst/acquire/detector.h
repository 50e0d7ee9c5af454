// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/frontend/frontend.h"

#include <array>

namespace gr::paffma {

//! A burst that has been found, and its users' timing as far as their pilots tell.
struct detection {
    //! Pilots are tried at every half symbol, up to so many symbols early or late.
    static constexpr int reach = 3, lags = 4 * reach + 1;

    struct pilot_match {
        double delay;                      //!< symbols after the preamble's time
        float evidence;                    //!< there, in nats
        std::array<float, lags> explained; //!< the share of the energy, at each lag
        int pilots;

        //! At the nearest lag.
        float evidence_at(double delay) const;
    };

    double time;                                         //!< of the preamble
    std::array<cfloat, burst_format::segments> segments; //!< the correlation of each
    std::vector<pilot_match> users;
};

//! The evidence, in nats, if \p length known symbols explain such a share of the energy.
float evidence_of(float explained, int length);

/*!
 * \brief Finds bursts by their preamble, and confirms them by their pilots.
 *
 * If a known sequence of n symbols explains the fraction r of the energy under it, then
 * -(n - 1) ln(1 - r) is exponential with mean one for white noise of any level. This is
 * the evidence. Summed over segments and pilot slots it needs no gain, phase or noise
 * level, and a silent user only leaves its term out.
 *
 * A segment tolerates a CFO of 2% of the symbol rate. For more, the search also
 * correlates the phase steps y[k + 1] conj(y[k]) / |y[k + 1] y[k]| with the preamble's,
 * all of which a CFO turns alike. At each candidate it then tunes the window to the
 * frequency at which the segments give the most evidence.
 */
class burst_detector
{
public:
    //! Radians per symbol to each side of the window's tuning: a quarter of the symbol
    //! rate, and a little more.
    static constexpr double max_offset = 1.75;

    explicit burst_detector(burst_format::sptr format);

    //! The most symbols that one search covers.
    int max_span() const { return d_format->code().length(); }

    //! The first burst whose preamble starts within \p span symbols after the window's
    //! lead, or null. If there is one, the window is left tuned to it.
    const detection* search(burst_frontend& frontend, int span);
    //! The burst that is due at \p time, for which less evidence will do, or null.
    const detection* confirm(const burst_window& window, double time);

private:
    void weigh_preambles(int half, int count);
    void weigh_phase_steps(int half, int count);
    const detection* examine(burst_frontend& frontend, double time, bool steps_match);
    double best_offset();
    float preamble_evidence(split::view symbols);
    float preamble_evidence(const burst_window& window, double time);
    float pilot_evidence(const burst_window& window);
    void match_pilots(int user);

    burst_format::sptr d_format;
    split::signal d_preamble, d_steps, d_pilots; // the known symbols
    // The matched filter's outputs, on and between the symbols.
    std::array<split::signal, 2> d_searched, d_examined;
    split::signal d_scratch, d_sums;
    std::vector<float> d_energies, d_product;
    // For each half symbol. The first is exp(-evidence / 15), which saves logarithms.
    std::vector<float> d_unexplained, d_step_evidence;
    detection d_detection;
};

} // namespace gr::paffma
