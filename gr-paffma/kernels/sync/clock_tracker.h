// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gr::paffma {

//! How a radio's bursts would arrive without any correction.
struct clock_error {
    double delay = 0;     //!< seconds
    double frequency = 0; //!< Hz
};

/*!
 * \brief Follows one free-running transmitter against the receiver's clock.
 *
 * Its carrier f_c and its sample clock come from one oscillator. So with f its CFO and x
 * its delay,
 *
 *     df/dt = drift,   dx/dt = -f / f_c + r,
 *
 * where r is the small rate error that the tuning and rate steps leave. Each of the pairs
 * (f, drift) and (x, r) is a straight line, fitted by recursive least squares with
 * weights exp(-age / memory). Times are seconds on the receiver's clock.
 */
class clock_tracker
{
public:
    //! \p carrier and \p symbol_rate are in Hz.
    clock_tracker(double carrier, double symbol_rate, double memory);

    //! Starts over from a probe.
    void acquire(double time, clock_error measured);
    //! Takes one burst's measurement. False if it is rejected as an outlier.
    bool update(double time, clock_error measured);
    //! Stops extrapolating the drift, which would run away over a long silence.
    void hold() { d_frequency.slope = 0; }

    clock_error predict(double time) const;
    //! Positive where the transmitter runs faster than the receiver.
    double ppm() const;

private:
    //! Its variances are in units of one measurement's.
    struct line {
        double value = 0, slope = 0;
        double variance = 0, covariance = 0, slope_variance = 0;

        void advance(double elapsed, double memory);
        void correct(double error);
    };

    double d_carrier, d_symbol_rate, d_memory;
    double d_time = 0;
    line d_frequency, d_delay;
};

} // namespace gr::paffma
