// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air.h"

#include <uhd/types/time_spec.hpp>

#include <atomic>

namespace gr::paffma::virtual_usrp {

/// A motherboard's own time: the air's, plus what its oscillator has gained, plus an
/// offset that the host sets now or at a PPS edge. The shared PPS falls on the air's
/// whole seconds.
class board_clock
{
public:
    struct settings {
        uhd::time_spec_t power_up; ///< what it reads at the air's time zero
        std::shared_ptr<crystal> reference;
        double time_error = 0; ///< seconds by which a time that is set at once is ahead
        double own_edge = 0;   ///< where in each second its internal PPS falls
        bool no_pps = false;   ///< the external PPS is missing
        bool second_apart = false; ///< it takes a new time one edge late
        bool time_reset = false;   ///< it goes back to zero when streaming starts
        bool has_cable = false;    ///< it can lead or follow over a MIMO cable
        bool latches_old = false;  ///< the edge that sets it still records the old time
    };

    static std::shared_ptr<board_clock> make(std::shared_ptr<air> medium,
                                             const settings& chosen);
    board_clock(std::shared_ptr<air> medium, const settings& chosen);

    uhd::time_spec_t now() { return from_air(counted(d_air->now())); }
    /// Between timestamps and the times of streams, which count this board's samples.
    uhd::time_spec_t from_air(double time) { return offset() + time; }
    double to_air(const uhd::time_spec_t& time)
    {
        return (time - offset()).get_real_secs();
    }
    uhd::time_spec_t last_pps();

    void set_now(const uhd::time_spec_t& time);
    void set_next_pps(const uhd::time_spec_t& time);
    void set_source(const std::string& source);

    /// The clock at the other end of its MIMO cable: the first on the air that could be.
    std::shared_ptr<board_clock> leader() const;

    /// What a B210 does when a second transmit channel starts: the clock loses time. If
    /// it was set on an edge, the driver waits for the next and resets it a second later.
    void lose_time();

private:
    enum class source { none, internal, external, cable };

    double counted(double time) const;
    uhd::time_spec_t offset();
    std::unique_lock<std::mutex> caught_up();

    const std::shared_ptr<air> d_air;
    const settings d_settings;
    std::mutex d_mutex;
    std::atomic<source> d_source = source::internal;
    uhd::time_spec_t d_offset, d_last_pps;
    std::optional<uhd::time_spec_t> d_pending;
    double d_seen = 0;
    uint64_t d_starts_seen = 0;
    bool d_set_on_edge = false;
};

} // namespace gr::paffma::virtual_usrp
