// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/format/schedule.h"

#include <gnuradio/paffma/link_block.h>

#include <functional>

namespace gr::paffma {

class burst_format;

/*!
 * \brief Timed bursts in, one unbroken timed stream out, for each input of a USRP sink.
 *
 * A USRP switches its transmitter on, and restarts its mixer, with every burst that it is
 * given. So the gaps are filled with zeros, and the sink sees one long burst: a segment.
 *
 * An underflow, a late packet or a lost one may shift the rest of a segment. When the
 * sink reports one on port `async_msgs`, the segment is ended and another is timed
 * afresh. Bursts that are overdue, or fall into its lead-in, are dropped.
 *
 * An RFNoC radio drops late packets no faster than it would send them, so whatever waits
 * behind them is late too. There the new segment begins after the radio's queue has had
 * time to drain.
 *
 * A segment's length is not known when it begins. Its `packet_len` is therefore endless,
 * and a last sample with a `packet_len` of 1 cuts it short, which gr-uhd logs as "tP".
 */
class burst_joiner : virtual public link_block
{
public:
    using sptr = std::shared_ptr<burst_joiner>;

    //! Seconds of zeros before a segment's first burst, while the transmitter settles.
    static constexpr double lead_in = 600e-6;

    //! All \p channels must carry the same frames, though each may have its own time.
    //! \p late_queue is the samples that such a radio queues, and 0 for any other.
    static sptr make(std::shared_ptr<burst_format> format,
                     int channels,
                     double sample_rate,
                     int late_queue);

    //! \p handler gets the time of each segment's first fault, and the samples from there
    //! that may be shifted. It runs on this block's thread. Set it before the start.
    virtual void on_fault(std::function<void(device_time, double)> handler) = 0;

    //! Segments begun since the flowgraph started.
    virtual uint64_t segments() const = 0;
};

} // namespace gr::paffma
