// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/sync/loop.h"
#include "lib/burst_joiner.h"

#include <gnuradio/paffma/burst_framer.h>

namespace gr::paffma {

/*!
 * \brief The alignment loop, between a synchronizer's `feedback` and the framers.
 *
 * With clock settings it also needs the received samples, from an aligner_tap. Any thread
 * may call the methods below.
 */
class aligner : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<aligner>;

    //! \p users lists those of each framer.
    static sptr make(std::shared_ptr<burst_format> format,
                     std::vector<burst_framer::sptr> framers,
                     const std::vector<std::vector<int>>& users,
                     const loop_settings& settings);

    //! That of frame 0. Call it before samples flow.
    virtual void set_start_time(device_time start_time) = 0;
    //! Takes received samples, which follow the previous ones unless they have a \p time.
    virtual void take_samples(std::optional<device_time> time,
                              const gr_complex* samples,
                              size_t count) = 0;
    //! Handles the messages that wait, for a block that is in no flowgraph.
    virtual void take_feedback() = 0;

    //! Follows the stream faults of the \p radios behind a joiner. Call it before the
    //! start.
    virtual void watch(burst_joiner& joiner, std::vector<size_t> radios) = 0;

    //! As on alignment_loop.
    virtual uint64_t set_level(uint64_t frame, double level) = 0;
    virtual void set_limit(uint64_t limit) = 0;
    virtual void recentre(size_t radio, double delay) = 0;
    virtual channel_tracker channels() const = 0;
    virtual std::vector<clock_status> clocks() const = 0;
};

//! Hands an aligner the received samples, with their `rx_time`. It is a block of its own,
//! since a block ends with its stream, and the aligner must still read the last feedback.
class aligner_tap : virtual public gr::block
{
public:
    static std::shared_ptr<aligner_tap> make(aligner::sptr loop);
};

} // namespace gr::paffma
