// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/trend.h"
#include "kernels/burst/format/format.h"
#include "kernels/burst/format/schedule.h"

namespace gr::paffma {

//! A time between samples. One double would lose samples at a large epoch.
struct instant {
    int64_t whole = 0;
    double fraction = 0; //!< any small number of samples
};

/*!
 * \brief Where bursts are due, and which frame each of them is.
 *
 * The preamble n periods after the latest is due at latest + n period + x + n s. Here x
 * and s are the value and the slope of a `trend`, so s / period is the SFO. A frame's
 * number is its time since the origin in periods, and only a device time that is set back
 * lets numbers fall. Times are in samples.
 */
class frame_grid
{
public:
    frame_grid(const burst_format& format, const burst_schedule& schedule);

    //! The time of a sample that has this device \p time and was \p expected then, or
    //! nothing if it cannot be right.
    std::optional<int64_t> take_time(device_time time, int64_t expected);
    bool timed() const { return d_timed; }

    //! The latest burst's preamble.
    std::optional<int64_t> latest() const { return d_latest; }
    instant due(int64_t periods) const;
    //! That of due().
    double variance(int64_t periods) const { return d_clock.variance_after(periods); }
    //! The periods from the latest burst to \p time, or zero if that is off the grid.
    int64_t periods_to(int64_t time) const;

    //! Makes the burst at \p time the latest. It starts a new grid if \p periods is zero.
    void follow(instant time, double variance, int64_t periods);
    //! From now on the grid lies so much later.
    void shift(double samples) { d_clock.state[trend::value] += samples; }
    //! The SFO as a share, or NaN at first. If \p significant, zero while it is in doubt.
    double clock_offset(bool significant = false) const;

    //! The number of the burst at \p time, or nothing if that frame has been given out.
    //! A \p discontinuity is a new grid that no device time accounts for.
    std::optional<int64_t> number(int64_t time, bool discontinuity);
    //! The frame nearest to \p time, or nothing before there is an origin.
    std::optional<int64_t> frame_at(int64_t time) const;
    int64_t last_frame() const { return d_last_frame; }

private:
    void restart_clock();

    burst_schedule d_schedule;
    int64_t d_step, d_period;
    trend d_clock;
    std::optional<int64_t> d_latest;
    std::optional<device_time> d_epoch; // time zero
    std::optional<int64_t> d_origin;    // where frame 0's preamble would be now
    int64_t d_last_frame = -1;
    bool d_timed = false;
    bool d_guessed = false; // the origin has been moved, to keep the numbers rising
};

} // namespace gr::paffma
