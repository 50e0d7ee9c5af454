// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frontend.h"
#include "kernels/channel/impairments.h"

#include <array>
#include <complex>
#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <vector>

namespace gr::paffma::virtual_usrp {

using sample = std::complex<float>;

/// The air is rendered in blocks on a fixed grid, so that no result depends on how the
/// streams were cut.
constexpr int block_length = 256;
using block = std::array<sample, block_length>;

constexpr int64_t never = std::numeric_limits<int64_t>::max();

/// When a fault strikes, in samples after the receiver's first one.
struct moments {
    std::vector<int64_t> at;

    /// The first that is `moment` or later, or `never`.
    int64_t first_from(int64_t moment) const;
    /// How many have struck by the sample `moment`, itself included.
    int count_by(int64_t moment) const;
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
    int64_t stall = 0; ///< samples that `late` drops
    int64_t slip = 0;  ///< samples by which `underflow` delays the rest of its burst
};

struct event {
    enum kind_t { burst_ack, underflow, time_error } kind;
    int64_t moment;
};

/// What a transmitter needs to know of the air when it takes samples.
struct present {
    int64_t now;
    int64_t origin; ///< the receiver's first sample
    double rate;
};

/// Part of a block, and how a transmitter's samples arrive in it.
struct arrival {
    int64_t first;  ///< the air's sample number
    int64_t number; ///< its number among all that the receiver has taken
    int count;
    double delay;       ///< in samples
    double lead;        ///< samples that the transmitter's clock has gained
    double gain;        ///< amplitude
    double turns, step; ///< sample n is turned by `turns` + n * `step`
};

/// One transmit channel: the samples it has queued, and what it has to report.
/// Times count its own samples, from the air's time zero. The air's lock guards all of
/// it.
///
/// As in a USRP, each packet whose time has passed is dropped with an error, and the
/// first that is in time goes out. An underflow delays the rest of its burst.
///
/// An RFNoC radio drops late packets behind its interpolator, and so no faster than it
/// would send them. A burst that is late stays as late to its end. The host learns of an
/// error only once it has filled the radio's queue behind it, or has ended the burst.
class transmitter
{
public:
    /// Samples to each side that a fractional delay takes in.
    static constexpr int delay_reach = 8;

    transmitter(std::shared_ptr<frontend> settings, tx_impairments flaws);

    const std::shared_ptr<frontend> rf;
    std::pair<uint64_t, size_t> rank; ///< its device's turn to be opened, and its channel
    path route;
    transmit_faults faults;
    int packet_length = 1;
    int late_queue = 0;          ///< samples; 0 if it drops late packets at once
    bool mixer_restarts = false; ///< at phase zero, whenever sending begins anew
    bool awaited = false;        ///< the receiver may not pass end()

    void open(int64_t start, const present& air);
    void append(const sample* samples, int64_t count, const present& air);
    void close();

    bool in_burst() const { return d_in_burst; }
    int64_t end() const { return d_end; }
    int64_t queued() const { return d_queued; }

    /// How many later samples than the one received it may take in, and how many earlier
    /// ones besides its delay.
    int64_t look_ahead() const { return d_look_ahead; }
    int64_t look_back() const { return d_look_back; }

    /// Adds its signal, as a receiver with these settings samples it.
    void radiate(const arrival& part, const frontend& receiver, sample* sum);
    void forget_before(int64_t moment);

    std::deque<event> errors, acknowledgements;
    bool error_on_its_way = false; ///< the host has one, and has not asked for more yet
    bool errors_ignored = false;   ///< the host was waited for in vain

private:
    struct packet {
        int64_t start;
        std::vector<sample> samples;
        int64_t end() const { return start + static_cast<int64_t>(samples.size()); }
    };

    void strike(const present& air);
    void fall_behind(int64_t samples);
    int64_t next_fault(int64_t origin) const;
    void drop(int64_t count);
    void queue(const sample* samples, int64_t count, const present& air);
    void report(event::kind_t kind, int64_t moment);
    void release_errors(int64_t until);
    bool gather(int64_t from, sample* window, int64_t count) const;
    void design(double delay, const frontend& receiver);

    tx_impairments d_flaws;
    int64_t d_look_ahead, d_look_back;

    std::deque<packet> d_packets;
    std::deque<event> d_pending_errors;
    int64_t d_queued = 0;
    int64_t d_end = 0;        ///< up to where it is known what goes out
    int64_t d_due = 0;        ///< the time of the next sample that the host gives
    int64_t d_resume = 0;     ///< samples that are due before this are late
    int64_t d_behind = 0;     ///< how late they are dropped
    int64_t d_next_error = 0; ///< the start of the next late packet
    int64_t d_struck = -1;    ///< faults up to here have had their turn
    bool d_in_burst = false;
    bool d_running = false; ///< the last sample went out
    sample d_mixer_phase = 1;

    std::optional<double> d_path_delay;              ///< what d_path was made for
    std::optional<std::array<double, 6>> d_designed; ///< and d_filters
    fractional_delay d_path, d_filters;
    std::vector<sample> d_window, d_filtered;
};

/// Limits I and Q separately to full scale, as converters do.
inline sample clip(sample value)
{
    const auto limit = [](float x) { return x > -1.0f ? (x < 1.0f ? x : 1.0f) : -1.0f; };
    return { limit(value.real()), limit(value.imag()) };
}

} // namespace gr::paffma::virtual_usrp
