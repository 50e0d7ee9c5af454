// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/demodulator.h"

#include <utility>

namespace gr::paffma {

burst_demodulator::burst_demodulator(burst_format::sptr format,
                                     const burst_schedule& schedule,
                                     std::vector<user_path> paths)
    : d_format(format),
      d_schedule(schedule),
      d_paths(std::move(paths)),
      d_frontend(format),
      d_grid(*format, schedule),
      d_lock(format, d_frontend, d_grid),
      d_estimator(format)
{
}

bool burst_demodulator::set_time(device_time time)
{
    const bool was_timed = d_grid.timed();
    const auto now = d_grid.take_time(time, d_frontend.end());
    if (now && *now != d_frontend.end()) {
        d_gaps += was_timed;
        d_gap = true;
        d_frontend.restart(*now);
        d_lock.restart(*now);
    }
    return now.has_value();
}

std::optional<received_burst> burst_demodulator::next()
{
    for (;;) {
        if (!d_waiting)
            d_waiting = find();
        const bool overdue = d_lock.cursor() > d_held_until;
        if (d_held && (d_waiting || d_gap || d_ended || overdue)) {
            const auto held = std::exchange(d_held, {});
            if (!(d_waiting && d_waiting->discontinuity && !overdue))
                return held;
        }
        if (!d_waiting || !is_doubtful(*d_waiting))
            return std::exchange(d_waiting, {});
        d_held = std::exchange(d_waiting, {});
        d_held_estimate = *d_held->estimate;
        d_held->estimate = &d_held_estimate;
        // The loss may have taken the next preamble too. But a closed loop, which has a
        // start time, cannot wait for the one after.
        d_held_until = d_lock.cursor() + (d_schedule.start ? 1 : 2) * d_format->period() +
                       burst_format::slot_gap * d_format->samples_per_symbol();
    }
}

bool burst_demodulator::is_doubtful(const received_burst& burst) const
{
    const bool last = d_schedule.frames &&
                      burst.frame + 1 == d_schedule.first_frame + *d_schedule.frames;
    // Where every burst starts a new grid, the format is wrong, and no samples were lost.
    return !last && !(burst.discontinuity && d_in_a_row > 2) &&
           (!d_schedule.start || (!d_grid.timed() && burst.estimate->interference > 0));
}

std::optional<received_burst> burst_demodulator::find()
{
    while (!finished() && !d_ended) {
        // One period at a time, so that no search runs far past the schedule's end.
        const int64_t until = d_lock.cursor() + d_format->period();
        if (const auto candidate = d_lock.next(until)) {
            if (const auto burst = receive(*candidate))
                return burst;
        } else if (d_lock.cursor() < until) {
            break;
        }
    }
    return {};
}

std::optional<received_burst>
burst_demodulator::receive(const burst_lock::candidate& burst)
{
    const int step = d_format->samples_per_symbol();
    const int64_t start = d_frontend.start(), periods = d_grid.periods_to(burst.time);
    const bool discontinuity = d_grid.latest() && !periods && !d_gap;
    d_context.start = double(start - d_previous_start) / step;
    d_context.periods = d_gap ? 0 : periods;
    d_context.time_variance =
        burst.due && !d_gap ? d_grid.variance(periods) / (step * step) : INFINITY;
    d_context.clock_offset = d_grid.clock_offset(true);
    d_context.overlapped = d_lock.overlapped();
    set_truth(burst.time);
    const burst_estimate* estimate =
        d_estimator.estimate(d_frontend.window(), *burst.found, d_context);
    if (!estimate) {
        d_lock.reject(burst);
        return {};
    }
    if (estimate->disturbed)
        d_frontend.alert();
    const float peak = d_frontend.peak(d_format->symbols());

    const double exact = estimate->grid_time * step;
    const int64_t time = start + std::llround(exact);
    d_grid.follow({ time, exact - std::round(exact) },
                  estimate->grid_variance * step * step, periods);
    d_grid.shift(estimate->grid_shift * step);
    d_previous_start = start;
    d_discontinuities += discontinuity;
    d_in_a_row = discontinuity ? d_in_a_row + 1 : 0;
    d_gap =
        d_lock.accept(burst, estimate->frequency, estimate->gains, estimate->unexplained);

    const auto frame = d_grid.number(time, discontinuity);
    if (!frame || (d_schedule.frames &&
                   uint64_t(*frame) >= d_schedule.first_frame + *d_schedule.frames))
        return {};
    const double late =
        (start - *frame * d_format->period() - burst_format::edge * step) +
        estimate->time * step;
    return received_burst{ estimate, uint64_t(*frame), late / d_schedule.sample_rate,
                           peak, discontinuity };
}

void burst_demodulator::set_truth(int64_t time)
{
    d_context.truth.clear();
    if (d_paths.empty() || !d_grid.frame_at(time))
        return;
    const int step = d_format->samples_per_symbol();
    const double radians = 2 * M_PI / d_schedule.sample_rate;
    const int64_t sent =
        *d_grid.frame_at(time) * d_format->period() + burst_format::edge * step;
    for (const auto& [gain, frequency, delay] : d_paths)
        d_context.truth.push_back(
            { gain * std::polar(1.0, radians * frequency * d_frontend.start()),
              (sent - d_frontend.start() + delay) / step, radians * frequency * step });
}

uint64_t burst_demodulator::passed() const
{
    if (d_held)
        return d_held->frame;
    const auto frame = d_grid.frame_at(d_lock.cursor());
    return frame ? std::max(d_grid.last_frame() + 1, *frame) : 0;
}

bool burst_demodulator::finished() const
{
    return d_schedule.frames && passed() >= d_schedule.first_frame + *d_schedule.frames;
}

} // namespace gr::paffma
