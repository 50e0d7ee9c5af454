// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/format/pulse.h"

#include <volk/volk.h>
#include <volk/volk_version.h>

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

constexpr int phases_per_symbol = 256;
// Both formulas are 0/0 at a few points. Stepping just past them costs no visible error.
constexpr double nudge = 1.2345e-7;

double root_raised_cosine(double t, double rolloff)
{
    t = std::abs(t) + nudge;
    const double x = 4 * rolloff * t;
    return (std::sin(M_PI * t * (1 - rolloff)) + x * std::cos(M_PI * t * (1 + rolloff))) /
           (M_PI * t * (1 - x * x));
}

} // namespace

burst_pulse::burst_pulse(int samples_per_symbol, double rolloff)
    : d_step(samples_per_symbol),
      d_width(2 * reach * d_step),
      d_phases((phases_per_symbol + d_step - 1) / d_step),
      d_rolloff(rolloff),
      d_taps((d_phases + 1) * d_step)
{
    for (size_t i = 0; i < d_errors.size(); i++) {
        // The squares of a raised cosine's symbol-spaced samples add up to this.
        const double t = double(i) / error_steps,
                     power = 1 - rolloff / 4 * (1 - std::cos(2 * M_PI * t));
        d_errors[i] = std::sqrt(std::max(0.0, power - 2 * response(t) + 1));
    }
    for (int phase = 0; phase <= d_phases; phase++) {
        std::vector<double> sums(d_step);
        for (int i = 0; i < d_width; i++) {
            const double t = i + 1 - d_width / 2 - double(phase) / d_phases;
            const double tap =
                root_raised_cosine(t / d_step, rolloff) / std::sqrt(d_step);
            d_taps[phase * d_step + i / (2 * reach)].taps[i % (2 * reach)] = tap;
            d_overshoot = std::max(d_overshoot, sums[i % d_step] += std::abs(tap));
        }
    }
}

burst_pulse::window burst_pulse::at(double time) const
{
    const double whole = std::floor(time);
    return { long(whole) + 1 - d_width / 2,
             reinterpret_cast<const float*>(
                 &d_taps[std::lround((time - whole) * d_phases) * d_step]) };
}

void burst_pulse::shape(
    const cfloat* symbols, int count, cfloat gain, double time, cfloat* samples) const
{
    const auto [first, taps] = at(time);
    for (int k = 0; k < count; k++) {
        // Most of a user's frame is silent. What is not finite must not reach a radio.
        if (symbols[k] == cfloat(0) || !std::isfinite(std::norm(symbols[k])))
            continue;
        const cfloat value = symbols[k] * gain;
        cfloat* out = samples + first + k * d_step;
        for (int i = 0, width = d_width; i < width; i++)
            out[i] += value * taps[i];
    }
}

void burst_pulse::match(const cfloat* samples,
                        double time,
                        int count,
                        cfloat* symbols) const
{
    const auto [first, taps] = at(time);
    for (int k = 0; k < count; k++)
        volk_32fc_32f_dot_prod_32fc_u(symbols + k, samples + first + k * d_step, taps,
                                      d_width);
}

double burst_pulse::response(double t) const
{
    t = std::abs(t) + nudge;
    const double x = 2 * d_rolloff * t;
    return std::sin(M_PI * t) / (M_PI * t) * std::cos(M_PI * d_rolloff * t) / (1 - x * x);
}

double burst_pulse::distortion(double t) const
{
    // The rms error is nearly linear between the table's entries, also at zero.
    // fmin() gives NaN the last entry, as it does any time beyond the table.
    const double at = std::fmin(std::abs(t) * error_steps, d_errors.size() - 2);
    const size_t i = at;
    return std::pow(d_errors[i] + (at - i) * (d_errors[i + 1] - d_errors[i]), 2);
}

void derotate(
    const cfloat* in, int count, double frequency, double first_time, cfloat* out)
{
    const cfloat step(std::polar(1.0, -frequency));
    cfloat phase(std::polar(1.0, -frequency * first_time));
#if VOLK_VERSION >= 030100
    volk_32fc_s32fc_x2_rotator2_32fc_u(out, in, &step, &phase, count);
#else
    volk_32fc_s32fc_x2_rotator_32fc_u(out, in, step, &phase, count);
#endif
}

cfloat correlate(const cfloat* values, const cfloat* known, int count)
{
    cfloat sum;
    volk_32fc_x2_conjugate_dot_prod_32fc_u(&sum, values, known, count);
    return sum;
}

} // namespace gr::paffma
