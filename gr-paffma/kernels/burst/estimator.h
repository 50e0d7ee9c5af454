// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/equalize/equalizer.h"
#include "kernels/burst/estimate/noise.h"
#include "kernels/burst/estimate/presence.h"
#include "kernels/burst/estimate/timing.h"
#include "kernels/burst/frame_builder.h"

namespace gr::paffma {

//! What the stream around a burst says of it.
struct burst_context {
    double start = 0;         //!< of the window, in symbols after the previous burst's
    double periods = 0;       //!< since the previous burst; zero if that is not known
    double time_variance = 0; //!< of the detection's time, by the frame grid
    bool overlapped = false;  //!< bursts off the grid lie on top of this one
    double clock_offset = 0;  //!< the SFO, as a share

    //! Each user's channel as only a simulation knows it, or empty. Its gain is that at
    //! the window's first sample, and its delay counts from there.
    std::vector<user_estimate> truth;
};

/*!
 * \brief Turns a detected burst into symbols, gains and noise levels.
 *
 * It only connects the stages, each of which has its method in its own header:
 *
 *     timing_tracker   where to sample each user
 *     user_meter       what its pilots and its slot say
 *     noise_tracker    N0, and each user's excess
 *     user_presence    who has sent
 *     slot_orientation which way round each slot lies
 *     carrier_search   each user's CFO, free of aliases
 *     gain_filter      each user's gain through the burst, and its variance
 *     burst_equalizer  skew and multipath, where they matter
 *     frame_builder    the decoder's input
 *
 * While one tap explains every user and they nearly coincide, each slot is sampled at its
 * user's delay, the shared section at their mean, and that is all. Otherwise the burst
 * goes through the equalizer. So do the bursts after any change, and one in many besides,
 * to learn the responses. A burst that changes them much, as the first does, is estimated
 * again with what it has taught.
 */
class burst_estimator
{
public:
    explicit burst_estimator(burst_format::sptr format);

    //! Null if no user is present.
    const burst_estimate* estimate(const burst_window& window,
                                   const detection& found,
                                   const burst_context& context);

private:
    //! All that a second pass over a burst must find as it was.
    struct trackers {
        trackers(const burst_format& format, double frequency);

        timing_tracker timing;
        noise_tracker noise;
        std::vector<user_presence> presence;
        carrier_search carrier;
        gain_filter gains;
        double time = 0;  //!< of the previous preamble in its window
        double level = 0; //!< the previous pilots' mean |g|^2
        bool equalized = false;
    };
    //! The arguments of estimate().
    struct burst {
        const burst_window& window;
        const detection& found;
        const burst_context& context;
    };

    bool measure(const burst& in);
    void sample(const burst& in, int user);
    void read_slot(int user);
    void track_noise();
    bool find_users(const burst& in);
    bool is_doubtful(int user) const;
    void orient_slots(const burst& in);
    void find_carriers(const burst& in);
    void measure_carriers(const burst& in);
    void adopt_truth(const burst& in, int user);
    void track_gains(const burst& in);
    void track_delays(const burst& in);
    bool needs_equalizer() const;
    bool separate(const burst& in, bool again);
    void keep_readings(const burst& in);
    void finish(const burst& in);

    double period() const { return d_format->symbols() + d_format->guard(); }
    cdouble main_tap(int user, double late) const;
    double way_to_slot(int user) const;
    double shared_middle() const;
    double snr(int user) const;

    burst_format::sptr d_format;
    trackers d_trackers, d_saved;
    std::vector<user_channel> d_channels;
    std::vector<user_gains> d_users;
    std::optional<slot_orientation> d_orientation;
    burst_equalizer d_equalizer;
    frame_builder d_builder;
    std::vector<double> d_errors; // that each user's gain leaves in its pilots
    long d_bursts = 0;
    int d_learning = 0;           // bursts still to go through the equalizer in any case
    bool d_noise_pending = false; // its noise is measured after the equalizer
    bool d_loaded = false;        // the equalizer holds the burst at hand
    burst_estimate d_result;
    split::signal d_silence{ d_result.silence.size() };
};

} // namespace gr::paffma
