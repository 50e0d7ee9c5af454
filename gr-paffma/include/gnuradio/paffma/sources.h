// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/paffma/link_block.h>

// A source's frame is K bits for each of its users in turn, one bit per byte.

namespace gr::paffma {

//! Test payloads, a function of seed, user and frame number that error_counter shares.
class payload_source : virtual public link_block
{
public:
    using sptr = std::shared_ptr<payload_source>;

    //! Each run sends \p frames frames, or never ends if that is 0.
    static sptr make(std::shared_ptr<code> code,
                     const user_list& users = {},
                     uint64_t seed = 0,
                     uint64_t frames = 0,
                     uint64_t first_frame = 0);
};

//! One user's PDUs at a source.
struct pdu_queue {
    int user = 0;
    uint64_t pdus = 0;    //!< that were taken and have not gone out whole
    uint64_t frames = 0;  //!< that are still to go out for them
    uint64_t dropped = 0; //!< PDUs that found the queue full
    uint64_t sent = 0;    //!< packets that have gone out whole; bare PDUs are not counted
};

/*!
 * \brief Frames the bytes of the PDUs on message port `pdus`.
 *
 * The metadata key `user` says whose they are. A frame carries K / 8 whole bytes of each
 * user, highest bit first. Each PDU starts a frame, and zeros fill what is left. As
 * packets, PDUs get a length and a check, and come out whole at a MUD's `packets` port.
 *
 * An idle source keeps step with the sources whose streams its own stream meets. Ahead of
 * a timed burst_framer it sends idle frames in real time, as frame numbers are times.
 */
class pdu_source : virtual public link_block
{
public:
    using sptr = std::shared_ptr<pdu_source>;

    //! The stream ends after \p frames frames unless that is 0, or when \p senders
    //! connections to the port have ended and all their bytes are out.
    static sptr make(std::shared_ptr<code> code,
                     const user_list& users = {},
                     uint64_t frames = 0,
                     int senders = 1,
                     bool packets = false);

    //! PDUs that were taken and have not gone out whole.
    virtual uint64_t unsent() const = 0;
    //! The same for each of its users. Any thread may ask.
    virtual std::vector<pdu_queue> queues() const = 0;
    //! Drops a PDU that would make its user's queue longer than \p frames, unless that
    //! queue is empty.
    virtual void limit_queues(uint64_t frames) = 0;
};

} // namespace gr::paffma
