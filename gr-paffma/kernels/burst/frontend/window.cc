// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/frontend/window.h"

#include <algorithm>
#include <array>

namespace gr::paffma {

namespace {

// Symbols after a burst's last: a user's delay, and the matched filter's reach.
constexpr int trail = 3 + burst_pulse::reach;
// Zeros between the phases. Filters, delays and a slow sample clock reach into them.
constexpr int gap = 96;
// A stretched symbol clock is followed in steps of so many symbols.
constexpr int stride = 128;

} // namespace

burst_window::burst_window(burst_format::sptr format)
    : d_format(std::move(format)),
      d_symbols(lead + d_format->symbols() + trail),
      d_storage(size_t(d_symbols + gap) * d_format->samples_per_symbol())
{
    for (int p = 0; p < d_format->samples_per_symbol(); p++)
        d_phases.push_back(d_storage + p * (d_symbols + gap));
}

void burst_window::load(const cfloat* samples)
{
    split::deinterleave(samples, d_phases.size(), d_symbols, d_phases.data());
    d_tuning = 0;
}

void burst_window::tune(double frequency)
{
    const double change = d_tuning - frequency;
    d_tuning = frequency;
    for (size_t p = 0; p < d_phases.size() && change != 0; p++)
        split::rotate(d_phases[p], std::polar(1.0, change * p / d_phases.size()), change,
                      d_symbols, d_phases[p]);
}

void burst_window::match(double time, int count, split::view out, double stretch) const
{
    const long step = d_phases.size();
    std::array<split::view, 32> inputs;
    for (int done = 0; done < count; done += stride) {
        const int size = std::min(stride, count - done);
        const double start = time + done + stretch * (done + (size - 1) / 2.0);
        // Shifted by the gap, so that no index is negative when it is divided.
        const auto [first, taps] = d_format->pulse().at((start + gap) * step);
        long symbol = first / step - gap, phase = first % step;
        for (long i = 0; i < step; i++) {
            inputs[i] = d_phases[phase] + symbol;
            if (++phase == step)
                phase = 0, symbol++;
        }
        split::polyphase_filter(inputs.data(), step, taps, 2 * burst_pulse::reach, size,
                                out + done);
    }
}

} // namespace gr::paffma
