// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>

// Three ways to average across bursts. Each has a long memory while its quantity keeps
// still, and shortens it when the innovations (measured less predicted) lean to one side.
// One far beyond the noise starts it afresh, so that a jump does not linger.

namespace gr::paffma {

//! Watches the running mean of a tracker's innovations.
class mean_innovation
{
public:
    //! An innovation is a jump if its square is so many times the expected one.
    static constexpr double jump = 22;

    //! Returns the square of the tracker's lag, or 0 if noise explains the mean.
    double update(double innovation, double variance)
    {
        d_mean += (innovation - d_mean) * 0.2; // noise alone leaves variance / 9 in it
        return std::max(0.0, d_mean * d_mean - 0.7 * variance);
    }

private:
    double d_mean = 0;
};

//! A scalar Kalman filter for a constant.
class level_tracker
{
public:
    //! \p memory is the most bursts to average over.
    explicit level_tracker(int memory) : d_memory(memory) {}

    bool started() const { return d_started; }
    double value() const { return d_value; }
    double variance() const { return d_variance; }
    void shift(double change) { d_value += change; }

    //! Takes in a measurement of positive \p variance. Returns whether it was a jump.
    bool update(double measured, double variance)
    {
        const double error = measured - d_value, expected = variance + d_variance;
        const bool jumped =
            d_started && !(error * error <= mean_innovation::jump * expected);
        if (jumped || !d_started) {
            *this = level_tracker(d_memory);
            d_started = true;
            d_value = measured;
            d_variance = d_usual = variance;
            return jumped;
        }
        // A spoiled measurement, with its large variance, must not count as a usual one.
        d_usual = std::min(variance, 1.5 * d_usual);
        const double lag = d_lag.update(error * d_usual / variance, d_usual + d_variance);
        const double prior = std::max(d_variance + lag, d_usual / (d_memory - 1));
        const double weight = prior / (prior + variance);
        d_value += error * weight;
        d_variance = variance * weight;
        return false;
    }

private:
    int d_memory;
    bool d_started = false;
    double d_value = 0, d_variance = 0, d_usual = 0;
    mean_innovation d_lag;
};

/*!
 * \brief A Kalman filter for a value that changes by a steady slope from burst to burst.
 *
 * The caller takes the difference from value(), so that it can wrap a phase. A jump keeps
 * the slope, unless it is the third alike in a row.
 */
class ramp_tracker
{
public:
    //! \p slope_variance is what is known of the slope at first.
    ramp_tracker(int memory, double slope_variance)
        : d_wander(64 / std::pow(memory, 4)), d_slope_variance(slope_variance)
    {
    }

    bool started() const { return d_started; }
    double value() const { return d_value; }
    double variance() const { return d_variance; }
    double slope() const { return d_slope; }
    double slope_variance() const { return d_slope_variance; }
    //! Bursts since the latest measurement.
    double age() const { return d_age; }
    //! The next measurement sets the value, and is no jump.
    void forget_value() { d_started = false; }

    void shift(double change) { d_value += change; }

    //! Predicts so many bursts ahead.
    void advance(double bursts)
    {
        d_age += bursts;
        d_value += d_slope * bursts;
        d_variance += bursts * (2 * d_covariance + bursts * d_slope_variance);
        d_covariance += bursts * d_slope_variance;
        d_slope_variance += bursts * d_wander * d_usual;
    }

    //! Takes in a measurement, less value(). Returns whether it was a jump.
    //! \p tails is the variance that the measurement's rare large errors have.
    bool update(double error, double variance, double tails)
    {
        const bool jumped =
            d_started && !(error * error <= mean_innovation::jump * (tails + d_variance));
        d_age = 0;
        const bool alike =
            std::pow(error - d_last_error, 2) < 6 * mean_innovation::jump * variance;
        d_jumps = !jumped ? 0 : alike ? d_jumps + 1 : 1;
        d_last_error = error;
        if (d_jumps >= 3) {
            d_slope += error;
            d_slope_variance = 2 * variance;
        }
        if (jumped || !d_started) {
            d_started = true;
            d_value += error;
            d_variance = d_usual = variance;
            d_covariance = 0;
            d_lag = {};
            return jumped;
        }
        d_usual = std::min(variance, 1.5 * d_usual);
        const double scale = std::sqrt(d_usual / (variance + d_variance));
        const double lag = d_lag.update(error * scale, d_usual);
        d_variance += lag;
        d_covariance += lag / 8;
        d_slope_variance += lag / 32;
        const double total = d_variance + variance;
        d_value += error * d_variance / total;
        d_slope += error * d_covariance / total;
        d_slope_variance -= d_covariance * d_covariance / total;
        d_covariance *= variance / total;
        d_variance *= variance / total;
        return false;
    }

private:
    double d_wander; // of the slope in each burst, over a measurement's variance
    bool d_started = false;
    int d_jumps = 0;
    double d_value = 0, d_slope = 0, d_usual = 0, d_age = 0, d_last_error = 0;
    double d_variance = 0, d_covariance = 0, d_slope_variance;
    mean_innovation d_lag;
};

/*!
 * \brief Averages an angle, even where one measurement says next to nothing of it.
 *
 * A measurement is a phasor k exp(i angle) whose log-likelihood is k cos(error), so k is
 * one over the variance where that is small. Independent ones add. A single outlier is
 * ignored, and a second in a row is a jump.
 */
class angle_tracker
{
public:
    std::complex<double> sum() const { return d_sum; }

    //! Returns whether it was a jump.
    bool update(std::complex<double> measured)
    {
        constexpr double memory = 64;
        const double weight = std::sqrt(std::norm(measured)),
                     known = std::sqrt(std::norm(d_sum));
        if (!(weight * known > 0)) {
            d_sum += weight > 0 ? measured : 0;
            return false;
        }
        const std::complex<double> error = measured * std::conj(d_sum) / (weight * known);
        const double precision = weight * known / (weight + known);
        if (2 * precision * (1 - error.real()) > mean_innovation::jump) {
            if ((d_outlier = !d_outlier))
                return false;
            *this = {};
            d_sum = measured;
            return true;
        }
        d_outlier = false;
        const double lag = d_lag.update(error.imag() * std::sqrt(precision), 1);
        d_sum = d_sum * ((1 - 1 / memory) / (1 + lag * known / weight)) + measured;
        return false;
    }

private:
    std::complex<double> d_sum = 0;
    bool d_outlier = false;
    mean_innovation d_lag;
};

} // namespace gr::paffma
