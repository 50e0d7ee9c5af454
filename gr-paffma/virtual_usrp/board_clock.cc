// SPDX-License-Identifier: GPL-3.0-or-later
#include "board_clock.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::paffma::virtual_usrp {

namespace {

constexpr double lost_time = 0.01; // seconds

std::mutex cabled_mutex;
std::vector<std::weak_ptr<board_clock>> cabled;

} // namespace

std::shared_ptr<board_clock> board_clock::make(std::shared_ptr<air> medium,
                                               const settings& chosen)
{
    const auto made = std::make_shared<board_clock>(std::move(medium), chosen);
    if (chosen.has_cable) {
        const std::lock_guard guard(cabled_mutex);
        const auto gone = [](const auto& clock) { return clock.expired(); };
        cabled.erase(std::remove_if(cabled.begin(), cabled.end(), gone), cabled.end());
        cabled.push_back(made);
    }
    return made;
}

board_clock::board_clock(std::shared_ptr<air> medium, const settings& chosen)
    : d_air(std::move(medium)),
      d_settings(chosen),
      d_offset(chosen.power_up),
      d_last_pps(chosen.power_up),
      d_starts_seen(d_air->timed_starts())
{
}

std::shared_ptr<board_clock> board_clock::leader() const
{
    const std::lock_guard guard(cabled_mutex);
    for (const auto& weak : cabled) {
        const auto other = weak.lock();
        if (other && other.get() != this && other->d_air == d_air &&
            other->d_source != source::cable)
            return other;
    }
    return nullptr;
}

/// The seconds that this clock has counted by the air's `time`.
double board_clock::counted(double time) const
{
    return time + d_air->gained(*d_settings.reference, time);
}

uhd::time_spec_t board_clock::offset()
{
    if (const auto other = d_source == source::cable ? leader() : nullptr)
        return other->offset();
    const auto guard = caught_up();
    return d_offset;
}

uhd::time_spec_t board_clock::last_pps()
{
    const auto guard = caught_up();
    return d_last_pps;
}

void board_clock::set_now(const uhd::time_spec_t& time)
{
    const auto guard = caught_up();
    d_offset = time - counted(d_seen) + d_settings.time_error;
    d_set_on_edge = false;
}

void board_clock::set_next_pps(const uhd::time_spec_t& time)
{
    const auto guard = caught_up();
    d_pending = d_settings.second_apart ? time - 1.0 : time;
    d_set_on_edge = true;
}

void board_clock::set_source(const std::string& name)
{
    const auto guard = caught_up();
    d_source = name == "none"       ? source::none
               : name == "internal" ? source::internal
               : name == "mimo"     ? source::cable
                                    : source::external;
}

void board_clock::lose_time()
{
    auto lock = caught_up();
    d_offset -= lost_time;
    if (!d_set_on_edge)
        return;
    const uhd::time_spec_t edge = d_last_pps;
    const double phase = d_source == source::internal ? d_settings.own_edge : 0;
    const double until_edge = std::floor(d_seen - phase) + 1 + phase - d_seen;
    lock.unlock();
    d_air->wait(until_edge + 1e-3);
    set_next_pps(edge + 2.0);
}

/// Takes the lock, and acts on what has happened since the last call.
std::unique_lock<std::mutex> board_clock::caught_up()
{
    std::unique_lock lock(d_mutex);
    const double before = std::exchange(d_seen, d_air->now());
    if (d_settings.time_reset) {
        const uint64_t starts = d_air->timed_starts();
        if (std::exchange(d_starts_seen, starts) != starts)
            d_offset = uhd::time_spec_t(0.0) - d_seen;
    }
    const bool own = d_source == source::internal;
    const bool pulsed = own || (d_source == source::external && !d_settings.no_pps);
    const double phase = own ? d_settings.own_edge : 0;
    const double first = std::floor(before - phase) + 1 + phase;
    if (first > d_seen || !pulsed)
        return lock;
    const uhd::time_spec_t old_offset = d_offset;
    if (const auto time = std::exchange(d_pending, std::nullopt))
        d_offset = *time - counted(first);
    const double last = std::floor(d_seen - phase) + phase;
    const bool stale = d_settings.latches_old && last - first < 0.5;
    d_last_pps = (stale ? old_offset : d_offset) + counted(last);
    return lock;
}

} // namespace gr::paffma::virtual_usrp
