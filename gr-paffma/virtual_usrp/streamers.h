// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "board_clock.h"

#include <uhd/stream.hpp>

namespace gr::paffma::virtual_usrp {

/// One input of a transmit streamer.
struct port {
    std::shared_ptr<transmitter> channel;
    std::shared_ptr<board_clock> clock;
    size_t event_channel; ///< what its events are numbered
};

/// UHD's streaming interface, translated between a board's time and the air's.
uhd::tx_streamer::sptr
make_tx_streamer(std::shared_ptr<air> medium, std::vector<port> ports, double rate);

uhd::rx_streamer::sptr make_rx_streamer(std::shared_ptr<air> medium,
                                        std::shared_ptr<receiver> channel,
                                        std::shared_ptr<board_clock> clock,
                                        double rate);

} // namespace gr::paffma::virtual_usrp
