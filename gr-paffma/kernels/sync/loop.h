// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/sync/channel_tracker.h"
#include "kernels/sync/steering.h"

namespace gr::paffma {

//! The synchronizer's feedback on one frame. It has no gains if no burst was detected.
struct burst_feedback {
    uint64_t frame = 0;
    std::vector<cfloat> gains;      //!< for each user; 0 if it was not detected
    std::vector<float> delays;      //!< symbols from the users' mean
    std::vector<float> frequencies; //!< Hz
    double latency = 0;             //!< of the users' mean, in seconds
    bool clipped = false;
};

//! The framers, as the loop sees them.
class loop_output
{
public:
    virtual void steer(size_t radio, uint64_t frame, const burst_steering&) = 0;
    virtual void correct(size_t radio, uint64_t frame, const radio_channel&) = 0;
    //! Lets the frames before this one go out.
    virtual void release(uint64_t frame) = 0;

protected:
    ~loop_output() = default;
};

struct loop_settings {
    uint64_t lag = 8; //!< frames from a burst's feedback to the first that it corrects
    bool equalize = false; //!< align gain and phase too
    //! To align time and frequency, which needs take_samples().
    std::optional<clock_settings> clocks;
};

/*!
 * \brief Corrects the transmitters until all users arrive alike.
 *
 * Each measurement is divided by the correction that its own burst was sent with. So the
 * loop tracks the uncorrected channel, and the delay of the feedback cannot make it
 * oscillate. Frame n + lag waits for the feedback of frame n, and is corrected by exactly
 * the bursts up to that one, so a run gives the same counts however busy the machine is.
 * A loop that has nothing left to track holds no frame back.
 */
class alignment_loop
{
public:
    //! \p radios lists each one's users. \p output must outlive the loop.
    alignment_loop(burst_format::sptr format,
                   std::vector<std::vector<int>> radios,
                   const loop_settings& settings,
                   loop_output& output);

    //! \throws std::invalid_argument unless it measures this code's users.
    void update(burst_feedback feedback);
    //! Takes received samples. \p time is the first one's, in samples since frame 0.
    void take_samples(int64_t time, const cfloat* samples, size_t count);

    //! Scales all radios of an equalizing loop by \p level, at most 1, from \p frame on
    //! or as soon after as it can. Returns that frame.
    uint64_t set_level(uint64_t frame, double level);
    //! Holds back the frames from \p limit on.
    void set_limit(uint64_t limit);
    //! As on clock_steering.
    void recentre(size_t radio, double delay)
    {
        d_steering.value().recentre(radio, delay);
    }
    void note_fault(size_t radio, double from, double until);

    const channel_tracker& channels() const { return d_tracker; }
    std::vector<clock_status> clocks() const;

private:
    bool steers() const { return d_steering && !d_steering->finished(); }
    void restart();
    void catch_up();
    void plan(uint64_t frame);
    void equalize(const burst_feedback& feedback);
    void correct(uint64_t frame);
    void release();
    radio_channels channels_in(const burst_feedback& feedback) const;
    std::vector<radio_arrival> arrivals_in(const burst_feedback& feedback) const;

    burst_format::sptr d_format;
    std::vector<std::vector<int>> d_radios;
    loop_settings d_settings;
    loop_output& d_output;
    std::optional<clock_steering> d_steering;
    channel_tracker d_tracker{ {} };

    std::deque<burst_feedback> d_feedback; // that waits for the samples of a probe search
    uint64_t d_passed = 0, d_limit = UINT64_MAX;
    std::deque<std::pair<uint64_t, radio_channels>> d_sent; // each from its frame on
    double d_level = 1;
    std::optional<std::pair<uint64_t, double>> d_next_level;
};

} // namespace gr::paffma
