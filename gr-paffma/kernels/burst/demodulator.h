// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/estimator.h"
#include "kernels/burst/format/schedule.h"
#include "kernels/burst/frontend/tones.h"

namespace gr::paffma {

struct received_burst {
    const burst_estimate* estimate;
    uint64_t frame;
    double latency; //!< seconds by which it came after its time
    float peak;     //!< the largest I or Q among its samples
    bool seam;      //!< it lies on a new grid, and no time tag said so
};

//! Bursts that lie between those of the grid, as when one radio's clock is set wrong.
struct stray_bursts {
    uint64_t count = 0;
    std::vector<uint64_t> present; //!< for each user, in how many of them it was heard
    double latency = NAN;          //!< seconds after a burst of the grid
};

/*!
 * \brief Finds, numbers and measures the bursts in a stream of samples.
 *
 * Once it has a grid, it looks only where the next burst is due. If none is there, it
 * goes back and searches everything since the last one, so a new grid is found at once.
 * While users are missing, it also searches a period now and then for strays.
 *
 * Without time tags, only the next burst shows whether samples were lost within this one.
 * So a burst that looks damaged waits for it, and is dropped if a seam follows. With no
 * start time, as in a capture, every burst waits.
 *
 * Times are whole samples since the start, so nothing is lost at a large epoch. How the
 * stream is cut into pieces never changes a result.
 */
class burst_demodulator
{
public:
    //! \p paths, if given, are each user's true channel, and replace the estimates.
    burst_demodulator(burst_format::sptr format,
                      const burst_schedule& schedule,
                      std::vector<user_path> paths = {});

    //! Takes samples until it is full, and returns how many. Drain it with next().
    int push(const cfloat* samples, int count);
    //! Gives the time of the next sample. If that is news, the samples held are dropped.
    //! Returns false for a time that cannot be right, which is ignored.
    bool set_time(device_time time);
    //! The next burst, valid until the next call, or nothing if more samples are needed.
    std::optional<received_burst> next();

    //! No more samples will come, so next() holds nothing back.
    void end() { d_ended = true; }

    //! How many frames lie behind, found or not.
    uint64_t passed() const;
    //! The schedule's last frame has passed.
    bool finished() const;
    uint64_t gaps() const { return d_gaps; }
    uint64_t seams() const { return d_seams; }
    //! How many bursts in a row, up to the latest, each lay on a new grid.
    uint64_t seam_run() const { return d_seam_run; }
    //! Samples that were not finite, or absurdly large, and were taken as zero.
    uint64_t non_finite() const { return d_non_finite; }
    const stray_bursts& strays() const { return d_strays; }
    const tone_canceller& canceller() const { return d_canceller; }
    //! By what share the bursts lie further apart than a period. NaN at first.
    double clock_error() const;

private:
    //! A time between samples.
    struct instant {
        int64_t whole = 0;
        double fraction = 0; //!< any small number of samples
    };

    void restart(int64_t time);
    const cfloat* at(int64_t time) const { return &d_buffer[time - d_first]; }
    bool load(int64_t preamble);
    instant due() const;

    bool is_doubtful(const received_burst& burst) const;
    std::optional<received_burst> find();
    bool search();
    bool is_stray(const detection& found) const;
    int count_stray(const detection& found, int64_t time);
    void look_for_strays();
    std::optional<received_burst> receive(const detection& found, bool expected);
    void follow_clock(instant time, double variance, int64_t periods);
    int64_t number(int64_t time, bool seam);
    void set_truth(int64_t time);
    int64_t frame_at(int64_t time) const;
    int64_t time_of(const detection& found) const;

    burst_format::sptr d_format;
    burst_schedule d_schedule;
    int64_t d_step, d_period;
    burst_window d_window;
    tone_canceller d_canceller;
    burst_detector d_detector;
    burst_estimator d_estimator;
    std::vector<user_path> d_paths;
    burst_context d_context;

    std::vector<cfloat> d_buffer;
    int64_t d_first = 0, d_count = 0; // the time of its first sample, and its fill
    int64_t d_cursor = 0;             // no preamble starts earlier
    int64_t d_window_start = 0, d_previous_start = 0;
    double d_tuning = 0;
    std::optional<instant> d_found; // by a search; its end is awaited

    // The grid: the latest burst's preamble, which d_clock places more exactly.
    std::optional<int64_t> d_latest;
    ramp_tracker d_clock;
    int64_t d_periods_ahead = 1; // of the burst that is due
    bool d_locked = false, d_hit = false;
    uint64_t d_bursts = 0;
    uint64_t d_strays_until = 0; // strays are taken to last until that burst

    std::optional<received_burst> d_held, d_waiting; // a doubtful burst, and the next
    burst_estimate d_held_estimate;
    int64_t d_held_until = 0;
    bool d_ended = false;

    std::optional<device_time> d_epoch; // time zero
    std::optional<int64_t> d_origin;    // where frame 0's preamble would be now
    int64_t d_last_frame = -1;
    bool d_timed = false, d_gap = false;
    uint64_t d_seam_run = 0;
    uint64_t d_gaps = 0, d_seams = 0, d_non_finite = 0;
    stray_bursts d_strays;
};

} // namespace gr::paffma
