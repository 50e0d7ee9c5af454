// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <complex>
#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

namespace gr::paffma::virtual_usrp {

using sample = std::complex<float>;

/// The air is rendered in blocks on a fixed grid, so that no result depends on how the
/// streams were cut.
constexpr int block_length = 256;
using block = std::array<sample, block_length>;

/// When a fault strikes, in samples after the receiver's first one.
struct moments {
    std::vector<int64_t> at;

    /// The first moment in [from, to).
    std::optional<int64_t> within(int64_t from, int64_t to) const;
    int count_before(int64_t moment) const;
};

/// The way from one antenna to the receiver.
struct path {
    double gain = 1;
    double phase = 0; ///< in turns, at the receiver's first sample
    double drift = 0; ///< in turns per second
    double delay = 0; ///< in samples
};

struct transmit_faults {
    moments late, underflow, dead, phase_jump, swapped;
};

struct event {
    enum kind_t { burst_ack, underflow, time_error } kind;
    int64_t moment;
};

/// One transmit channel: the samples it has queued, and what it has to report.
/// Times are the air's sample numbers. The air's lock guards all of it.
class transmitter
{
public:
    /// Length of the filter that delays by a fraction of a sample.
    static constexpr int taps = 16;

    std::pair<uint64_t, size_t> rank; ///< its device's turn to be opened, and its channel
    path route;
    transmit_faults faults;
    double level = 1;     ///< amplitude, from the gain setting
    double frequency = 0; ///< as tuned, in Hz
    bool awaited = false; ///< the receiver may not pass end()

    /// Starts a burst at `start`, or drops it if that is late.
    void open(int64_t start, int64_t now, int64_t origin);
    void append(const sample* samples, int64_t count, int64_t now, int64_t origin);
    void close();

    bool in_burst() const { return d_in_burst; }
    int64_t end() const { return d_end; }
    int64_t queued() const { return d_queued; }

    /// Adds what arrives in the block at `first`, turned by `turns` + n * `step`.
    void radiate(
        int64_t first, double delay, double gain, double turns, double step, block& sum);

    void forget_before(int64_t moment);
    std::optional<event> next_event(int64_t now);

private:
    struct packet {
        int64_t start;
        std::vector<sample> samples;
        int64_t end() const { return start + static_cast<int64_t>(samples.size()); }
    };

    void report(event::kind_t kind, int64_t moment);
    bool gather(int64_t from, sample* window, int count) const;
    void design_filter(double fraction);

    std::deque<packet> d_packets;
    std::deque<event> d_events;
    int64_t d_end = 0;
    int64_t d_queued = 0;
    int64_t d_last_start = -1;
    bool d_in_burst = false;
    bool d_late = false;
    bool d_starved = false;
    double d_fraction = -1;
    std::array<float, taps> d_filter{};
};

/// Limits I and Q separately to full scale, as converters do.
inline sample clip(sample value)
{
    const auto limit = [](float x) { return x > -1.0f ? (x < 1.0f ? x : 1.0f) : -1.0f; };
    return { limit(value.real()), limit(value.imag()) };
}

} // namespace gr::paffma::virtual_usrp
