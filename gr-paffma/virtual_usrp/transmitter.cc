// SPDX-License-Identifier: GPL-3.0-or-later
#include "transmitter.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma::virtual_usrp {

namespace {

/// Like UHD, keep only the latest events when nobody collects them.
constexpr size_t most_events = 1 << 20;

std::complex<double> turned(double turns) { return std::polar(1.0, 2 * M_PI * turns); }

} // namespace

std::optional<int64_t> moments::within(int64_t from, int64_t to) const
{
    const auto found = std::lower_bound(at.begin(), at.end(), from);
    if (found == at.end() || *found >= to)
        return std::nullopt;
    return *found;
}

int moments::count_before(int64_t moment) const
{
    return static_cast<int>(std::lower_bound(at.begin(), at.end(), moment) - at.begin());
}

void transmitter::open(int64_t start, int64_t now, int64_t origin)
{
    const int64_t earliest = std::max(now, d_end);
    d_in_burst = true;
    d_starved = false;
    d_late = start < earliest ||
             faults.late.within(d_last_start + 1 - origin, start + 1 - origin);
    d_last_start = std::max(start, d_last_start);
    d_end = std::max(start, earliest);
    if (d_late)
        report(event::time_error, d_end);
}

void transmitter::append(const sample* samples,
                         int64_t count,
                         int64_t now,
                         int64_t origin)
{
    if (count == 0)
        return;
    if (d_late) {
        // A late burst is discarded at once, so that the host catches up.
        return;
    }
    if (d_end < now) {
        report(event::underflow, d_end);
        d_end = now;
    }
    int64_t kept = d_starved ? 0 : count;
    if (const auto dry = faults.underflow.within(d_end - origin, d_end + kept - origin)) {
        kept = *dry + origin - d_end;
        d_starved = true;
        report(event::underflow, d_end + kept);
    }
    if (kept > 0) {
        d_packets.push_back({ d_end, std::vector<sample>(kept) });
        std::transform(samples, samples + kept, d_packets.back().samples.begin(), clip);
        d_queued += kept;
    }
    d_end += count;
}

void transmitter::close()
{
    if (d_in_burst && !d_late)
        report(event::burst_ack, d_end);
    d_in_burst = false;
}

void transmitter::report(event::kind_t kind, int64_t moment)
{
    if (d_events.size() == most_events)
        d_events.pop_front();
    d_events.push_back({ kind, moment });
}

std::optional<event> transmitter::next_event(int64_t now)
{
    if (d_events.empty() || d_events.front().moment > now)
        return std::nullopt;
    const event due = d_events.front();
    d_events.pop_front();
    return due;
}

void transmitter::forget_before(int64_t moment)
{
    for (; !d_packets.empty() && d_packets.front().end() <= moment; d_packets.pop_front())
        d_queued -= static_cast<int64_t>(d_packets.front().samples.size());
}

bool transmitter::gather(int64_t from, sample* window, int count) const
{
    bool any = false;
    for (const packet& queued : d_packets) {
        if (queued.start >= from + count)
            break;
        const int64_t first = std::max(from, queued.start);
        const int64_t last = std::min(from + count, queued.end());
        if (first >= last)
            continue;
        std::copy_n(&queued.samples[first - queued.start], last - first,
                    window + (first - from));
        any = true;
    }
    return any;
}

// A sinc under a Kaiser window: true to -55 dB over the inner 70% of the band.
void transmitter::design_filter(double fraction)
{
    constexpr double beta = 7;
    for (int k = 0; k < taps; k++) {
        const double x = k - taps / 2 + fraction;
        const double edge = x / (taps / 2);
        const double window = std::cyl_bessel_i(0, beta * std::sqrt(1 - edge * edge)) /
                              std::cyl_bessel_i(0, beta);
        d_filter[k] =
            static_cast<float>(x == 0 ? 1 : window * std::sin(M_PI * x) / (M_PI * x));
    }
    d_fraction = fraction;
}

void transmitter::radiate(
    int64_t first, double delay, double gain, double turns, double step, block& sum)
{
    const double whole = std::floor(delay);
    std::array<sample, block_length + taps> window{};
    if (!gather(first - static_cast<int64_t>(whole) - taps / 2, window.data(),
                window.size()))
        return;
    if (delay - whole != d_fraction)
        design_filter(delay - whole);

    // Plain floats, so that the compiler vectorises the filter.
    const auto* in = reinterpret_cast<const float*>(window.data());
    const auto filter = d_filter;
    std::array<float, 2 * block_length> out;
    for (int n = 0; n < 2 * block_length; n++) {
        float total = 0;
#pragma GCC unroll 16
        for (int k = 0; k < taps; k++)
            total += filter[k] * in[n + 2 * k];
        out[n] = total;
    }

    // Several phasors, each a few samples on from the last, turn side by side.
    constexpr int lanes = 8;
    std::array<float, lanes> re, im;
    std::complex<double> phasor = gain * turned(turns);
    const std::complex<double> one_step = turned(step);
    for (int l = 0; l < lanes; l++, phasor *= one_step) {
        re[l] = static_cast<float>(phasor.real());
        im[l] = static_cast<float>(phasor.imag());
    }
    const sample stride(turned(lanes * step));
    auto* total = reinterpret_cast<float*>(sum.data());
    for (int n = 0; n < 2 * block_length; n += 2 * lanes) {
        for (int l = 0; l < lanes; l++) {
            const float i = out[n + 2 * l], q = out[n + 2 * l + 1], c = re[l], s = im[l];
            total[n + 2 * l] += i * c - q * s;
            total[n + 2 * l + 1] += i * s + q * c;
            re[l] = c * stride.real() - s * stride.imag();
            im[l] = c * stride.imag() + s * stride.real();
        }
    }
}

} // namespace gr::paffma::virtual_usrp
