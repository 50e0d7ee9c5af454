// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/estimator.h"
#include "kernels/burst/schedule.h"

namespace gr::paffma {

struct received_burst {
    const burst_estimate* estimate;
    uint64_t frame;
    double latency; //!< seconds by which it came after its time
    float peak;     //!< the largest I or Q among its samples
};

/*!
 * \brief Finds, numbers and measures the bursts in a stream of samples.
 *
 * It looks first where the next burst is due, and everywhere else only if none is there.
 * Times are whole samples since the start, so nothing is lost at a large epoch. How the
 * stream is cut into pieces never changes a result.
 */
class burst_demodulator
{
public:
    //! \p paths, one for each user, take the place of the estimates unless there are
    //! none.
    burst_demodulator(burst_format::sptr format,
                      const burst_schedule& schedule,
                      std::vector<user_path> paths = {});

    //! Takes samples until it is full, and returns how many. Drain it with next().
    int push(const cfloat* samples, int count);
    /*!
     * \brief Gives the time of the next sample. If it is news, the samples held are
     * dropped. \return false for a time that cannot be right, which is ignored
     */
    bool set_time(device_time time);
    //! The next burst, valid until the next call, or nothing if more samples are needed.
    std::optional<received_burst> next();

    //! How many frames lie behind, found or not.
    uint64_t passed() const;
    //! The schedule's last frame has passed.
    bool finished() const;
    uint64_t gaps() const { return d_gaps; }
    //! Samples that were not finite, or absurdly large, and were taken as zero.
    uint64_t non_finite() const { return d_non_finite; }

private:
    void restart(int64_t time);
    const cfloat* at(int64_t time) const { return &d_buffer[time - d_first]; }
    bool holds(int64_t time, int symbols) const
    {
        return time + symbols * d_step <= d_first + d_count;
    }
    bool look();
    std::optional<received_burst> receive();
    const true_channel* truth(const sighting& seen);
    int64_t frame_at(int64_t time) const;

    burst_format::sptr d_format;
    burst_schedule d_schedule;
    int64_t d_step, d_period;
    burst_detector d_detector;
    burst_estimator d_estimator;
    std::vector<user_path> d_paths;
    true_channel d_truth;

    std::vector<cfloat> d_buffer;
    int64_t d_first = 0,
            d_count = 0;  // the time of the buffer's first sample, and its fill
    int64_t d_cursor = 0; // no preamble starts earlier
    const sighting* d_seen = nullptr; // from the cursor on; its end is awaited
    int64_t d_due = 0;                // the next preamble, while d_patience lasts
    int d_patience = 0;

    std::optional<device_time> d_epoch; // time zero
    std::optional<int64_t> d_origin;    // where frame 0's preamble would be now
    int64_t d_last_frame = -1;
    bool d_timed = false;
    uint64_t d_gaps = 0, d_non_finite = 0;
};

} // namespace gr::paffma
