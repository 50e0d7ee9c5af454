// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <string>
#include <vector>

namespace gr::paffma::virtual_usrp {

using names = std::vector<std::string>;

/// The analog side of a channel. Frequencies are in Hz and gains in dB.
struct daughterboard {
    std::string name;
    double lowest, highest;
    double step; ///< of its oscillator; 0 for none worth telling
    double bandwidth;
    double tx_gain, rx_gain; ///< the highest

    double tuned(double wanted) const;
};

/// What sets one kind of USRP apart, as read from UHD 4.3 and 4.8 and their FPGA code.
/// The defaults are those of the ideal radio, which has no model's limits.
struct model {
    enum class numbering { port, board, radio };
    enum class timing { nothing, mixer, everything };

    std::string name = "Virtual USRP";
    bool ideal = true;
    names frontends{ "A:0", "A:1" };
    size_t most_boards = 32;
    std::vector<daughterboard> daughterboards; ///< the first is the default

    std::vector<double> clocks{ 200e6 }; ///< the first is the default
    bool ad9361 = false;                 ///< any clock, synthesized; a B2xx's limits
    std::vector<int> halfbands; ///< the taps of each interpolator, in the signal's order
    int longest_cic = 0;
    int least_divisor = 1;
    int mixer_bits = 0;
    int packet_length = 8192;
    int late_queue = 0; ///< samples queued, if it drops late ones only in real time
    numbering events = numbering::port; ///< what an event's channel counts

    names clock_sources{ "internal", "external", "gpsdo" };
    names time_sources{ "internal", "external", "gpsdo" };
    bool pairs_sources = false; ///< changes one source to suit the other
    bool demands_lock = false;  ///< throws if a new reference does not lock
    timing timed = timing::nothing;
    bool reads_wait = false; ///< reading the time queues behind a timed command
    names tx_antennas{ "TX/RX" }, rx_antennas{ "RX2", "TX/RX" };

    /// Throws for an unknown name. The empty one is the ideal radio's.
    static const model& named(const std::string& name);
    const daughterboard& daughterboard_named(const std::string& name) const;

    /// The master clock that it takes when asked for this one. Throws if it has none.
    double clock_for(double wanted) const;
    /// What that clock reads back as.
    double synthesized(double clock) const;
    /// The factors by which it can divide its clock, in falling order.
    std::vector<int> divisors() const;
    /// Samples by which its interpolators delay a signal, which a timestamp leaves out.
    double group_delay(int divisor) const;
    /// The nearest shift that its mixer can make.
    double mixed(double shift, double clock) const;
};

} // namespace gr::paffma::virtual_usrp
