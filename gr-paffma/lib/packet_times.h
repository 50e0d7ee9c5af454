// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

// A packet carries no time, and no tag crosses the air. So the sources of this process
// leave each packet's time of arrival here, under its fingerprint, and a receiver in the
// same process looks it up. A packet from another process has no latency.

namespace gr::paffma::packet_times {

using clock = std::chrono::steady_clock;

//! A packet that was queued at \p arrival has gone out whole.
void sent(uint64_t fingerprint, clock::time_point arrival);
//! The seconds since that packet was queued, if it is known.
std::optional<double> latency(uint64_t fingerprint);

} // namespace gr::paffma::packet_times
