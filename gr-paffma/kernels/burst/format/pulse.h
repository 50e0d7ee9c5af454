// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/encoder.h"

#include <array>
#include <vector>

namespace gr::paffma {

/*!
 * \brief A root-raised-cosine pulse of unit energy, at any fraction of a sample.
 *
 * One bank of taps shapes, delays and match-filters. Times are in samples, and the caller
 * provides \p reach symbols of samples on both sides of each.
 */
class burst_pulse
{
public:
    static constexpr int reach = 8;

    burst_pulse(int samples_per_symbol, double rolloff);

    //! Adds the pulses of \p count symbols times \p gain, the first one at \p time.
    void shape(const cfloat* symbols,
               int count,
               cfloat gain,
               double time,
               cfloat* samples) const;
    //! The matched filter's output for \p count symbols, the first one at \p time.
    void match(const cfloat* samples, double time, int count, cfloat* symbols) const;

    //! The 2 x reach x samples_per_symbol taps of a pulse that peaks at some time.
    struct window {
        long first; //!< the sample under the first tap
        const float* taps;
    };
    window at(double time) const;

    //! The largest sample that symbols of magnitude one can add up to.
    double overshoot() const { return d_overshoot; }
    //! Both filters together: the raised cosine, \p t symbols from its peak.
    double response(double t) const;
    //! The mean square error of unit symbols that are sampled \p t symbols off time.
    double distortion(double t) const;

private:
    // VOLK 2.5 reads the taps with aligned loads, even in its unaligned dot product.
    struct alignas(64) tap_block {
        float taps[2 * reach];
    };

    static constexpr int error_steps = 32; // in a symbol

    std::array<float, reach * error_steps> d_errors; // the root of distortion()
    int d_step, d_width, d_phases;
    double d_rolloff, d_overshoot = 0;
    std::vector<tap_block> d_taps; // samples_per_symbol of them for each phase
};

//! Turns \p count values back by the phase, \p frequency times their time, in radians.
void derotate(
    const cfloat* in, int count, double frequency, double first_time, cfloat* out);

//! The sum of \p values times the conjugates of \p known.
cfloat correlate(const cfloat* values, const cfloat* known, int count);

} // namespace gr::paffma
