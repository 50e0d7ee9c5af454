// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/angles.h"
#include "kernels/base/split_complex.h"
#include "kernels/base/trend.h"

#include <cmath>

namespace gr::paffma {

//! What some symbols say of their user's gain, and what the filter then makes of it.
struct gain_reading {
    double time = 0; //!< in periods after the burst's start
    double amplitude = 0, amplitude_variance = 0;
    double phase = 0, phase_variance = 0;
    int ambiguity = 1; //!< the phase is known only up to one turn in so many
    //! The phase from their first half to their second, which lie `half` periods apart.
    double twist = 0, half = 0;
    int order = ambiguity; //!< the power of the symbols that gave the phase
};

struct gain_estimate {
    double amplitude = 0, phase = 0;
    double variance = 0; //!< the mean of |error|^2
};

//! One user in one burst.
struct user_gains {
    bool present = false;
    double noise = 1; //!< the variance of its pilots' amplitude, without interference
    std::vector<gain_reading> readings;   //!< its pilots, then the pieces of its slot
    std::vector<gain_estimate> estimates; //!< at the same times
    bool jumped = false;    //!< its phase has jumped against the other users'
    bool surprised = false; //!< its phase has lately been far from the prediction

    //! The gain by these readings alone, over the filter's.
    cdouble unfiltered() const;
};

/*!
 * \brief Follows every user's complex gain through the bursts, and within them.
 *
 *     g_j(t) = exp(i theta(t)) exp(i (w_j t + b_j n)) h_j(t)
 *
 * theta is the phase that all users have in common, as from the receiver's oscillator.
 * w_j is the user's own CFO, and b_j what its mixer adds between two bursts if it starts
 * afresh with each; n counts those. h_j is all the rest: fading, the transmitter's phase
 * noise and its level. It moves along a straight line in the complex plane, so that it
 * can pass through a fade, where amplitude and phase by themselves turn abruptly.
 *
 * theta, and the parts of each h_j along and across itself, are each a `trend`. The
 * readings enter in order of time. A phase innovation e has the variance
 *
 *     S = P_theta + P_across / |h|^2 + R,
 *
 * and each of the two filters takes its share P / S of it. A silent user has no reading,
 * so its variance grows. theta learns its process noise from what the users' pilots agree
 * on, and each user from what is left.
 *
 * Pilots alone give w_j + b_j only up to whole turns in a period. carrier_search settles
 * that. Times are in periods, and frequencies in radians per period.
 */
class gain_filter
{
public:
    //! \p pilots has the time of each user's, and \p frequency is where all start from.
    gain_filter(const std::vector<double>& pilots, double frequency);

    //! Moves on to a burst that starts a \p time after the last one, and each user to its
    //! pilots. \p periods is that time in whole bursts, or zero if it is not known.
    void advance(double time, double periods);
    //! Takes in that burst's readings, and sets `estimates` and `jumped`.
    void update(std::vector<user_gains>& users);
    //! The gain at a later \p time of the same burst.
    gain_estimate predict(int user, double time) const;

    bool started(int user) const { return d_users[user].started; }
    double amplitude(int user) const { return d_users[user].along.state[trend::value]; }
    double frequency(int user) const;
    //! The variance that fading adds to the amplitude within a \p time, over the power.
    double amplitude_wander(int user, double time) const;
    //! The deviation of the amplitude, a \p time after the pilots.
    double amplitude_deviation(int user, double time) const
    {
        return std::sqrt(d_users[user].along.variance_after(time));
    }
    //! The variance of the user's own phase, a \p time after the pilots.
    double phase_variance(int user, double time) const;
    //! The variance of theta's frequency.
    double common_variance() const { return d_common.variance(trend::slope); }
    double common_frequency() const { return d_common.state[trend::slope]; }
    double common_walk() const { return d_common.walk(); }

    //! Whether two bursts in a row have shown its turn in a period, and that still holds.
    bool knows_turn(int user) const
    {
        return d_users[user].knows_turn && !d_users[user].restless;
    }
    //! The frequency nearest to frequency() that gives that turn with b = 0.
    double alias(int user) const { return frequency(user) + d_users[user].step; }
    //! The variance of the turn.
    double turn_variance(int user) const;
    //! Sets the frequency within bursts, and keeps the turn. \p continuous says b = 0.
    void set_frequency(int user, double frequency, double variance, bool continuous);

    //! The user's next pilots set its phase, and are no jump.
    void loosen(int user) { d_users[user].unseen = INFINITY; }
    //! theta has been misled by a wrong frequency, and its process noise starts afresh.
    void relearn_common();

private:
    // q2 / q1. Fading is smooth: its own random walk only counts within a fifth of a
    // period. An oscillator's lags a drift by two periods' worth.
    static constexpr double fading_smoothness = 30, oscillator_smoothness = 0.3;
    // theta starts as a poor oscillator, since errors that it did not expect would be
    // taken for the users' own. This is a linewidth of 2 ppm of the symbol rate.
    static constexpr double first_walk = 0.02;

    //! Its gain without theta is `along` times exp(i angle). `across` has the value zero.
    struct user_state {
        double pilots, time = 0;
        trend along{ fading_smoothness }, across{};
        double angle = 0, carrier = 0, step = 0;
        double closure = 0;        //!< what its latest estimate has beyond this and theta
        double first_variance = 0; //!< of its frequency, until it starts
        double power = 0;          //!< the mean of |h|^2
        double unseen = 0;         //!< periods since its latest reading
        int calm = 0;              //!< readings since its latest jump
        int restless = 0;          //!< bursts for which its turn is still in doubt
        bool started = false, knows_turn = false;

        double damping(double time) const;
        void advance(double to, double boundaries);
        double rotation() const;
        void take_up_rotation(double share);
    };

    //! A value with its variance.
    struct belief {
        double value = 0, variance = INFINITY;

        //! With another that is independent of it.
        belief with(belief other) const;
    };

    void prepare(user_state& user, const user_gains& gains);
    void select_pilots();
    void note_innovation(double error, double share, double variance);
    void learn_common(const std::vector<user_gains>& users);
    void read_pilots(std::vector<user_gains>& users);
    void advance_common(double time);
    void
    take_in(int user, user_gains& gains, size_t reading, belief common, belief by_pilots);

    std::vector<user_state> d_users;
    trend d_common{ oscillator_smoothness, first_walk };
    double d_common_time = 0;
    int d_restless = 0; // bursts for which theta is taken to start afresh with each
    belief d_squares;   // the mean e^2 of its innovations in this burst
    std::vector<belief> d_seen; // theta by each user's pilots, less its prediction
    std::vector<double> d_sorted;
};

} // namespace gr::paffma
