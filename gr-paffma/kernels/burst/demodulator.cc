// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/demodulator.h"

#include <cmath>
#include <utility>

namespace gr::paffma {

namespace {

// The squares of larger samples could overflow.
constexpr float max_sample = 1e9f;
constexpr long double max_time = 0x1p61;
// A burst is on the grid within this many symbols, and a grid lasts for so many misses.
constexpr int slack = 2, max_misses = 16;
// Without a burst for so many periods, the search goes back to an offset of zero.
constexpr int tuning_lasts = 64;
// The usual and the largest error of a sample clock that is followed.
constexpr double usual_clock_error = 1e-4, max_clock_error = 1e-3;
constexpr int stray_interval = 32;
// Nats that a user's pilots must give in a burst that is only looked at.
constexpr float stray_evidence = 11;

ramp_tracker new_clock(int64_t period)
{
    return ramp_tracker(64, std::pow(usual_clock_error * period, 2));
}

} // namespace

burst_demodulator::burst_demodulator(burst_format::sptr format,
                                     const burst_schedule& schedule,
                                     std::vector<user_path> paths)
    : d_format(format),
      d_schedule(schedule),
      d_step(format->samples_per_symbol()),
      d_period(format->period()),
      d_window(format),
      d_canceller(d_window),
      d_detector(format),
      d_estimator(format),
      d_paths(std::move(paths)),
      d_buffer(5 * (d_period + d_window.samples())),
      d_clock(new_clock(d_period)),
      d_epoch(schedule.start)
{
    d_strays.present.resize(format->code().users());
    if (schedule.start)
        d_origin = burst_format::edge * d_step;
    restart(0);
}

void burst_demodulator::restart(int64_t time)
{
    d_count = (burst_window::lead + slack + 1) * d_step;
    std::fill_n(d_buffer.begin(), d_count, 0);
    d_first = time - d_count;
    d_cursor = time;
    d_found.reset();
    d_hit = false;
}

int burst_demodulator::push(const cfloat* samples, int count)
{
    const int64_t needed = d_cursor - (burst_window::lead + slack + 1) * d_step;
    const int64_t stale = std::min(needed - d_first, d_count);
    if (stale > 0 && d_count + count > int64_t(d_buffer.size())) {
        std::copy(d_buffer.begin() + stale, d_buffer.begin() + d_count, d_buffer.begin());
        d_first += stale;
        d_count -= stale;
    }
    count = std::min<int64_t>(count, d_buffer.size() - d_count);
    cfloat* added = d_buffer.data() + d_count;
    std::copy_n(samples, count, added);
    d_count += count;
    if (!(split::peak(added, count) <= max_sample))
        for (int i = 0; i < count; i++)
            if (!(split::peak(added + i, 1) <= max_sample)) {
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
            d_latest.reset();
            d_locked = false;
        }
        d_gap = true;
        restart(now);
    }
    if (!d_timed && d_seams && d_schedule.start) // device time overrules a guess
        d_origin = burst_format::edge * d_step;
    d_timed = true;
    return true;
}

//! Fills the window for a preamble at this time. False if its samples have not all come.
bool burst_demodulator::load(int64_t preamble)
{
    const int64_t start = preamble - burst_window::lead * d_step;
    if (start + d_window.samples() > d_first + d_count)
        return false;
    d_window_start = start;
    d_window.load(at(start));
    d_canceller.clean(d_window);
    d_window.tune(d_tuning);
    return true;
}

int64_t burst_demodulator::time_of(const detection& found) const
{
    return d_window_start + std::llround(found.time * d_step);
}

burst_demodulator::instant burst_demodulator::due() const
{
    const double late = d_clock.value() + d_clock.slope() * d_periods_ahead;
    return { *d_latest + d_periods_ahead * d_period + std::llround(late),
             late - std::round(late) };
}

std::optional<received_burst> burst_demodulator::next()
{
    for (;;) {
        if (!d_waiting)
            d_waiting = find();
        if (d_held && (d_waiting || d_gap || d_ended || d_cursor > d_held_until)) {
            const auto held = std::exchange(d_held, {});
            if (!(d_waiting && d_waiting->seam && d_cursor <= d_held_until))
                return held;
        }
        if (!d_waiting || !is_doubtful(*d_waiting))
            return std::exchange(d_waiting, {});
        d_held = std::exchange(d_waiting, {});
        d_held_estimate = *d_held->estimate;
        d_held->estimate = &d_held_estimate;
        // The loss may have taken the next preamble too. But a closed loop, which has a
        // start time, cannot wait for the one after.
        d_held_until = d_cursor + (d_schedule.start ? 1 : 2) * d_period + slack * d_step;
    }
}

bool burst_demodulator::is_doubtful(const received_burst& burst) const
{
    const bool last = d_schedule.frames &&
                      burst.frame + 1 == d_schedule.first_frame + *d_schedule.frames;
    // Where seam follows seam, the format is wrong, and no samples have been lost.
    return !last && !(burst.seam && d_seam_run > 2) &&
           (!d_schedule.start || (!d_timed && burst.estimate->interference > 0));
}

