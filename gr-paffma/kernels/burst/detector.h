// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/format.h"

#include <array>

namespace gr::paffma {

//! A burst that has been found, and its users' timing as far as their pilots tell.
struct sighting {
    //! Pilots are tried at every half symbol, this many to each side of the preamble's
    //! time.
    static constexpr int reach = 2 * burst_format::slot_gap;

    struct slot {
        double delay;                              //!< symbols after the preamble's time
        std::array<float, 2 * reach + 1> evidence; //!< in nats, at each lag tried
    };

    double time;                                         //!< of the preamble, in samples
    std::array<cfloat, burst_format::segments> segments; //!< the correlation of each
    std::vector<slot> slots;
};

/*!
 * \brief Finds bursts by their preamble, and confirms them by their pilots.
 *
 * If a known sequence of n symbols explains the fraction r of the energy under it, then
 * -(n - 1) ln(1 - r) is exponential with mean one for white noise of any level. This is
 * the evidence. Summed over segments and pilot slots it needs no gain, phase or noise
 * level, and a silent user only leaves its term out.
 */
class burst_detector
{
public:
    //! Symbols that search() reads before its first time.
    static constexpr int lookbehind = 4 + burst_pulse::reach + 1;
    static constexpr int max_span = 256;

    explicit burst_detector(burst_format::sptr format);

    //! Symbols that search() reads after its last time.
    int lookahead() const { return d_format->information_at(0) + lookbehind; }

    /*!
     * \brief The first burst whose preamble starts within \p span symbols from \p
     * samples. \param expected a burst is due there, so less evidence will do \return
     * null if there is none
     */
    const sighting* search(const cfloat* samples, int span, bool expected);

private:
    //! Matched-filter outputs on and between the symbols, indexed in half symbols.
    struct half_symbols {
        void fill(const burst_format& format,
                  const cfloat* samples,
                  double time,
                  int count,
                  int window);
        const cfloat* from(int index) const { return &values[index % 2][index / 2]; }
        //! Of \p window symbols from there on.
        float energy(int index) const { return energies[index % 2][index / 2]; }

        std::array<std::vector<cfloat>, 2> values;
        std::array<std::vector<float>, 2> energies;
        std::vector<float> powers;
    };

    void weigh_preambles(int half, int count);
    float pilot_evidence(const cfloat* samples);
    float time_slot(int user);

    burst_format::sptr d_format;
    half_symbols d_preamble, d_slots;
    std::vector<float> d_evidence, d_real, d_imaginary;
    sighting d_sighting;
};

} // namespace gr::paffma
