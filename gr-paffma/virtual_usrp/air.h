// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "transmitter.h"

#include <chrono>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <string>

namespace gr::paffma::virtual_usrp {

/// The one receive channel of an air.
struct receiver {
    std::shared_ptr<frontend> rf;
    double gain = 1;   ///< amplitude, from the path loss
    double offset = 0; ///< the CFO in Hz that it adds to every signal
    double delay = 0;  ///< in samples
    double noise = 0;  ///< power per sample, full scale being 1
    uint64_t seed = 0;
    rx_impairments flaws;
    moments overflow, clipping;
};

struct reception {
    enum { fine, timeout, overflow, late_command } outcome;
    size_t count = 0;
    double time = 0;
    bool end_of_burst = false;
};

/// What virtual devices share: the medium, and the time that their clocks count.
///
/// While the receiver streams, time is the number of samples it has taken, and it takes a
/// sample only when every transmitter has said what it sends then. A slow host therefore
/// slows time down and loses nothing, and a fast one is not held back.
///
/// That is the receiver's own clock, so every other oscillator is taken against it. A
/// transmitter's queue counts its own samples, which are `lead` ahead of the air's.
///
/// With nothing on the air, time follows the wall clock, so that code which sleeps
/// through a PPS edge works, and a transmitter that keeps the receiver waiting is given
/// up after a while. A `stepped` air does neither: only streams and wait() move its time.
/// It also holds a transmitter that has met an error until the host has been told, so
/// that the host's answer comes at the same sample in every run.
class air
{
public:
    using transmitters = std::vector<std::shared_ptr<transmitter>>;

    /// One channel's share of a packet.
    struct lane {
        transmitter* channel;
        const sample* samples;
        std::optional<double> time; ///< of the burst's start
    };

    /// Samples that a transmit channel can queue.
    static constexpr int64_t capacity = 1 << 16;

    /// The air of this name, made with these settings if no device holds it yet.
    /// A `paced` air never runs ahead of the wall clock.
    static std::shared_ptr<air> named(const std::string& name, bool stepped, bool paced);
    air(bool stepped, bool paced);

    /// Seconds since the air was made.
    double now();
    void wait(double seconds);
    /// Seconds that an oscillator has gained on the receiver's by `time`.
    double gained(crystal& reference, double time);
    /// How often a receiver has been told a time to start.
    uint64_t timed_starts();

    /// Runs `change`, which sets up a transmitter or the receiver, between two blocks.
    template <class Change>
    void adjust(Change change)
    {
        const std::lock_guard guard(d_mutex);
        change();
    }

    void attach(const transmitters& channels, double rate);
    void detach(const transmitters& channels);
    size_t
    send(const std::vector<lane>& lanes, size_t count, bool end_of_burst, double timeout);

    struct report {
        size_t port;
        event::kind_t kind;
        double time;
    };
    /// The next event of one streamer that is due.
    std::optional<report> next_event(const transmitters& channels);

    void attach(std::shared_ptr<receiver> channel, double rate);
    void detach_receiver();
    /// Streams `count` samples from `time` on, or from now.
    void listen(std::optional<double> time, uint64_t count);
    void stop_listening();
    reception receive(sample* buffer, size_t count, double timeout);

private:
    using clock = std::chrono::steady_clock;

    int64_t moment(double time) const;
    double gained_on_receiver(crystal& reference, double time) const;
    int64_t lead(const transmitter& channel) const;
    int64_t known_until(const transmitter& channel) const;
    void use_rate(double rate);
    void advance_to(int64_t moment);
    void pass_idle_time();
    int64_t horizon() const;
    int64_t look_ahead() const;
    int64_t look_back() const;
    void await_collection(std::unique_lock<std::mutex>& lock,
                          const std::vector<lane>& lanes);
    bool next_block(std::unique_lock<std::mutex>& lock, double timeout);
    path route_of(const transmitter& channel, int64_t elapsed) const;
    int64_t next_change(int64_t after) const;
    void render();
    void render_part(int64_t first, int count);

    const bool d_stepped, d_paced;
    std::mutex d_mutex;
    std::condition_variable d_sent, d_room, d_collected;
    transmitters d_transmitters;
    std::shared_ptr<receiver> d_receiver;
    double d_rate = 0;
    double d_now = 0;
    clock::time_point d_wall = clock::now(); ///< when time last moved
    double d_waited = 0;                     ///< by the receiver, since its last block

    bool d_listening = false;
    bool d_late_command = false;
    uint64_t d_wanted = 0;
    uint64_t d_timed_starts = 0;
    int64_t d_earlier = 0; ///< samples that the receiver took before its last start
    int64_t d_origin = 0;  ///< its first sample since then
    int64_t d_read = 0;    ///< the next that it takes
    int64_t d_cursor = 0;  ///< the first after d_block
    block d_block;
};

} // namespace gr::paffma::virtual_usrp
