// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/acquire/frame_grid.h"

#include "kernels/burst/acquire/detector.h"

#include <algorithm>

namespace gr::paffma {

namespace {

constexpr long double max_time = 0x1p61;
// The SFO of a poor crystal, and the largest that is followed.
constexpr double usual_offset = 1e-4, max_offset = 1e-3;
// A device time within so many samples of the count is only rounded differently.
constexpr double rounding = 0.75;

} // namespace

frame_grid::frame_grid(const burst_format& format, const burst_schedule& schedule)
    : d_schedule(schedule),
      d_step(format.samples_per_symbol()),
      d_period(format.period()),
      d_epoch(schedule.start)
{
    if (schedule.start)
        d_origin = burst_format::edge * d_step;
    restart_clock();
}

void frame_grid::restart_clock()
{
    d_clock = trend();
    d_clock.widen({ 0, 1, 0 }, std::pow(usual_offset * d_period, 2));
}

std::optional<int64_t> frame_grid::take_time(device_time time, int64_t expected)
{
    if (!time.valid())
        return {};
    if (!d_epoch) // only differences matter, so this tag agrees with the samples so far
        d_epoch = device_time{ time.seconds,
                               time.fraction - expected / d_schedule.sample_rate };
    const long double seconds = int64_t(time.seconds - d_epoch->seconds);
    const long double exact =
        (seconds + (time.fraction - d_epoch->fraction)) * d_schedule.sample_rate;
    if (!(std::abs(exact) < max_time))
        return {};
    const int64_t now =
        std::abs(exact - expected) > rounding ? std::llround(exact) : expected;
    if (now < expected) { // the clock was set back
        d_last_frame = -1;
        d_latest.reset();
    }
    if (!d_timed && d_guessed && d_schedule.start) // device time overrules a guess
        d_origin = burst_format::edge * d_step;
    d_timed = true;
    return now;
}

instant frame_grid::due(int64_t periods) const
{
    const double late =
        d_clock.state[trend::value] + d_clock.state[trend::slope] * periods;
    return { *d_latest + periods * d_period + std::llround(late),
             late - std::round(late) };
}

int64_t frame_grid::periods_to(int64_t time) const
{
    const int64_t periods = d_latest ? (time - *d_latest + d_period / 2) / d_period : 0;
    if (periods <= 0)
        return 0;
    const double drift =
        std::sqrt(trend::jump * d_clock.variance(trend::slope)) * periods;
    return std::abs(time - due(periods).whole) <= (detection::reach + 1) * d_step + drift
               ? periods
               : 0;
}

void frame_grid::follow(instant time, double variance, int64_t periods)
{
    if (periods) {
        d_clock.predict(periods);
        shift(*d_latest + periods * d_period - time.whole);
    } else {
        d_clock.forget_value();
    }
    d_clock.set_floor(variance);
    // The time is measured all through the burst, so the SFO's error enters it by half.
    d_clock.observe(time.fraction, variance + d_clock.variance(trend::slope) / 4);
    d_latest = time.whole;
    if (std::abs(d_clock.state[trend::slope]) > max_offset * d_period)
        restart_clock();
}

double frame_grid::clock_offset(bool significant) const
{
    const double slope = d_clock.state[trend::slope],
                 variance = d_clock.variance(trend::slope);
    if (significant) // by three deviations
        return slope * slope > 9 * variance ? slope / d_period : 0;
    return variance < std::pow(usual_offset * d_period, 2) ? slope / d_period : NAN;
}

std::optional<int64_t> frame_grid::number(int64_t time, bool discontinuity)
{
    if (!d_origin)
        d_origin = time;
    int64_t frame = *frame_at(time);
    // Without time tags, nothing says how many samples were lost. The count goes on.
    if (discontinuity && !d_timed) {
        frame = std::max(frame, d_last_frame + 1);
        d_origin = time - frame * d_period;
        d_guessed = true;
    }
    // The origin follows the SFO. The clamp keeps one false detection from moving it.
    const int64_t most = std::max<int64_t>(d_step, max_offset * d_period);
    *d_origin += std::clamp(time - frame * d_period - *d_origin, -most, most);
    if (frame <= d_last_frame)
        return {};
    return d_last_frame = frame;
}

std::optional<int64_t> frame_grid::frame_at(int64_t time) const
{
    if (!d_origin)
        return {};
    const int64_t elapsed = time - *d_origin + d_period / 2;
    return elapsed / d_period - (elapsed % d_period < 0);
}

} // namespace gr::paffma
