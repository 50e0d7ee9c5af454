// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/acquire/detector.h"
#include "kernels/burst/estimate/user_meter.h"

namespace gr::paffma {

/*!
 * \brief Follows each user's delay, from a time that all share.
 *
 * User j's symbols are sampled at time() + delay(j), as predicted. The median of how late
 * they are goes to the frame grid. Each user's `trend` gets what is left of its own,
 * after the share of that median which the grid's variance accounts for. The detector's
 * coarse delays overrule a prediction that is clearly wrong. All is in symbols.
 */
class timing_tracker
{
public:
    explicit timing_tracker(int users) : d_users(users) {}

    //! Chooses where to sample. \p variance is that of the detection's time, by the grid.
    void choose(const detection& found, double periods, double variance);
    //! Of the preamble in the window.
    double time() const { return d_time; }
    double sampled_at(int user) const { return d_users[user].sampled_at; }
    void sample_at(int user, double delay) { d_users[user].sampled_at = delay; }

    //! Takes in how late a user's symbols were sampled. A \p dispersive one has no delay.
    void measure(int user, user_meter::measurement late, bool dispersive);
    //! After all users present: how late the burst is against time().
    user_meter::measurement update(const detection& found);
    //! After time(), in the burst at hand.
    double arrival(int user) const { return d_common + delay(user); }
    //! After the grid's time.
    double delay(int user) const { return d_users[user].delay.state[trend::value]; }
    //! Counts the delays from their mean if that has drifted, and returns by how much.
    double recentre();

private:
    struct user_state {
        trend delay;
        double sampled_at = 0;
        user_meter::measurement late{ 0, 0 }; //!< no variance if the user is absent
        bool dispersive = false;
    };

    std::vector<user_state> d_users;
    std::vector<std::pair<double, double>> d_votes;
    double d_time = 0, d_variance = 0, d_common = 0;
};

} // namespace gr::paffma
