// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/demodulator.h"

#include <cmath>
#include <cstring>
#include <utility>

namespace gr::paffma {

namespace {

// The squares of larger samples could overflow.
constexpr float max_sample = 1e9f;
constexpr long double max_time = 0x1p61;
// A burst that is due is looked for this many symbols to each side, for so many periods.
constexpr int slack = 2, patience = 16;

float peak_of(const cfloat* samples, int count)
{
    // Positive floats sort as their bits do, and a maximum of integers vectorises.
    int32_t largest = 0;
    for (int i = 0; i < 2 * count; i++) {
        int32_t bits;
        std::memcpy(&bits, reinterpret_cast<const float*>(samples) + i, sizeof bits);
        largest = std::max(largest, bits & INT32_MAX);
    }
    float peak;
    std::memcpy(&peak, &largest, sizeof peak);
    return peak;
}

} // namespace

burst_demodulator::burst_demodulator(burst_format::sptr format,
                                     const burst_schedule& schedule,
                                     std::vector<user_path> paths)
    : d_format(format),
      d_schedule(schedule),
      d_step(format->samples_per_symbol()),
      d_period(format->period()),
      d_detector(format),
      d_estimator(format),
      d_paths(std::move(paths)),
      d_buffer(2 * (format->burst_samples() + burst_detector::max_span * d_step)),
      d_epoch(schedule.start)
{
    if (schedule.start)
        d_origin = burst_format::edge * d_step;
    restart(0);
}

void burst_demodulator::restart(int64_t time)
{
    d_count = burst_detector::lookbehind * d_step;
    std::fill_n(d_buffer.begin(), d_count, 0);
    d_first = time - d_count;
    d_cursor = time;
    d_seen = nullptr;
}

int burst_demodulator::push(const cfloat* samples, int count)
{
    const int64_t stale =
        std::min(d_cursor - burst_detector::lookbehind * d_step - d_first, d_count);
    if (stale > 0) {
        std::copy(d_buffer.begin() + stale, d_buffer.begin() + d_count, d_buffer.begin());
        d_first += stale;
        d_count -= stale;
    }
    count = std::min<int64_t>(count, d_buffer.size() - d_count);
    cfloat* added = d_buffer.data() + d_count;
    std::copy_n(samples, count, added);
    d_count += count;
    if (!(peak_of(added, count) <= max_sample))
        for (int i = 0; i < count; i++)
            if (!(peak_of(added + i, 1) <= max_sample)) {
                added[i] = 0;
                d_non_finite++;
            }
    return count;
}

bool burst_demodulator::set_time(device_time time)
{
    if (!time.valid())
        return false;
    const int64_t expected = d_first + d_count;
    if (!d_epoch) // only differences matter, so this tag agrees with the samples so far
        d_epoch = device_time{ time.seconds,
                               time.fraction - expected / d_schedule.sample_rate };
    const long double seconds = int64_t(time.seconds - d_epoch->seconds);
    const long double exact =
        (seconds + (time.fraction - d_epoch->fraction)) * d_schedule.sample_rate;
    if (!(std::abs(exact) < max_time))
        return false;
    if (std::abs(exact - expected) > 0.75) {
        const int64_t now = std::llround(exact);
        d_gaps += d_timed;
        if (now < expected) { // the clock was set back
            d_last_frame = -1;
            d_patience = 0;
        }
        restart(now);
    }
    d_timed = true;
    return true;
}

std::optional<received_burst> burst_demodulator::next()
{
    while (!finished()) {
        if (!d_seen) {
            if (!look())
                break;
            continue;
        }
        const int end =
            d_format->symbols() + burst_format::slot_gap + burst_pulse::reach + 1;
        if (!holds(d_cursor + int64_t(d_seen->time), end))
            break;
        if (const auto burst = receive())
            return burst;
    }
    return {};
}

//! Searches the next stretch. Returns false if its samples have not all come yet.
bool burst_demodulator::look()
{
    if (d_patience > 0 && d_due < d_cursor)
        d_due += (d_cursor - d_due + d_period - 1) / d_period * d_period;
    // Whatever starts within a guard of the burst that is due would overlap it.
    const int64_t ahead = (d_due - d_cursor) / d_step;
    const bool due = d_patience > 0 && ahead <= 4 * burst_format::edge;
    const int64_t from = due ? std::max(d_cursor, d_due - slack * d_step) : d_cursor;
    // No longer than a frame, so that the last burst of a stream is not left waiting.
    int span = std::min(burst_detector::max_span, d_format->code().length());
    if (d_patience > 0)
        span = due ? 2 * slack + 1 : std::min<int64_t>(span, ahead - slack);
    if (!holds(from, span + d_detector.lookahead()))
        return false;

    d_seen = d_detector.search(at(from), span, due);
    if (d_seen) {
        d_cursor = from;
    } else if (due) {
        d_patience--;
        d_due += d_period;
    } else {
        d_cursor += span * d_step;
    }
    return true;
}

std::optional<received_burst> burst_demodulator::receive()
{
    const sighting& seen = *std::exchange(d_seen, nullptr);
    const int64_t from = d_cursor, sighted = from + int64_t(seen.time);
    const burst_estimate* estimate = d_estimator.estimate(at(from), seen, truth(seen));
    if (!estimate) {
        d_cursor = sighted + burst_format::edge * d_step;
        return {};
    }
    const int64_t time = from + std::llround(estimate->time);
    const float peak = peak_of(at(sighted), d_format->symbols() * d_step);
    d_cursor = sighted + d_format->symbols() * d_step;
    d_due = time + d_period;
    d_patience = patience;

    if (!d_origin)
        d_origin = time;
    const int64_t frame = frame_at(time);
    // Follows a sample clock that is not the transmitters', but hardly one stray burst.
    *d_origin += std::clamp(time - frame * d_period - *d_origin, -d_step, d_step);
    if (frame <= d_last_frame)
        return {};
    d_last_frame = frame;
    if (d_schedule.frames &&
        uint64_t(frame) >= d_schedule.first_frame + *d_schedule.frames)
        return {};
    const double late =
        (from - frame * d_period - burst_format::edge * d_step) + estimate->time;
    return received_burst{ estimate, uint64_t(frame), late / d_schedule.sample_rate,
                           peak };
}

const true_channel* burst_demodulator::truth(const sighting& seen)
{
    if (d_paths.empty() || !d_origin)
        return nullptr;
    const double radians = 2 * M_PI / d_schedule.sample_rate;
    double mean = 0;
    for (const user_path& path : d_paths)
        mean += path.frequency / d_paths.size();
    d_truth.frequency = mean * radians * d_step;
    // One gain serves a whole burst: the one that is right in the parity section.
    const int64_t sent =
        frame_at(d_cursor + int64_t(seen.time)) * d_period + burst_format::edge * d_step;
    const double parity = d_format->parity_at() * d_step;
    d_truth.users.clear();
    for (const auto& [gain, frequency, delay] : d_paths) {
        const double phase =
            radians * (frequency * (sent + delay + parity) - mean * parity);
        d_truth.users.push_back({ gain * std::polar(1.0, phase),
                                  (sent - d_cursor + delay - seen.time) / d_step });
    }
    return &d_truth;
}

int64_t burst_demodulator::frame_at(int64_t time) const
{
    const int64_t elapsed = time - *d_origin + d_period / 2;
    return elapsed / d_period - (elapsed % d_period < 0);
}

uint64_t burst_demodulator::passed() const
{
    return d_origin ? std::max(d_last_frame + 1, frame_at(d_cursor)) : 0;
}

bool burst_demodulator::finished() const
{
    return d_schedule.frames && passed() >= d_schedule.first_frame + *d_schedule.frames;
}

} // namespace gr::paffma
