// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/split_complex.h"
#include "kernels/burst/format/format.h"

#include <array>

namespace gr::paffma {

/*!
 * \brief Samples that can hold one burst, mixed down, filtered, and at two a symbol.
 *
 * One filter is both the matched filter and the channel filter, so that nothing outside
 * the signal's band reaches a later stage. With p the pulse, its taps h minimise
 *
 *     |h - p|^2 + weight (the energy of h in the stop band)
 *
 * For the default pulse that rejects 69 dB or more from 0.8 symbol rates off the carrier,
 * where p alone rejects 48, and leaves ISI of -56 dB, as p does. Any other time is
 * interpolated from the outputs, by the least-squares filter for their spectrum.
 *
 * Times count symbols from its first sample, and frequencies are in radians per symbol.
 */
class burst_window
{
public:
    //! Symbols before the earliest preamble that it can hold.
    static constexpr int lead = 16;
    //! Symbols at each end for which the filter lacks samples. Its output is zero there.
    static constexpr int margin = 5;

    //! The ISI that the pulse, the filter and the interpolator leave at best: -50 dB.
    static constexpr double isi = 1e-5;

    explicit burst_window(burst_format::sptr format);

    int symbols() const { return d_symbols; }
    int samples() const { return d_symbols * d_phases.size(); }

    //! Takes in samples() samples, times exp(-i frequency time).
    void load(const cfloat* samples, double frequency);
    double tuning() const { return d_tuning; }

    //! The filter's output on the symbols (0), or half a symbol later (1).
    split::view half(int index) const { return d_halves[index]; }
    //! The filter's power gain for a tone that lies \p offset from the tuning.
    double power_gain(double offset) const;

    /*!
     * \brief The filter's output for \p count symbols, the first one at \p time.
     * \param clock_offset by what share of a symbol each is longer than it should be
     */
    void match(double time, int count, split::view out, double clock_offset = 0) const;

private:
    static constexpr int interpolator_taps = 12, interpolator_phases = 128;

    int d_symbols;
    std::array<std::vector<float>, 2> d_taps;
    std::vector<std::array<float, interpolator_taps>> d_interpolators;
    split::signal d_storage;
    std::vector<split::view> d_phases; // d_phases[p][k] is sample p of symbol k
    std::array<split::view, 2> d_halves;
    double d_tuning = 0;
};

} // namespace gr::paffma
