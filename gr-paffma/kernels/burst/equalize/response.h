// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/split_complex.h"
#include "kernels/burst/format/pulse.h"

#include <array>
#include <memory>

namespace gr::paffma {

/*!
 * \brief One user's skew and multipath, and the filters that undo them.
 *
 * Whatever the room, the band that the pulse fills sees paths a_l half a symbol apart.
 * With rc the raised cosine, one symbol then leaves the matched filter as
 *
 *     h(t) = sum_l a_l rc(t - l / 2),    or h = R a on the half symbols.
 *
 * The paths are those of one plain delay, plus a deviation that a Kalman filter follows.
 * Its process noise is what the bursts' changes have beyond their noise. Unless that
 * stands clear of its noise, the user counts as flat, and the delay alone is used. The
 * paths have unit energy, a^H R a = 1: the gain is not part of them.
 *
 * Correlating with a gathers all of a symbol's energy, and leaves the symbols convolved
 * with G_d = sum_l conj(a_l) h(l / 2 + d). The least-squares (MMSE) equalizer f solves
 * (G + I / snr) f = (0, .., 1, .., 0). Once its phase is known, BPSK needs only Re G
 * undone, against half the noise. That widely linear filter loses much less.
 */
class user_response
{
public:
    //! Paths and response have this many taps on the symbols, and as many between them.
    static constexpr int taps = 10, main = 4;
    //! The equalizer reaches so many symbols to each side.
    static constexpr int reach = 6;

    //! The values on the symbols, then those half a symbol later.
    using halves = std::array<split::signal, 2>;
    using values = std::array<cfloat, 2 * taps>; //!< the same, in order of time

    struct equalizer {
        split::signal taps{ 2 * reach + 1 }; //!< to correlate with; it has no bias
        double noise = 1;                    //!< its output's error, over N0
    };

    //! R and its inverse, which all users share.
    struct basis;
    static std::shared_ptr<const basis> basis_of(const burst_pulse& pulse);

    explicit user_response(std::shared_ptr<const basis> basis);

    bool dispersive() const { return d_known.dispersive; }

    //! It rests on many bursts, and has not moved.
    bool steady() const;
    //! Moves on by one burst period.
    void advance();
    //! Makes it flat, with nothing learned.
    void forget();
    //! A flat user's delay, in symbols. It has no effect on a dispersive one.
    void set_delay(double delay);
    //! The same channel, on a time axis on which everything is so much later.
    void shift(double symbols);
    //! Brings all that follows up to date. \p snr is Es/N0.
    void design(double snr, bool widely_linear);

    const halves& paths() const { return d_paths; }
    const halves& response() const { return d_response; }
    //! The response \p time symbols after the main tap.
    cfloat at(double time) const;
    //! To correlate symbols with, for their response: it is reversed and conjugated.
    const halves& convolver() const { return d_convolver; }
    const equalizer& linear() const { return d_linear; }
    //! By what factor linear() raises the noise.
    double noise_factor() const { return dispersive() ? d_linear.noise : 1; }
    //! Widely linear, if design() was asked for that.
    const equalizer& best() const { return d_best; }

    //! G, to correlate with. It reaches twice as far as an equalizer.
    split::view gathered() const { return d_gathered; }
    //! The linear equalizer for symbols whose unknown part has this \p snr.
    void solve_for(double snr, equalizer& out) const
    {
        solve(d_g, 1 / snr + least_noise, out);
    }

    //! The mean and the rms width of a dispersive user's paths, in symbols.
    double delay() const { return d_centre; }
    double spread() const { return d_known.dispersive ? d_spread : 0; }
    //! The expected energy of the paths' error.
    double error() const;
    //! The part of that by which they move unforeseen from burst to burst.
    double motion() const;

    //! What one burst shows response() to lack.
    struct lack {
        values taps;
        double variance; //!< of each
        bool proven;     //!< the pilots alone show it, beyond doubt
        bool gross;      //!< it is so much that the bursts before no longer count
    };
    //! Unless the response stays much the same, the burst is worth another pass.
    enum class outcome { same, moved, replaced };
    //! \p again says that this is such a pass.
    outcome learn(lack found, double snr, bool again);

private:
    static constexpr double least_noise = 0.003; // keeps the system positive definite

    struct knowledge {
        values deviation{}, velocity{};
        double variance = 0; //!< of each of its dimensions
        double wander = 0;   //!< what a burst period adds to that, times Es/N0
        int bursts = 0;      //!< that it rests on
        bool dispersive = false, disagreed = false, moving = false;
    };

    void update_paths();
    std::pair<cfloat, values> beside_one_path() const;
    void measure_spread(const values& response);
    static void
    solve(const std::array<cdouble, 2 * reach + 1>& g, double noise, equalizer& out);

    std::shared_ptr<const basis> d_basis;
    double d_delay = NAN;
    knowledge d_known;
    values d_plain{}, d_unit_paths{}, d_unit_response{};
    double d_norm = 1, d_centre = 0, d_spread = 0, d_snr = 1;
    bool d_stale = true;
    halves d_paths, d_response, d_convolver;
    equalizer d_linear, d_best;
    std::array<cdouble, 2 * reach + 1> d_g{};
    split::signal d_gathered{ 4 * reach + 1 };
};

} // namespace gr::paffma
