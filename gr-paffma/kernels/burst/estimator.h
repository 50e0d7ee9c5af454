// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/frequency.h"

namespace gr::paffma {

//! One user's channel. Its gain is one if the samples arrive as the framer made them.
struct user_estimate {
    cdouble gain = 0; //!< zero if the user is absent
    double delay = 0; //!< symbols after the burst's time
};

//! The channel of one burst as only a simulation knows it, to measure the estimator
//! against.
struct true_channel {
    std::vector<user_estimate>
        users;            //!< at the preamble, with delays from the sighting's time
    double frequency = 0; //!< radians per symbol
};

//! One burst, ready for a multiuser detector, and what it says of the channel.
struct burst_estimate {
    std::vector<cfloat> symbols; //!< m, in the code's order, for a mean gain of one
    std::vector<cfloat> gains;   //!< J, on that scale
    float n0 = 1; //!< on that scale, with what skew and gain errors add to the parity

    std::vector<user_estimate> measured; //!< from this burst alone
    std::vector<user_estimate> tracked;  //!< with the bursts before it
    std::vector<uint8_t> jumped; //!< the user's phase has jumped against the others
    double noise = 1;            //!< N0 on the scale of those gains
    double frequency = 0;        //!< cycles per symbol
    double time = 0;             //!< of the preamble, in samples: the users' mean
};

/*!
 * \brief Turns a sighted burst into symbols, gains and a noise level.
 *
 * A user is alone in its pilots and its information symbols, so these are sampled at its
 * own delay, and both measure its gain. Only the parity section, which all share, suffers
 * from skew. What the users have in common (time and phase) is measured in each burst;
 * what sets them apart is tracked across bursts.
 */
class burst_estimator
{
public:
    explicit burst_estimator(burst_format::sptr format);

    //! Null if no user is present. \p samples are those in which it was \p seen.
    const burst_estimate* estimate(const cfloat* samples,
                                   const sighting& seen,
                                   const true_channel* truth = nullptr);

private:
    struct user_state {
        burst_tracker<cdouble> gain{ 8 };
        burst_tracker<double> delay{ 32 };
        double sampled_at = 0; //!< symbols after the sighting's time
        double gain_variance = 0, delay_variance = 0;
        bool present = false;
    };

    void choose_times(const sighting& seen);
    void
    sample(const cfloat* samples, double time, int first, int count, cfloat* out) const;
    void track_noise();
    void measure_gain(int user);
    void measure_delay(int user);
    void track_gains();
    void track_delays();
    void adopt(const true_channel& truth);
    double centre_delays();
    double parity_error(bool estimated) const;
    void normalise(double noise);

    cfloat* pilots(int user) { return &d_pilots[user * d_format->pilots()]; }
    cfloat* information(int user)
    {
        return &d_result.symbols[user * d_format->code().bits()];
    }

    burst_format::sptr d_format;
    burst_frequency d_frequency;
    double d_rotation = 0; // radians per symbol
    burst_tracker<double> d_log_noise{ 32 };
    double d_noise = 1;
    std::vector<user_state> d_users;
    std::vector<cfloat> d_pilots, d_decisions;
    std::vector<double> d_votes;
    burst_estimate d_result;
};

} // namespace gr::paffma
