// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/sync/channel_tracker.h"

#include "kernels/burst/format/modulator.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::paffma {

namespace {

constexpr uint64_t memory = 64; // bursts
// In radians, nepers or symbols: several times what noise does to one burst.
constexpr double least_jump = 0.3;
// Bursts in which the drifts are learnt, and a jump is no fault.
constexpr uint64_t settling = 16;
// Bursts in a row without a radio, after which it no longer limits the others' level.
constexpr uint64_t gone_after = 2;

bool is_jump(double error) { return std::abs(error) > least_jump; }

double median_of(std::vector<double> values)
{
    std::sort(values.begin(), values.end());
    const size_t count = values.size();
    return count ? (values[(count - 1) / 2] + values[count / 2]) / 2 : 0;
}

} // namespace

std::complex<double> channel_tracker::radio::gain(double frames_on) const
{
    return std::polar(std::exp(level), phase + drift * frames_on);
}

//! Returns whether the phase has jumped.
bool channel_tracker::radio::follow(double level_off, double phase_off, double delay_off)
{
    const bool first = bursts++ == 0;
    const double n = std::min(bursts, memory);
    const auto step = [&](double error, double weight) {
        return first || is_jump(error) ? error : weight * error;
    };
    level += step(level_off, 1 / n);
    delay += step(delay_off, 1 / n);
    phase += step(phase_off, 4 / (n + 3));
    if (!first && !is_jump(phase_off))
        drift += 6 * n / (n * n * n + 48) * phase_off;
    return !first && is_jump(phase_off);
}

//! The same jump twice running is a CFO, as unlike tuning steps leave.
void channel_tracker::radio::learn_offset(double jump)
{
    const bool repeated = jump * phase_jump > 0 && !is_jump(jump - phase_jump);
    drift += repeated ? (jump + phase_jump) / 2 : 0;
    phase_jump = repeated ? 0 : jump;
}

channel_tracker::channel_tracker(const std::vector<int>& users)
{
    for (const int count : users)
        d_radios.push_back({ count });
}

void channel_tracker::update(uint64_t frame, const radio_channels& measured, bool clipped)
{
    const double elapsed = double(frame) - double(d_frame);
    // Measured over predicted, or 0 for an outlier.
    std::vector<std::complex<double>> ratios;
    std::vector<size_t> known;
    std::complex<double> sum = 0;
    for (size_t i = 0; i < d_radios.size(); i++) {
        radio& one = d_radios[i];
        one.phase = std::remainder(one.phase + one.drift * elapsed, 2 * M_PI);
        const std::complex<double> ratio = measured[i].gain / one.gain(0);
        const double level = ratio == 0.0 ? 0 : std::log(std::abs(ratio));
        // A radio that starts or stops in mid-burst is mismeasured. So a step in level is
        // accepted only when the next burst shows it too.
        const double before = std::exchange(one.level_error, level);
        const bool doubtful = one.bursts && is_jump(level) && is_jump(level - before);
        one.misses = ratio == 0.0 ? one.misses + 1 : 0;
        ratios.push_back(doubtful ? 0 : ratio);
        if (one.bursts && ratios[i] != 0.0) {
            known.push_back(i);
            sum += ratio;
        }
    }

    const auto phase_from = [&](size_t i, double common) {
        return std::remainder(std::arg(ratios[i]) - common, 2 * M_PI);
    };
    std::vector<double> phases, delays;
    for (const size_t i : known) {
        phases.push_back(phase_from(i, std::arg(sum)));
        delays.push_back(measured[i].delay - d_radios[i].delay);
    }
    const double phase = std::arg(sum) + median_of(phases), delay = median_of(delays);

    // Clipping shifts the measured phases while it lasts, which is no radio's phase jump.
    const bool blameable = !clipped && !d_clipped && d_bursts >= settling;
    for (size_t i = 0; i < d_radios.size(); i++) {
        radio& one = d_radios[i];
        const double error = phase_from(i, phase);
        const bool jumped =
            ratios[i] != 0.0 &&
            one.follow(one.level_error, error, measured[i].delay - one.delay - delay);
        one.learn_offset(jumped && elapsed == 1 ? error : 0);
        one.phase_jumps += jumped && blameable;
    }
    d_frame = frame;
    d_clipped = clipped;
    d_bursts++;
}

radio_channels channel_tracker::channels() const
{
    radio_channels all;
    for (const radio& one : d_radios)
        all.push_back({ one.bursts ? one.gain(0) : 0, one.delay });
    return all;
}

radio_channels channel_tracker::correction(uint64_t frame, double headroom) const
{
    double power = 0, users = 0, delays = 0, known = 0, weakest = INFINITY;
    for (const radio& one : d_radios) {
        if (!one.bursts)
            continue;
        power += one.users * std::exp(2 * one.level);
        users += one.users;
        delays += one.delay;
        known++;
        if (one.misses < gone_after)
            weakest = std::min(weakest, std::exp(one.level));
    }
    radio_channels all(d_radios.size());
    for (size_t i = 0; i < all.size(); i++) {
        const radio& one = d_radios[i];
        if (!one.bursts)
            continue;
        const double target = std::min(std::sqrt(power / users),
                                       headroom * std::min(weakest, std::exp(one.level)));
        constexpr double limit = burst_modulator::max_delay;
        all[i] = { target / one.gain(double(frame) - double(d_frame)),
                   std::clamp(delays / known - one.delay, -limit, limit) };
    }
    return all;
}

std::vector<uint64_t> channel_tracker::phase_jumps() const
{
    std::vector<uint64_t> counts;
    for (const radio& one : d_radios)
        counts.push_back(one.phase_jumps);
    return counts;
}

} // namespace gr::paffma
