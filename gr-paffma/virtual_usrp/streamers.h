// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "board_clock.h"

#include <uhd/stream.hpp>

namespace gr::paffma::virtual_usrp {

/// UHD's streaming interface, translated between a board's time and the air's.
/// `clocks` holds the clock of each channel's board.
uhd::tx_streamer::sptr make_tx_streamer(std::shared_ptr<air> medium,
                                        air::transmitters channels,
                                        std::vector<std::shared_ptr<board_clock>> clocks,
                                        double rate);

uhd::rx_streamer::sptr make_rx_streamer(std::shared_ptr<air> medium,
                                        std::shared_ptr<receiver> channel,
                                        std::shared_ptr<board_clock> clock,
                                        double rate);

} // namespace gr::paffma::virtual_usrp
