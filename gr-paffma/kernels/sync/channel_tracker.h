// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::paffma {

//! One radio's channel, or what corrects it. An absent radio has gain 0.
struct radio_channel {
    std::complex<double> gain = 1;
    double delay = 0; //!< symbols
};
using radio_channels = std::vector<radio_channel>;

/*!
 * \brief Each radio's amplitude, phase, phase drift and delay, against the other radios'.
 *
 * Log amplitude and delay are constants, and the phase is a straight line, each fitted by
 * least squares to the latest bursts. The median over the radios is their common part,
 * so that a jump of one does not move the others. A jump is taken over whole.
 */
class channel_tracker
{
public:
    //! \p users says how many each radio carries.
    explicit channel_tracker(const std::vector<int>& users);

    void update(uint64_t frame, const radio_channels& measured, bool clipped);

    //! As of the latest burst. A radio that was never detected has gain 0.
    radio_channels channels() const;
    //! What aligns the radios in \p frame, at the users' mean power if \p headroom
    //! allows.
    radio_channels correction(uint64_t frame, double headroom) const;
    //! How often each radio's phase has jumped against the others'.
    std::vector<uint64_t> phase_jumps() const;

private:
    struct radio {
        int users;
        double level = 0, phase = 0, drift = 0, delay = 0; // nepers, radians, symbols
        uint64_t bursts = 0, misses = 0, phase_jumps = 0;
        double level_error = 0, phase_jump = 0; // in the latest burst

        std::complex<double> gain(double frames_on) const;
        bool follow(double level_error, double phase_error, double delay_error);
        void learn_offset(double jump);
    };

    std::vector<radio> d_radios;
    uint64_t d_frame = 0, d_bursts = 0;
    bool d_clipped = false;
};

} // namespace gr::paffma