std::optional<received_burst> burst_demodulator::find()
{
    while (!finished() && !d_ended) {
        while (d_locked && due().whole < d_cursor - slack * d_step)
            d_locked = ++d_periods_ahead <= max_misses;
        const bool expected = !d_found && d_locked && (d_hit || due().whole <= d_cursor);
        if (!expected && !d_found) {
            if (!search())
                break;
            continue;
        }
        const instant time = expected ? due() : *d_found;
        if (!load(time.whole))
            break;
        d_found.reset();
        const detection* found =
            d_detector.confirm(d_window, burst_window::lead + time.fraction / d_step);
        if (const auto burst = found ? receive(*found, expected) : std::nullopt)
            return burst;
        if (!expected) {
            d_cursor = std::max(d_cursor, time.whole + burst_format::edge * d_step);
        } else if (!d_latest || *d_latest < time.whole - d_period / 2) {
            d_canceller.alert();
            d_hit = false;
            d_locked = ++d_periods_ahead <= max_misses;
        }
    }
    return {};
}

//! Searches the next stretch. Returns false if its samples have not all come yet.
bool burst_demodulator::search()
{
    if (!d_latest || d_cursor - *d_latest > tuning_lasts * d_period)
        d_tuning = 0;
    int64_t span = d_detector.max_span();
    if (d_locked) // the burst that is due gets its own look
        span = std::clamp<int64_t>((due().whole - d_cursor) / d_step - slack, 0, span);
    if (span == 0) {
        d_cursor = due().whole;
        return true;
    }
    if (!load(d_cursor))
        return false;
    const detection* found = d_detector.search(d_window, span);
    if (!found) {
        d_cursor += span * d_step;
    } else if (const int64_t time = time_of(*found); is_stray(*found)) {
        count_stray(*found, time);
        d_cursor = time + burst_format::edge * d_step;
    } else {
        d_found = { time, found->time * d_step - (time - d_window_start) };
        d_cursor = time;
        d_tuning = d_window.tuning();
    }
    return true;
}

//! While there is a grid, a burst with few of its users is no reason to leave it.
bool burst_demodulator::is_stray(const detection& found) const
{
    if (!d_locked || std::abs(std::remainder(time_of(found) - due().whole, d_period)) <=
                         2 * slack * d_step)
        return false;
    int balance = 0;
    for (size_t j = 0; j < found.users.size(); j++)
        if (d_estimator.present(j))
            balance += found.users[j].evidence > 0.7f * stray_evidence ? 2 : -1;
    return balance < 0;
}

//! Returns how many more users it has than the grid's bursts.
int burst_demodulator::count_stray(const detection& found, int64_t time)
{
    int more = 0;
    for (size_t j = 0; j < found.users.size(); j++) {
        const bool heard = found.users[j].evidence > stray_evidence;
        d_strays.present[j] += heard;
        more += int(heard) - d_estimator.present(j);
    }
    d_strays.count++;
    d_strays_until = d_bursts + 3 * stray_interval;
    d_strays.latency =
        ((time - *d_latest) % d_period + d_period) % d_period / d_schedule.sample_rate;
    return more;
}

//! Searches from the cursor up to the latest burst. Strays with more users take the grid.
void burst_demodulator::look_for_strays()
{
    const int64_t until = *d_latest - 2 * slack * d_step;
    for (int64_t from = std::max(d_cursor, until - d_period); from + d_step <= until;) {
        const int span =
            std::min<int64_t>((until - from) / d_step, d_detector.max_span());
        load(from);
        const detection* found = d_detector.search(d_window, span);
        from += span * d_step;
        if (found && is_stray(*found) && count_stray(*found, time_of(*found)) > 0) {
            d_latest = time_of(*found);
            d_tuning = d_window.tuning();
            d_periods_ahead = 2;
            // The grid so far was the stray one.
            d_strays.latency = d_period / d_schedule.sample_rate - d_strays.latency;
            for (size_t j = 0; j < d_strays.present.size(); j++)
                d_strays.present[j] = d_estimator.present(j);
            d_gap = true;
            return;
        }
    }
}

