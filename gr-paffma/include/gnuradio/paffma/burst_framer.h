// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/format/schedule.h"

#include <gnuradio/paffma/link_block.h>
#include <gnuradio/paffma/port_layout.h>

namespace gr::paffma {

class burst_format;

/*!
 * \brief The symbols of one radio's users in, that radio's bursts out.
 *
 * With a start time, frame f goes out f periods after it, tagged `tx_time` and
 * `packet_len`. Without one, bursts follow each other in a gapless stream, which has an
 * `rx_time` tag wherever the frame numbers jump.
 * Any thread may call the methods below.
 */
class burst_framer : virtual public link_block
{
public:
    using sptr = std::shared_ptr<burst_framer>;

    //! \p lead_in is the seconds of zeros that open each timed burst, ahead of its time.
    static sptr make(std::shared_ptr<burst_format> format,
                     const std::vector<int>& users,
                     double sample_rate,
                     std::optional<device_time> start_time,
                     port_layout ports = port_layout::each,
                     double lead_in = 0);

    virtual void set_start_time(std::optional<device_time> start_time) = 0;
    //! Pre-equalises from \p frame on: a gain and a delay in symbols for each of the
    //! code's users. Users that come as a sum must share theirs.
    virtual void set_correction(uint64_t frame,
                                const std::vector<gr_complex>& gains,
                                const std::vector<double>& delays) = 0;
    //! Shifts a timed framer's bursts in time and frequency from \p frame on. Whole
    //! samples go into `tx_time`, and the mixer's phase runs on from burst to burst.
    virtual void steer(uint64_t frame, const burst_steering& steering) = 0;

    //! While it is held, no burst is begun.
    virtual void hold(bool held) = 0;
    //! For a closed loop: a run's first \p lag frames go out, the rest on release().
    virtual void pace(uint64_t lag) = 0;
    //! Lets the frames before this one go out.
    virtual void release(uint64_t frame) = 0;
    //! Ends the stream before this frame.
    virtual void end_at(uint64_t frame) = 0;
    //! Bursts begun since the flowgraph started.
    virtual uint64_t bursts() const = 0;
    //! Earlier frames will not be received, so a pdu_source upstream leaves them idle.
    virtual void set_first_payload(uint64_t frame) = 0;
};

} // namespace gr::paffma
