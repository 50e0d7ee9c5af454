// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/split_complex.h"

#include <array>
#include <cstdint>

namespace gr::paffma {

//! One user's channel. Its gain is one if the samples arrive as the framer made them.
struct user_estimate {
    cdouble gain = 0;     //!< in the middle of the shared section; zero if it is absent
    double delay = 0;     //!< symbols after the burst's time
    double frequency = 0; //!< radians per symbol
    double spread = 0;    //!< rms symbols; zero if one tap explains the user
};

//! What a user's pilots say by themselves, on the scale of the matched filter's output.
struct pilot_reading {
    cdouble value = 0; //!< their mean, without their data; zero if the user is absent
    double mixed = 0;  //!< the phase that the receiver's mixer has taken from it
    double error = 0;  //!< the power that it leaves unexplained in a pilot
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
    double interference = 0;     //!< the share of the users' symbols that it has hit
    bool dispersive = false;     //!< one gain for each user does not explain the parity

    std::vector<pilot_reading> pilots;
    //! Symbols of the guard, on their scale. The last is 3 before the preamble, where a
    //! pulse's tail is below -40 dB.
    std::array<cfloat, 8> silence;

    //! The time from which the users' delays count, which the frame grid should follow.
    double grid_time = 0, grid_variance = 0;
    double grid_shift = 0;    //!< symbols by which that has been moved on purpose
    bool unexplained = false; //!< something fills the slot of an absent user
    bool disturbed = false;   //!< it differs from the bursts before it
};

} // namespace gr::paffma
