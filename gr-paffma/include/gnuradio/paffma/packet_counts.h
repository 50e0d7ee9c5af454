// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::paffma {

//! What became of one user's packets.
struct packet_counts {
    uint64_t delivered = 0;
    uint64_t lost = 0;  //!< known to have been sent, and not delivered
    uint64_t bytes = 0; //!< of those delivered
    //! Those whose source is in this process. Their latency runs from its queue to here.
    uint64_t timed = 0;
    double total_latency = 0, max_latency = 0; //!< seconds
};

} // namespace gr::paffma
