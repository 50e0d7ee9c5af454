// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"
#include "kernels/packet/packets.h"
#include "lib/outlet.h"

#include <gnuradio/paffma/packet_counts.h>

#include <mutex>

namespace gr::paffma {

//! A decoder's `packets` port: it puts each user's packets together from decoded frames.
class packet_outlet : public outlet
{
public:
    packet_outlet(gr::block& owner, const code& code);

    //! Takes a frame's JK bits. Packets are counted even if the port has no reader.
    void take(uint64_t frame, const uint8_t* bits);
    //! The frames have ended.
    void end();
    //! For each user. Any thread may ask.
    std::vector<packet_counts> counts() const;

private:
    void measure(size_t user, size_t bytes);
    void report_loss(size_t user, uint64_t lost_before);

    const size_t d_bits;
    gr::logger d_log;
    mutable std::mutex d_mutex;
    std::vector<packet_reader> d_users;
    std::vector<packet_counts> d_counts; //!< except those that the readers keep
    uint64_t d_losses = 0;               //!< times that a loss was found
};

} // namespace gr::paffma
