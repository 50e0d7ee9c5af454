// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/format/schedule.h"
#include "kernels/sync/clock_tracker.h"
#include "kernels/sync/probe.h"

#include <deque>

namespace gr::paffma {

//! What the transmitters' clocks have in common with each other and the receiver's.
struct clock_settings {
    //! Seconds by which a free-running radio may be off, and still be found.
    static constexpr double search_reach = 0.02;

    bool free_running = false; //!< otherwise all share a reference and a PPS
    double sample_rate = 1e6, carrier = 1e9;
    std::vector<double> delays; //!< each radio's own, in samples, as far as it is known
    uint64_t first_frame = 0;   //!< from which residual errors are counted
};

//! How one radio's users arrived in a burst, on average.
struct radio_arrival {
    double share = 0; //!< of its users that were detected
    clock_error error;
};

//! The frames for which a radio was muted.
struct muted_span {
    uint64_t first = 0;
    std::optional<uint64_t> probe = {}; //!< the frame of the probe that was detected
    std::optional<uint64_t> end = {};   //!< the frame of the next burst
};

//! What is known of one radio's clock.
struct clock_status {
    std::deque<muted_span> muted{ 1 }; //!< the latest ones
    bool acquired = false, locked = false;
    uint64_t reacquisitions = 0;
    double ppm = NAN;
    double delay = 0; //!< samples by which its bursts are sent early
    double timing_rms = NAN, frequency_rms = NAN; //!< residuals, in symbols and Hz
};

/*!
 * \brief Timing advance and carrier pre-correction for all transmitters of a rig.
 *
 * A radio begins muted, and sends one probe. On a shared clock, that measures its fixed
 * delay, and nothing is left to do. A free-running radio is then tracked from its bursts,
 * less the steering that each was sent with, so that the loop never sees its own output.
 * If it goes undetected for about two of the tracker's memories, it is muted again, and
 * probes until it is found. Each probe that arrives costs the others a frame or two.
 *
 * The steering of frame n + lag follows from exactly the frames up to n, so no result
 * depends on how the scheduler divides the samples or the feedback.
 */
class clock_steering
{
public:
    //! Frames until a radio that is detected sends aligned bursts, without the lag.
    static uint64_t
    acquisition_frames(const burst_format& format, size_t radios, const clock_settings&);

    //! \p signatures select the radios' probes.
    clock_steering(burst_format::sptr format,
                   const std::vector<int>& signatures,
                   uint64_t lag,
                   const clock_settings& settings);

    //! Takes received samples. \p time is the first one's, in samples since frame 0.
    void take_samples(int64_t time, const cfloat* samples, size_t count);

    //! Whether pass() has all the samples that it needs for \p frame.
    bool can_pass(uint64_t frame) const;
    //! Call it for each frame in turn. \p arrivals is empty if no burst was found.
    void pass(uint64_t frame, const std::vector<radio_arrival>& arrivals);
    //! Each radio's steering for the next frame: from 0, and up to lag frames past
    //! pass().
    const std::vector<burst_steering>& plan();

    //! Moves the search for a muted radio to this \p delay in seconds, as the host reads
    //! it.
    void recentre(size_t radio, double delay);

    //! A radio's stream may have been shifted between these times of its own clock, in
    //! samples since frame 0. A probe that it sent then has measured nothing.
    void note_fault(size_t radio, double from, double until);

    //! The latest plan() holds until the next note_fault().
    bool finished() const { return d_finished; }
    std::vector<clock_status> status() const;

private:
    struct search {
        uint64_t frame, due; // of the probe, and of its evaluation
        int64_t from;        // the time of the first sample
        std::vector<cfloat> samples;
        burst_steering sent = {};
    };

    struct radio {
        timing_probe probe;
        clock_tracker clock;
        std::optional<search> searching = {};
        // In the latest frame that was planned.
        burst_steering sent = { .sends = burst_steering::content::silence };
        double probe_time = NAN;              // of its latest probe, as for note_fault()
        std::pair<double, double> fault = {}; // the latest
        bool probe_shifted = false;
        double probe_delay = 0;  // samples
        double presence = 1;     // the share of its recent users and bursts detected
        double timing_error = 0; // seconds, smoothed
        double timing_squares = 0, frequency_squares = 0, counted = 0;
        clock_status status = {};
    };

    void search_in(radio& one, uint64_t frame, uint64_t due) const;
    void search_again(radio& one, uint64_t now) const;
    void check_probe(radio& one) const;
    void evaluate(radio& one, uint64_t now) const;
    void
    track(radio& one, uint64_t frame, const radio_arrival&, const burst_steering&) const;
    double slewed(const radio& one, uint64_t frame) const;
    void fix_delays();
    clock_error uncorrected(clock_error arrived, const burst_steering& sent) const;
    double middle_of(uint64_t frame) const;

    burst_format::sptr d_format;
    clock_settings d_settings;
    uint64_t d_lag, d_reach; // frames
    double d_memory;         // seconds
    std::vector<radio> d_radios;
    std::deque<std::vector<burst_steering>> d_sent; // from the frame to pass next
    uint64_t d_planned = 0;
    int64_t d_received_until = INT64_MIN;
    bool d_finished = false;
};

} // namespace gr::paffma
