// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::paffma {

//! What became of one user's packets.
struct packet_counts {
    uint64_t delivered = 0;
    uint64_t lost = 0; //!< known to have been sent, and not delivered
};

} // namespace gr::paffma
