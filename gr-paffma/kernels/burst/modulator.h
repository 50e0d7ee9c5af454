// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/format.h"

namespace gr::paffma {

//! A pre-equaliser: one gain and one delay, in symbols, for each user of the code.
struct burst_correction {
    std::vector<cfloat> gains;
    std::vector<double> delays;
};

//! Turns the frames of the users on one radio into that radio's bursts.
class burst_modulator
{
public:
    static constexpr double max_delay = 4;

    //! \throws std::invalid_argument unless the format lets one radio carry these users.
    burst_modulator(burst_format::sptr format, std::vector<int> users);

    //! \throws std::invalid_argument beyond the format's headroom or max_delay.
    void check(const burst_correction& correction) const;
    //! It must have passed check().
    void set_correction(burst_correction correction)
    {
        d_correction = std::move(correction);
    }
    void clear_correction();

    //! From m symbols of each user carried to burst_samples().
    void modulate(const cfloat* const* symbols, cfloat* samples) const;

private:
    void add_user(int user, const cfloat* symbols, cfloat* samples) const;

    burst_format::sptr d_format;
    std::vector<int> d_users;
    burst_correction d_correction;
};

} // namespace gr::paffma
