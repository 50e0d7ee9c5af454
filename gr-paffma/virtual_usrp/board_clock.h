// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air.h"

#include <uhd/types/time_spec.hpp>

#include <cmath>
#include <utility>

namespace gr::paffma::virtual_usrp {

/// A motherboard's own time: the air's, plus an offset that the host sets now or at a PPS
/// edge.
class board_clock
{
public:
    struct settings {
        uhd::time_spec_t power_up; ///< what it reads at the air's time zero
        double own_edge;           ///< where in each second its internal PPS falls
        bool no_pps;               ///< the external PPS is missing
        bool second_apart;         ///< it takes a new time one edge late
    };

    board_clock(std::shared_ptr<air> medium, const settings& chosen)
        : d_air(std::move(medium)),
          d_settings(chosen),
          d_offset(chosen.power_up),
          d_last_pps(chosen.power_up)
    {
    }

    uhd::time_spec_t now() { return from_air(d_air->now()); }

    uhd::time_spec_t from_air(double time)
    {
        const auto guard = caught_up();
        return d_offset + time;
    }

    double to_air(const uhd::time_spec_t& time)
    {
        const auto guard = caught_up();
        return (time - d_offset).get_real_secs();
    }

    uhd::time_spec_t last_pps()
    {
        const auto guard = caught_up();
        return d_last_pps;
    }

    void set_now(const uhd::time_spec_t& time)
    {
        const auto guard = caught_up();
        d_offset = time - d_seen;
    }

    void set_next_pps(const uhd::time_spec_t& time)
    {
        const auto guard = caught_up();
        d_pending = d_settings.second_apart ? time - 1.0 : time;
    }

    void use_external_pps(bool external)
    {
        const auto guard = caught_up();
        d_external = external;
    }

private:
    /// Takes the lock, and acts on the edges that have passed since the last look.
    std::unique_lock<std::mutex> caught_up()
    {
        std::unique_lock lock(d_mutex);
        const double before = std::exchange(d_seen, d_air->now());
        const double phase = d_external ? 0 : d_settings.own_edge;
        const double first = std::floor(before - phase) + 1 + phase;
        if (first > d_seen || (d_external && d_settings.no_pps))
            return lock;
        if (const auto time = std::exchange(d_pending, std::nullopt))
            d_offset = *time - first;
        d_last_pps = d_offset + (std::floor(d_seen - phase) + phase);
        return lock;
    }

    const std::shared_ptr<air> d_air;
    const settings d_settings;
    std::mutex d_mutex;
    uhd::time_spec_t d_offset, d_last_pps;
    std::optional<uhd::time_spec_t> d_pending;
    double d_seen = 0;
    bool d_external = false;
};

} // namespace gr::paffma::virtual_usrp
