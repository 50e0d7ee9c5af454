// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/frontend/window.h"

#include "kernels/base/toeplitz.h"

#include <algorithm>

namespace gr::paffma {

namespace {

// Symbols after a burst's last: a user's delay, and the matched filter's reach.
constexpr int trail = 3 + burst_pulse::reach;
// Zeros between the signals. Filters, delays and a slow sample clock reach into them.
constexpr int gap = 96;
// A sample clock offset is followed in steps of so many symbols.
constexpr int stride = 128;
// The stop band begins so many symbol rates beyond the pulse's band. A narrower
// transition or a higher weight would add ISI.
constexpr double transition = 0.05, stop_weight = 1000;

//! The channel filter's taps for a pulse that peaks so many symbols after tap 8 sps - 1.
std::vector<float> channel_filter(const burst_format& format, double late)
{
    const int step = format.samples_per_symbol(), count = 2 * burst_pulse::reach * step;
    const double edge = std::min(((1 + format.rolloff()) / 2 + transition) / step, 0.5);
    const float* pulse = format.pulse().at(late * step).taps;
    std::vector<cdouble> column(count), taps(count);
    const int whole = late * step;
    std::copy(pulse, pulse + count - whole, taps.begin() + whole);
    column[0] = 1 + stop_weight * (1 - 2 * edge);
    for (int lag = 1; lag < count; lag++)
        column[lag] = -stop_weight * std::sin(2 * M_PI * edge * lag) / (M_PI * lag);
    solve_toeplitz(column, taps);
    std::vector<float> real;
    for (cdouble tap : taps)
        real.push_back(tap.real());
    return real;
}

} // namespace

burst_window::burst_window(burst_format::sptr format)
    : d_symbols(lead + format->symbols() + trail),
      d_taps{ channel_filter(*format, 0), channel_filter(*format, 0.5) },
      d_interpolators(interpolator_phases),
      d_storage(size_t(d_symbols + gap) * (format->samples_per_symbol() + 2))
{
    for (int p = 0; p < format->samples_per_symbol(); p++)
        d_phases.push_back(d_storage + p * (d_symbols + gap));
    for (int h = 0; h < 2; h++)
        d_halves[h] = d_phases.back() + (h + 1) * (d_symbols + gap);

    // The outputs are correlated as the raised cosine. The loading bounds the taps.
    for (int phase = 0; phase < interpolator_phases; phase++) {
        std::array<cdouble, interpolator_taps> column, taps;
        const double peak =
            interpolator_taps / 2 - 1 + double(phase) / interpolator_phases;
        for (int i = 0; i < interpolator_taps; i++) {
            column[i] = format->pulse().response(i / 2.0) + 1e-6 * (i == 0);
            taps[i] = format->pulse().response((i - peak) / 2);
        }
        solve_toeplitz(column, taps);
        for (int i = 0; i < interpolator_taps; i++)
            d_interpolators[phase][i] = taps[i].real();
    }
}

void burst_window::load(const cfloat* samples, double frequency)
{
    const int step = d_phases.size();
    d_tuning = frequency;
    split::deinterleave(samples, step, d_symbols, d_phases.data());
    for (int p = 0; p < step && frequency != 0; p++)
        split::rotate(d_phases[p], std::polar(1.0, -frequency * p / step), -frequency,
                      d_symbols, d_phases[p]);
    // The taps start one sample after a symbol.
    std::array<split::view, 32> inputs;
    for (int i = 0; i < step; i++)
        inputs[i] =
            d_phases[(i + 1) % step] + ((i + 1) / step + margin - burst_pulse::reach);
    const float* taps[] = { d_taps[0].data(), d_taps[1].data() };
    const split::view out[] = { d_halves[0] + margin, d_halves[1] + margin };
    split::polyphase_pair(inputs.data(), step, taps, 2 * burst_pulse::reach,
                          d_symbols - 2 * margin, out);
}

double burst_window::power_gain(double offset) const
{
    const cdouble turn = std::polar(1.0, offset / d_phases.size());
    cdouble sum = 0;
    for (float tap : d_taps[0])
        sum = sum * turn + double(tap);
    return std::norm(sum);
}

void burst_window::match(double time,
                         int count,
                         split::view out,
                         double clock_offset) const
{
    const int piece = clock_offset == 0 ? count : stride;
    for (int done = 0; done < count; done += piece) {
        const int size = std::min(piece, count - done);
        const double start = time + done + clock_offset * (done + (size - 1) / 2.0);
        if (!(start > -gap / 2 && start + size < d_symbols + gap / 2)) {
            split::clear(out + done, size);
            continue;
        }
        const long place = std::lround(2 * (start + gap) * interpolator_phases);
        const long whole = place / interpolator_phases - 2 * gap;
        const long first = whole + 1 - interpolator_taps / 2;
        const split::view inputs[] = { d_halves[first & 1] + (first >> 1),
                                       d_halves[~first & 1] + ((first + 1) >> 1) };
        if (const long phase = place % interpolator_phases)
            split::polyphase_filter(inputs, 2, d_interpolators[phase].data(),
                                    interpolator_taps / 2, size, out + done);
        else
            split::copy(d_halves[whole & 1] + (whole >> 1), size, out + done);
    }
}

} // namespace gr::paffma
