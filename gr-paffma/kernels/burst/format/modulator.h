// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/format/format.h"

namespace gr::paffma {

//! A pre-equaliser: one gain and one delay, in symbols, for each user of the code.
struct burst_correction {
    std::vector<cfloat> gains;
    std::vector<double> delays;
};

/*!
 * \brief Turns the frames of the users on one radio into that radio's bursts.
 *
 * With g_j and d_j from the correction, x_j a user's burst symbols and p the pulse,
 *
 *     s(t) = amplitude * sum_j g_j sum_k x_j[k] p(t - edge - k - d_j).
 *
 * Users of one delay are added first and filtered once, one sample phase at a time.
 */
class burst_modulator
{
public:
    static constexpr double max_delay = 4;

    //! With \p summed, the users' frames come already added up.
    //! \throws std::invalid_argument unless the format lets one radio carry these users.
    burst_modulator(burst_format::sptr format,
                    std::vector<int> users,
                    bool summed = false);

    //! \throws std::invalid_argument beyond the format's headroom or max_delay.
    void check(const burst_correction& correction) const;
    //! It must have passed check().
    void set_correction(const burst_correction& correction);
    void clear_correction();

    //! From m symbols of each user carried, or of their sum, to burst_samples(). All are
    //! delayed by \p fraction of a sample more, and by \p slope times their time from the
    //! burst's middle, which undoes a sample clock offset (SFO).
    void modulate(const cfloat* const* symbols,
                  cfloat* samples,
                  double fraction = 0,
                  double slope = 0);

private:
    struct feed {
        size_t input;
        cfloat gain;
    };

    //! The users that share a delay.
    struct group {
        double delay;
        std::vector<cfloat> known; //!< their preamble and pilots
        std::vector<feed> feeds;
    };

    void add_known(int user, cfloat gain, cfloat* known) const;
    void add_pulses(double delay, double slope, cfloat* samples);
    void add_piece(double time, long begin, long end, cfloat* samples);

    burst_format::sptr d_format;
    std::vector<int> d_users;
    bool d_summed;
    std::vector<group> d_groups;
    std::vector<cfloat> d_row;   //!< a group's burst symbols, with zeros on both sides
    std::vector<cfloat> d_phase; //!< every samples_per_symbol-th sample of their pulses
};

/*!
 * \brief Shifts bursts in frequency, with a phase that runs on through the gaps.
 *
 * A burst that starts at sample n_k is multiplied by exp(2 pi i (p_k + f_k (n - n_k))),
 * where p_k = p_(k-1) + f_(k-1) (n_k - n_(k-1)).
 */
class burst_mixer
{
public:
    //! \p start is in samples, and \p frequency in cycles per sample.
    void mix(cfloat* samples, int count, int64_t start, double frequency);

private:
    int64_t d_start = 0;
    double d_turns = 0, d_frequency = 0;
};

} // namespace gr::paffma
