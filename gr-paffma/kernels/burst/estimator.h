// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/equalize/equalizer.h"
#include "kernels/burst/estimate/user_meter.h"

#include <optional>

namespace gr::paffma {

//! One user's channel. Its gain is one if the samples arrive as the framer made them.
struct user_estimate {
    cdouble gain = 0;     //!< in the middle of the shared section; zero if it is absent
    double delay = 0;     //!< symbols after the burst's time
    double frequency = 0; //!< radians per symbol
    double spread = 0;    //!< rms symbols; zero if one tap explains the user
};

//! What the stream around a burst says of it.
struct burst_context {
    double start = 0;          //!< of the window, in symbols after the previous burst's
    double periods = 0;        //!< since the previous burst; zero if that is not known
    bool time_is_sure = false; //!< the detection's time is predicted, and well
    bool seam = false;         //!< samples have been lost since the previous burst began
    bool strays = false;       //!< bursts off the grid overlap this one
    double stretch = 0;        //!< the error of the sample clock

    //! Each user's channel as only a simulation knows it, or empty. Its gain is that at
    //! the window's first sample, and its delay counts from there.
    std::vector<user_estimate> truth;
};

//! One burst, ready for a multiuser detector, and what it says of the channel.
struct burst_estimate {
    // As `received` in mud.h has them.
    std::vector<cfloat> symbols; //!< m, in the code's order, for a mean gain of one
    std::vector<cfloat> gains;   //!< J, on that scale
    float n0 = 1; //!< on that scale, with what skew and gain errors add to the parity
    std::vector<float> uneven_noise; //!< m, over n0; empty if it is flat
    std::vector<cfloat> taps; //!< J x user_response::taps; empty if the gains say it all

    std::vector<user_estimate> measured; //!< from this burst alone
    std::vector<user_estimate> tracked;  //!< with the bursts before it
    std::vector<uint8_t> jumped; //!< the user's phase has jumped against the others
    double noise = 1;            //!< N0 on the scale of those gains
    double frequency = 0;        //!< radians per symbol: the users' mean
    double time = 0;             //!< of the preamble in the window: the users' mean
    double time_variance = 0;
    double interference = 0;  //!< the share of the users' symbols that it has hit
    bool dispersive = false;  //!< one gain for each user does not explain the parity
    bool unexplained = false; //!< something fills the places of an absent user
    bool disturbed = false;   //!< it differs from the bursts before it
};

/*!
 * \brief Turns a detected burst into symbols, gains and noise levels.
 *
 * A user is alone in its pilots and its slot, so a user_meter measures it there. What the
 * users have in common (time and phase) is measured in each burst. What sets them apart
 * (amplitude, phase, its drift, delay, frequency and response) is tracked across bursts.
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

    bool present(int user) const { return d_state.users[user].present; }

private:
    struct user_state {
        bool present = false;
        int unheard = 0;    //!< bursts in a row for which it was only presumed present
        int pilots_hit = 0; //!< bursts in a row
        std::array<float, detection::lags> explained{}; //!< of its pilots, on average
        level_tracker amplitude{ 16 }, delay{ 32 };
        //! In the middle of its pilots, less the common phase.
        ramp_tracker phase{ 48, M_PI* M_PI / 3 };
    };
    //! All that a second look at a burst must find as it was.
    struct state {
        std::vector<user_state> users;
        burst_frequency frequency;
        level_tracker log_noise{ 32 };
        bool noise_rose = false;
        double common_phase = 0, common_variance = 0, common_step = 0;
        double tuning = 0, time = 0; //!< of the previous burst
    };
    //! What this burst has shown of a user so far.
    struct user_reading {
        double sampled_at = 0; //!< symbols after d_time
        double offset = 0;     //!< its frequency, less the window's tuning
        cdouble gain = 0;      //!< tracked, at position zero
        double amplitude = 0;
        bool retuned = false; //!< its frequency has changed by enough to move its phase
        user_meter::measurement phase{}, delay{};
    };

    void forget();
    bool measure();
    void choose_times();
    void sample(int user);
    void load_equalizer();
    double noise_factor(int user) const;
    void track_noise(const std::vector<double>& errors);
    bool is_heard(int user);
    bool find_users();
    void track_frequencies();
    void track_phases();
    std::optional<user_meter::measurement> common_phase();
    void track_gains();
    void track_delays();
    void adopt_truth();
    bool needs_equalizer();
    bool separate(bool again);

    void assemble();
    void gather_noise();
    void sample_shared(double offset);
    bool check_shared();
    double shared_error();
    double turning_error(double offset);
    void normalise(double n0);
    void recentre();

    double shared_middle() const;
    double snr(int user) const;

    burst_format::sptr d_format;
    state d_state, d_saved;
    std::vector<user_meter> d_meters;
    std::vector<user_response> d_responses;
    burst_equalizer d_equalizer;
    double d_noise = 1;
    double d_centre = 0; // the users' mean delay after d_time
    bool d_equalized = false;
    int d_learning = 0; // bursts still to go through the equalizer in any case
    long d_bursts = 0;

    // Of the burst at hand.
    const burst_window* d_window = nullptr;
    const detection* d_found = nullptr;
    const burst_context* d_context = nullptr;
    double d_time = 0;                           // from which the tracked delays count
    double d_common_delay = 0, d_distortion = 0; // the latter is the skews' error power
    bool d_loaded = false, d_noise_pending = false;
    std::vector<user_reading> d_readings;
    std::vector<burst_frequency::reading> d_advances;
    std::vector<burst_equalizer::user> d_paths;
    split::signal d_symbols;     // in the burst's order, from the first slot on
    std::vector<float> d_powers; // of their noise
    bool d_uneven = false;
    std::vector<double> d_votes, d_errors;
    std::vector<split::moments> d_moments;
    std::vector<float> d_levels;
    burst_estimate d_result;
};

} // namespace gr::paffma
