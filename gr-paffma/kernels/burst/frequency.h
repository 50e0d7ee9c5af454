// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/detector.h"
#include "kernels/burst/tracker.h"

namespace gr::paffma {

using cdouble = std::complex<double>;

//! The sum of the squares of BPSK symbols: their power at twice their phase, without
//! bias.
cdouble sum_of_squares(const cfloat* symbols, int count);

//! By what factor squaring raises the noise on symbols whose Es/N0 is \p snr.
inline double squaring_loss(double snr) { return 1 + 0.5 / std::max(snr, 1e-6); }

/*!
 * \brief The frequency offset that all users share, in radians per symbol.
 *
 * The phase slope inside each pilot slot and each user's information symbols is coarse
 * but unambiguous. The turn from a user's pilots to its information symbols, hundreds of
 * symbols later, is fine but known only modulo pi; the slope, and how well the pilots
 * then predict the preamble, pick among its values. The phase from one burst to the next
 * is not used, since a USRP may reset its oscillator at each.
 */
class burst_frequency
{
public:
    explicit burst_frequency(burst_format::sptr format);

    //! Takes in the pilot slots and the information symbols of one burst, user by user.
    void update(const sighting& seen, const cfloat* pilots, const cfloat* information);

    double value() const { return d_fine.value(); }
    double variance() const { return d_fine.variance(); }

private:
    //! A phase measured between two places, which the frequency times \p lever explains.
    struct turn {
        cdouble phasor; //!< its magnitude is one over the phase's variance
        double lever;
    };

    void measure_levels(const cfloat* pilots);
    void measure_slope(const cfloat* information);
    turn information_turn(int user, const cfloat* information);
    cdouble pilot_sum(int user) const;
    double likeliest(const sighting& seen);
    void find_candidates();
    double refined(double guess) const;
    double preamble_fit(const sighting& seen, double frequency) const;

    burst_format::sptr d_format;
    burst_tracker<double> d_coarse{ 64 }, d_fine{ 32 };
    std::vector<cfloat> d_pilots, d_scratch; // the pilots have their sequence removed
    std::vector<double> d_snr;               // of each user's pilot symbols
    double d_total_snr = 0;
    std::vector<turn> d_turns;
    std::vector<double> d_likelihood, d_candidates;
};

} // namespace gr::paffma