std::optional<received_burst> burst_demodulator::receive(const detection& found,
                                                         bool expected)
{
    // A burst after a gap in time may be far from the latest, and still on its grid.
    const int64_t since = d_latest ? time_of(found) - *d_latest : 0;
    const int64_t periods = (since + d_period / 2) / d_period;
    const double off_grid =
        std::abs(since - periods * d_period - periods * d_clock.slope());
    const double drift = 4 * std::sqrt(d_clock.slope_variance()) * periods;
    const bool on_grid =
        periods > 0 && off_grid <= (detection::reach + 1) * d_step + drift;
    const bool seam = d_latest && !on_grid && !d_gap;

    d_context.start = double(d_window_start - d_previous_start) / d_step;
    d_context.periods = on_grid && !d_gap ? periods : 0;
    d_context.time_is_sure =
        expected && !d_gap &&
        d_clock.variance() + d_clock.slope_variance() * periods * periods <
            std::pow(0.05 * d_step, 2);
    d_context.stretch =
        std::pow(d_clock.slope(), 2) > 9 * d_clock.slope_variance() ? clock_error() : 0;
    d_context.seam = seam;
    d_context.strays = d_bursts < d_strays_until;
    set_truth(time_of(found));
    const burst_estimate* estimate = d_estimator.estimate(d_window, found, d_context);
    if (!estimate)
        return {};
    if (estimate->disturbed)
        d_canceller.alert();

    const double exact = estimate->time * d_step;
    const int64_t start = d_window_start, time = start + std::llround(exact);
    const float peak = split::peak(at(start + burst_window::lead * d_step),
                                   d_format->symbols() * d_step);
    follow_clock({ time, exact - std::round(exact) },
                 estimate->time_variance * d_step * d_step, on_grid ? periods : 0);
    d_previous_start = start;
    d_tuning = estimate->frequency;
    d_locked = d_hit = true;
    d_periods_ahead = 1;
    d_gap = false;
    d_seams += seam;
    d_seam_run = seam ? d_seam_run + 1 : 0;
    const bool all_present = std::none_of(estimate->gains.begin(), estimate->gains.end(),
                                          [](cfloat gain) { return gain == 0.f; });
    const int interval = estimate->unexplained && !d_context.strays ? 4 : stray_interval;
    if (d_bursts++ % interval == 3 && !all_present)
        look_for_strays();
    // If samples were lost within this burst, the next may begin before this one's end.
    d_cursor = time + burst_format::edge * d_step;

    const int64_t frame = number(time, seam);
    if (frame <= d_last_frame)
        return {};
    d_last_frame = frame;
    if (d_schedule.frames &&
        uint64_t(frame) >= d_schedule.first_frame + *d_schedule.frames)
        return {};
    const double late = (start - frame * d_period - burst_format::edge * d_step) + exact;
    return received_burst{ estimate, uint64_t(frame), late / d_schedule.sample_rate, peak,
                           seam };
}

//! Makes the burst at \p time the latest. It is on a new grid if \p periods is zero.
void burst_demodulator::follow_clock(instant time, double variance, int64_t periods)
{
    if (!periods)
        d_clock.forget_value();
    d_clock.advance(periods);
    d_clock.shift(periods ? *d_latest + periods * d_period - time.whole
                          : -d_clock.value());
    d_clock.update(time.fraction - d_clock.value(), variance, variance);
    d_latest = time.whole;
    if (std::abs(d_clock.slope()) > max_clock_error * d_period)
        d_clock = new_clock(d_period);
}

double burst_demodulator::clock_error() const
{
    const bool known = d_clock.slope_variance() < new_clock(d_period).slope_variance();
    return known ? d_clock.slope() / d_period : NAN;
}

int64_t burst_demodulator::number(int64_t time, bool seam)
{
    if (!d_origin)
        d_origin = time;
    int64_t frame = frame_at(time);
    // Without time tags, nothing says how many samples were lost. The count goes on.
    if (seam && !d_timed) {
        frame = std::max(frame, d_last_frame + 1);
        d_origin = time - frame * d_period;
    }
    // Tracks sample-clock drift. The step is clamped, so that one false detection cannot
    // move the frame grid.
    const int64_t most = std::max<int64_t>(d_step, max_clock_error * d_period);
    *d_origin += std::clamp(time - frame * d_period - *d_origin, -most, most);
    return frame;
}

void burst_demodulator::set_truth(int64_t time)
{
    d_context.truth.clear();
    if (d_paths.empty() || !d_origin)
        return;
    const double radians = 2 * M_PI / d_schedule.sample_rate;
    const int64_t sent = frame_at(time) * d_period + burst_format::edge * d_step;
    for (const auto& [gain, frequency, delay] : d_paths)
        d_context.truth.push_back(
            { gain * std::polar(1.0, radians * frequency * d_window_start),
              (sent - d_window_start + delay) / d_step, radians * frequency * d_step });
}

int64_t burst_demodulator::frame_at(int64_t time) const
{
    const int64_t elapsed = time - *d_origin + d_period / 2;
    return elapsed / d_period - (elapsed % d_period < 0);
}

uint64_t burst_demodulator::passed() const
{
    if (d_held)
        return d_held->frame;
    return d_origin ? std::max(d_last_frame + 1, frame_at(d_cursor)) : 0;
}

bool burst_demodulator::finished() const
{
    return d_schedule.frames && passed() >= d_schedule.first_frame + *d_schedule.frames;
}

} // namespace gr::paffma
