// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <complex>

namespace gr::paffma {

/*!
 * \brief Averages a real or complex quantity across bursts, as long as it keeps still.
 *
 * A scalar Kalman filter that learns its process noise: errors that lean one way shorten
 * its memory, so that it follows a drift, and one far beyond the noise starts it afresh,
 * so that a jump or a spoiled burst does not linger.
 */
template <typename T>
class burst_tracker
{
public:
    //! \p memory is the most bursts to average over.
    explicit burst_tracker(int memory) : d_memory(memory) {}

    bool started() const { return d_started; }
    T value() const { return d_value; }
    double variance() const { return d_variance; }

    //! Takes in a measurement of positive \p variance. Returns whether it was a jump.
    bool update(T measured, double variance)
    {
        const T error = measured - d_value;
        const double expected = variance + d_variance;
        const bool jumped = d_started && !(std::norm(error) <= jump * expected);
        if (jumped || !d_started) {
            d_started = true;
            d_value = measured;
            d_variance = variance;
            d_lean = 0;
            return jumped;
        }
        d_lean += (error - d_lean) * 0.2; // noise alone leaves expected / 9 in it
        const double lag = std::max(0.0, std::norm(d_lean) - expected / 2);
        const double prior = std::max(d_variance + lag, variance / (d_memory - 1));
        const double weight = prior / (prior + variance);
        d_value += error * weight;
        d_variance = variance * weight;
        return false;
    }

private:
    static constexpr double jump = 16; // four standard deviations

    int d_memory;
    bool d_started = false;
    T d_value = 0, d_lean = 0;
    double d_variance = 0;
};

} // namespace gr::paffma
