// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/sync/clock_tracker.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// The rms error of one burst's measurement near the lowest Eb/N0 that decodes, in symbols
// and in cycles per symbol. A probe has at least the energy of four bursts' pilots.
constexpr double delay_noise = 0.1, frequency_noise = 1e-4, probe_variance = 0.25;
// An innovation is clipped at so many of those standard deviations.
constexpr double largest_error = 3;
// Symbols. No oscillator moves so far between bursts, but an underflow shifts a stream.
constexpr double outlier_delay = 1;
// Priors of the slopes: the drift of a crystal that warms up, per second; the tuning
// error in Hz; and the relative step of a synthesized sample clock.
constexpr double usual_drift = 1e-7, usual_mistuning = 100, usual_rate_error = 1e-7;
// In time constants. After a longer gap the past weighs nothing anyway.
constexpr double longest_gap = 4;

} // namespace

void clock_tracker::line::advance(double elapsed, double memory)
{
    const double growth = std::exp(std::min(elapsed / memory, longest_gap));
    variance =
        growth * (variance + elapsed * (2 * covariance + elapsed * slope_variance));
    covariance = growth * (covariance + elapsed * slope_variance);
    slope_variance *= growth;
}

void clock_tracker::line::correct(double error)
{
    const double total = variance + 1;
    value += variance / total * error;
    slope += covariance / total * error;
    slope_variance -= covariance * covariance / total;
    covariance /= total;
    variance /= total;
}

clock_tracker::clock_tracker(double carrier, double symbol_rate, double memory)
    : d_carrier(carrier), d_symbol_rate(symbol_rate), d_memory(memory)
{
}

void clock_tracker::acquire(double time, clock_error measured)
{
    const auto begun = [](double value, double slope_in_noises) {
        return line{ value, 0, probe_variance, 0, slope_in_noises * slope_in_noises };
    };
    const double rate_error = usual_mistuning / d_carrier + usual_rate_error;
    d_time = time;
    d_frequency = begun(measured.frequency,
                        usual_drift * d_carrier / (frequency_noise * d_symbol_rate));
    d_delay = begun(measured.delay, rate_error * d_symbol_rate / delay_noise);
}

bool clock_tracker::update(double time, clock_error measured)
{
    const clock_error expected = predict(time);
    if (std::abs(measured.delay - expected.delay) * d_symbol_rate > outlier_delay)
        return false;
    const auto follow = [&](line& fit, double predicted, double seen, double noise) {
        const double limit = largest_error * noise;
        fit.value = predicted;
        fit.advance(time - d_time, d_memory);
        fit.correct(std::clamp(seen - predicted, -limit, limit));
    };
    follow(d_delay, expected.delay, measured.delay, delay_noise / d_symbol_rate);
    follow(d_frequency, expected.frequency, measured.frequency,
           frequency_noise * d_symbol_rate);
    d_time = time;
    return true;
}

clock_error clock_tracker::predict(double time) const
{
    const double elapsed = time - d_time;
    const double frequency = d_frequency.value + d_frequency.slope * elapsed;
    const double mean = (d_frequency.value + frequency) / 2;
    return { d_delay.value + (d_delay.slope - mean / d_carrier) * elapsed, frequency };
}

double clock_tracker::ppm() const
{
    return 1e6 * (d_frequency.value / d_carrier - d_delay.slope);
}

} // namespace gr::paffma
