// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/packet_times.h"

#include <mutex>
#include <unordered_map>

namespace gr::paffma::packet_times {

namespace {

// This is far more packets than the buffers between a source and a receiver can hold.
constexpr size_t generation_size = 1 << 15;

// Lost packets are never asked for, so the older generation is forgotten as a whole.
std::mutex times_mutex;
std::unordered_map<uint64_t, clock::time_point> newer_times, older_times;

} // namespace

void sent(uint64_t fingerprint, clock::time_point arrival)
{
    const std::lock_guard lock(times_mutex);
    if (newer_times.size() == generation_size) {
        newer_times.swap(older_times);
        newer_times.clear();
    }
    newer_times[fingerprint] = arrival;
}

std::optional<double> latency(uint64_t fingerprint)
{
    const std::lock_guard lock(times_mutex);
    for (const auto* times : { &newer_times, &older_times })
        if (const auto found = times->find(fingerprint); found != times->end())
            return std::chrono::duration<double>(clock::now() - found->second).count();
    return std::nullopt;
}

} // namespace gr::paffma::packet_times
