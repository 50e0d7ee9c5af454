// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/estimate/gain_filter.h"
#include "kernels/burst/format/format.h"

namespace gr::paffma {

/*!
 * \brief Finds each user's CFO from evidence within bursts, where it does not alias.
 *
 * A frequency w turns the phase by w b between two places that lie a baseline b apart.
 * Each pair of places gives a phasor A, with the log-likelihood Re(A exp(-i w b)):
 *
 *     the quarters of the preamble, with each other and with the user's pilots
 *     the halves of its pilots
 *     neighbouring blocks of its slot, and the slot's halves       b times M
 *     its pilots and its slot                                      b times M
 *     its pilots and its slot's axis and sign, by slot_orientation    b times 2, and b
 *
 * where the M-th power (2 for BPSK, 4 for QPSK) strips a slot of its data. The phasors
 * are summed over the bursts against gain_filter::alias(), so that a drift does not blur
 * them, and ln L(w) is the sum over all of them.
 *
 * The search takes the frequency that is likeliest for a set of users, who then count as
 * one radio, and goes on with the rest. A mixer that runs through from burst to burst has
 * its frequency on an alias, so an alias that is nearly as likely as the peak is chosen.
 *
 * None of this rests on the gain filter's lock. If the latest bursts contradict a user's
 * frequency, it was false or has changed, and the bursts before them are dropped.
 */
class carrier_search
{
public:
    static constexpr int quarters = 4;
    enum {
        pilot_halves = 2 * quarters - 1,
        slot_blocks,
        slot_halves,
        pilots_to_slot,
        pilots_to_axis,
        pilots_to_sign,
        terms
    };
    using phasors = std::array<cdouble, terms>;

    //! Sums of one user's symbols, less the frequency that the gain filter has. Each has
    //! the magnitude of its SNR, or for the slot of one over its phase's variance.
    struct evidence {
        std::array<cdouble, quarters> preamble{};
        std::array<cdouble, 2> pilots{}, slot{};
        cdouble axis = 0, sign = 0; //!< at twice the slot's phase, and at that phase
        cdouble slot_steps = 0;     //!< the phasor between neighbouring blocks
    };

    explicit carrier_search(const burst_format& format);

    //! Starts a burst. Returns whether it needs this one's evidence of these users.
    bool wants(const std::vector<user_gains>& users);
    //! Takes in a user's evidence, in place of any from the same burst.
    void measure(int user, const evidence& found, const gain_filter& gains);
    //! Sets the frequencies, if a search is due. Returns whether any has moved so far
    //! that the burst should be measured again.
    bool search(const std::vector<user_gains>& users, gain_filter& gains);
    //! Adds the evidence to the sums, and drops what it contradicts.
    void commit(const std::vector<user_gains>& users, const gain_filter& gains);
    //! Whether the user's frequency rests on so few bursts that it may well be an alias.
    bool is_new(int user) const;
    //! Drops a user's evidence, which was measured through a wrong response.
    void forget(int user) { d_users[user] = { d_users[user].baselines }; }

private:
    struct user_state {
        std::array<double, terms> baselines;   //!< in periods, times M
        phasors latest{}, all{};               //!< against `reference`
        phasors recent{};                      //!< against the frequency as it was
        double reference = 0, measured_at = 0; //!< frequencies; the latter of `latest`
        double common = 0;    //!< theta's frequency when `reference` last moved
        bool follows = false; //!< `reference` is an alias, and the sums follow it
        long bursts = 0;
        double shortfall = 0; //!< of `recent`
        int contradicted = 0; //!< bursts in a row
    };
    struct profile;

    void follow(int user, const gain_filter& gains);
    profile profile_of(int user, double centre) const;
    std::vector<int> settle(const std::vector<int>& open, gain_filter& gains) const;
    void tune(const std::vector<const profile*>& radio,
              int peak,
              int leader,
              gain_filter& gains) const;
    double walk(const gain_filter& gains) const;
    //! The grid has so many points to each side of its centre, so far apart.
    int side() const;
    double spacing() const { return 2 * M_PI / d_per_alias; }

    std::vector<user_state> d_users;
    int d_order;     // M
    double d_period; // in symbols
    int d_per_alias; // points of the grid
    long d_bursts = 0;
    int d_contradicted = 0; // bursts in a row, by all users together
};

} // namespace gr::paffma
