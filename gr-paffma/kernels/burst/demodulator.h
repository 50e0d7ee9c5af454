// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/acquire/lock.h"
#include "kernels/burst/estimator.h"

namespace gr::paffma {

struct received_burst {
    const burst_estimate* estimate;
    uint64_t frame;
    double latency;     //!< seconds by which it came after its time
    float peak;         //!< the largest I or Q among its samples
    bool discontinuity; //!< it lies on a new grid, and no time tag said so
};

/*!
 * \brief Finds, numbers and measures the bursts in a stream of samples.
 *
 *     samples -> burst_frontend -> burst_lock -> burst_estimator -> frames
 *                                      ^-- frame_grid <--'
 *
 * Without time tags, only the next burst shows whether samples were lost within this one.
 * So a burst that looks damaged waits for it, and is dropped if a timing discontinuity
 * follows. With no start time, as in a capture, every burst waits.
 *
 * How the stream is cut into pieces never changes a result.
 */
class burst_demodulator
{
public:
    //! \p paths, if given, are each user's true channel, and replace the estimates.
    burst_demodulator(burst_format::sptr format,
                      const burst_schedule& schedule,
                      std::vector<user_path> paths = {});
    burst_demodulator(const burst_demodulator&) = delete;

    //! Takes samples until it is full, and returns how many. Drain it with next().
    int push(const cfloat* samples, int count)
    {
        return d_frontend.push(samples, count, d_lock.cursor());
    }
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
    //! Sample drops with a time tag, and timing discontinuities without one.
    uint64_t gaps() const { return d_gaps; }
    uint64_t discontinuities() const { return d_discontinuities; }
    //! How many bursts in a row, up to the latest, each lay on a new grid.
    uint64_t discontinuities_in_a_row() const { return d_in_a_row; }

    const burst_frontend& frontend() const { return d_frontend; }
    const frame_grid& grid() const { return d_grid; }
    const burst_lock& lock() const { return d_lock; }

private:
    bool is_doubtful(const received_burst& burst) const;
    std::optional<received_burst> find();
    std::optional<received_burst> receive(const burst_lock::candidate& burst);
    void set_truth(int64_t time);

    burst_format::sptr d_format;
    burst_schedule d_schedule;
    std::vector<user_path> d_paths;
    burst_frontend d_frontend;
    frame_grid d_grid;
    burst_lock d_lock;
    burst_estimator d_estimator;
    burst_context d_context;
    int64_t d_previous_start = 0; // of the latest burst's window
    bool d_gap = false;           // the grid may have moved since, for a known reason
    bool d_ended = false;
    uint64_t d_gaps = 0, d_discontinuities = 0, d_in_a_row = 0;

    std::optional<received_burst> d_held, d_waiting; // a doubtful burst, and the next
    burst_estimate d_held_estimate;
    int64_t d_held_until = 0;
};

} // namespace gr::paffma
