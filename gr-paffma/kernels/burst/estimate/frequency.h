// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/acquire/detector.h"
#include "kernels/burst/estimate/tracker.h"

namespace gr::paffma {

/*!
 * \brief Each user's frequency offset w, in radians per symbol.
 *
 * The phase advances by w b between two places that lie a baseline b apart. Data hide
 * the phase, but raising symbols to the power M (2 for BPSK, 4 for QPSK) strips them,
 * and makes the baseline M times as long. Each user measures four advances:
 *
 *     between the halves of its pilots           b = pilots / 2     coarse, unambiguous
 *     between adjacent blocks of its slot        b = 8 M
 *     between the halves of its slot             b = M n / 2
 *     from its pilots to its slot                b = M x hundreds   fine, many aliases
 *
 * Each is summed over the bursts as a phasor A_i (see angle_tracker), which gives
 *
 *     ln L(w) = sum_i Re(A_i exp(-i w b_i)),    variance = 1 / sum_i |A_i| b_i^2.
 *
 * The first two bound the search, and the highest peak within is refined by Newton's
 * method. Users whose phases keep step from burst to burst share an oscillator, so their
 * terms are added: their baselines differ, which removes the aliases. A user whose own
 * terms contradict the result is solved alone.
 *
 * Two more terms serve slots too weak to be stripped. At the right frequencies,
 * the pilots predict the preamble. And the step from burst to burst, with b = period,
 * is the finest of all. But a USRP may reset its mixer at each burst, so the step only
 * tips the choice among the peaks, and refines the one chosen if it agrees with it.
 */
class burst_frequency
{
public:
    enum { pilot_halves, slot_blocks, slot_halves, pilots_to_slot, terms };

    //! What one burst says of one user.
    struct reading {
        bool present = false, dispersive = false;
        //! The advances, less those that value() explains.
        std::array<cdouble, terms> advances{};
        cdouble in_preamble = 0; //!< its gain there, had it the phase of its pilots
        //! Its step from burst to burst, less the users' common one.
        double drift = 0, drift_variance = 0;
    };

    explicit burst_frequency(burst_format::sptr format);

    double value(int user) const { return d_users[user].frequency; }
    double variance(int user) const { return d_users[user].variance; }
    //! Where to start from, for every user.
    void assume(double frequency);
    void assume(int user, double frequency) { d_users[user].frequency = frequency; }

    //! Drops what has been measured of a user, but not its frequency.
    void forget(int user);

    //! Frequencies that have kept still need an update in only one burst of several.
    //! Returns whether this burst may be left out, if the same users are present.
    bool rests() { return d_resting > 0 && d_resting--; }
    //! \p noise is N0, and the window was tuned to \p tuning.
    void update(const std::vector<reading>& users,
                const detection& found,
                double tuning,
                double noise);
    //! Takes in the users' common step from one burst to the next, as for angle_tracker.
    void update_step(cdouble step) { d_step.update(step); }

private:
    struct term {
        cdouble phasor;
        double baseline;
    };
    struct solution {
        double frequency = 0, variance = 1;
    };
    struct user_state : solution {
        std::array<angle_tracker, terms> advances;
        angle_tracker preamble;
        bool dispersive = false;
        double unaided = 1; //!< the variance without the step
        int group = -1;     //!< one user of its group; -1 while it is absent
    };

    double baseline(int user, int index) const;
    term term_of(int user, int index) const;
    double preamble_baseline(int user) const;
    solution measure_preamble(int group,
                              const std::vector<reading>& users,
                              const detection& found,
                              double tuning,
                              double noise);
    void regroup(const std::vector<reading>& users);
    bool leave_group(int user);
    void solve(int group, const std::vector<reading>& users, bool search);
    void gather(int group, bool coarse_only);
    solution coarse(double guess) const;
    solution refined(double guess) const;
    solution best_peak(solution range, const term& step);
    double misfit(int user) const;

    burst_format::sptr d_format;
    std::vector<user_state> d_users;
    angle_tracker d_step;
    double d_tuning = 0; // about the users' mean frequency
    long d_bursts = 0;
    int d_resting = 0;
    int d_unsettled = 0; // bursts for which the groups are formed anew each time

    std::vector<term> d_terms;
    std::vector<double> d_grid;
};

} // namespace gr::paffma
