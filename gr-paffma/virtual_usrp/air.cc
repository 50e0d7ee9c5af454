// SPDX-License-Identifier: GPL-3.0-or-later
#include "air.h"

#include "kernels/base/random.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <stdexcept>
#include <utility>

namespace gr::paffma::virtual_usrp {

namespace {

using seconds = std::chrono::duration<double>;

constexpr int64_t never = std::numeric_limits<int64_t>::max();
constexpr double patience = 2; // seconds that a receiver waits, unless the air is stepped
constexpr int overflow_loss = 4 * block_length;
constexpr int surge_length = 32 * block_length;
constexpr float surge_gain = 100;
constexpr double jump_turns = 1.0 / 3;

} // namespace

std::shared_ptr<air> air::named(const std::string& name, bool stepped, bool paced)
{
    // UHD makes one device at a time, so this needs no lock.
    static std::map<std::string, std::weak_ptr<air>> airs;
    for (auto it = airs.begin(); it != airs.end();)
        it = it->second.expired() ? airs.erase(it) : std::next(it);
    auto found = airs[name].lock();
    if (!found)
        airs[name] = found = std::make_shared<air>(stepped, paced);
    return found;
}

air::air(bool stepped, bool paced) : d_stepped(stepped), d_paced(paced) {}

double air::now()
{
    const std::lock_guard guard(d_mutex);
    pass_idle_time();
    return d_now;
}

void air::wait(double duration)
{
    const std::lock_guard guard(d_mutex);
    if (!d_listening)
        d_now += duration;
}

int64_t air::moment(double time) const { return std::llround(time * d_rate); }

void air::use_rate(double rate)
{
    if (rate != d_rate && (d_receiver || !d_transmitters.empty()))
        throw std::runtime_error(
            "Virtual USRPs on one air need one sample rate, but have " +
            std::to_string(d_rate) + " and " + std::to_string(rate) + ".");
    d_rate = rate;
}

/// How far back in the transmitters' queues the receiver can still hear.
int64_t air::reach() const
{
    double delay = 0;
    for (const auto& channel : d_transmitters)
        delay = std::max(delay, channel->route.delay);
    return transmitter::taps +
           static_cast<int64_t>(delay + (d_receiver ? d_receiver->delay : 0));
}

void air::advance_to(int64_t next)
{
    d_now = std::max(d_now, next / d_rate);
    const int64_t oldest = moment(d_now) - reach();
    bool room = false;
    for (const auto& channel : d_transmitters) {
        const bool was_high = channel->queued() >= capacity / 2;
        channel->forget_before(oldest);
        room |= was_high && channel->queued() < capacity / 2;
    }
    if (room)
        d_room.notify_all();
}

void air::pass_idle_time()
{
    if (d_listening)
        return;
    const auto wall = clock::now();
    if (!d_stepped)
        d_now += std::max(0.0, seconds(wall - d_wall).count());
    d_wall = wall;
    if (d_transmitters.empty())
        return;
    int64_t sent = 0;
    for (const auto& channel : d_transmitters)
        sent = std::max(sent, channel->end());
    advance_to(d_stepped ? std::min(sent, horizon()) : 0);
}

/// Up to where all that will be sent is known.
int64_t air::horizon() const
{
    int64_t known = never;
    for (const auto& channel : d_transmitters)
        if (channel->awaited)
            known = std::min(known, channel->end());
    return known;
}

void air::attach(const transmitters& channels, double rate)
{
    const std::lock_guard guard(d_mutex);
    use_rate(rate);
    for (const auto& channel : channels) {
        channel->awaited = true;
        d_transmitters.push_back(channel);
    }
    // Streams start in any order, and rounding would let that order show in the sum.
    std::sort(d_transmitters.begin(), d_transmitters.end(),
              [](auto& a, auto& b) { return a->rank < b->rank; });
}

void air::detach(const transmitters& channels)
{
    const std::lock_guard guard(d_mutex);
    for (const auto& channel : channels)
        d_transmitters.erase(
            std::find(d_transmitters.begin(), d_transmitters.end(), channel));
    d_sent.notify_all();
}

size_t
air::send(const std::vector<lane>& lanes, size_t count, bool end_of_burst, double timeout)
{
    std::unique_lock lock(d_mutex);
    const auto deadline = clock::now() + seconds(timeout);
    const auto full = [](const lane& one) { return one.channel->queued() >= capacity; };
    pass_idle_time();
    while (count > 0 && std::any_of(lanes.begin(), lanes.end(), full)) {
        if (!d_stepped && clock::now() > deadline)
            return 0;
        d_room.wait_for(lock, std::chrono::milliseconds(10));
        pass_idle_time();
    }

    const size_t taken = std::min<size_t>(count, capacity);
    const int64_t present = moment(d_now);
    // An empty end of burst is how a sink says that it has stopped.
    const bool stopped = count == 0 && end_of_burst;
    for (const auto& [channel, samples, time] : lanes) {
        if (!channel->in_burst() && !stopped) {
            const int64_t soonest = std::max(channel->end(), present + transmitter::taps);
            channel->open(time ? moment(*time) : soonest, present, d_origin);
        }
        channel->append(samples, static_cast<int64_t>(taken), present, d_origin);
        if (end_of_burst && taken == count)
            channel->close();
        channel->awaited = !stopped;
    }
    if (horizon() > d_cursor)
        d_sent.notify_all();
    return taken;
}

std::optional<std::pair<event::kind_t, double>> air::next_event(transmitter& channel)
{
    const std::lock_guard guard(d_mutex);
    pass_idle_time();
    const auto due = channel.next_event(moment(d_now));
    if (!due)
        return std::nullopt;
    return std::pair(due->kind, due->moment / d_rate);
}

void air::attach(std::shared_ptr<receiver> channel, double rate)
{
    const std::lock_guard guard(d_mutex);
    if (d_receiver)
        throw std::runtime_error(
            "An air of virtual USRPs has room for one receive channel. "
            "Give the other receiver its own air=NAME.");
    use_rate(rate);
    d_receiver = std::move(channel);
}

void air::detach_receiver()
{
    stop_listening();
    const std::lock_guard guard(d_mutex);
    d_receiver.reset();
}

void air::listen(std::optional<double> time, uint64_t count)
{
    const std::lock_guard guard(d_mutex);
    pass_idle_time();
    d_late_command = time && moment(*time) < moment(d_now);
    d_listening = !d_late_command && count > 0;
    d_origin = d_cursor = moment(time.value_or(d_now));
    d_wanted = count;
    d_unread = 0;
    // A restarted sink keeps its streamer, and says nothing before its first burst.
    for (const auto& channel : d_transmitters)
        channel->awaited = true;
}

void air::stop_listening()
{
    const std::lock_guard guard(d_mutex);
    pass_idle_time();
    d_listening = false;
    d_wall = clock::now();
    d_room.notify_all();
}

reception air::receive(sample* buffer, size_t count, double timeout)
{
    std::unique_lock lock(d_mutex);
    if (std::exchange(d_late_command, false))
        return { reception::late_command };
    if (!d_sent.wait_for(lock, seconds(timeout), [&] { return d_listening; }))
        return { reception::timeout };

    reception got{ reception::fine, 0, (d_cursor - d_unread) / d_rate };
    while (got.count < std::min<uint64_t>(count, d_wanted)) {
        const int64_t elapsed = d_cursor - d_origin;
        if (d_unread == 0 &&
            d_receiver->overflow.within(elapsed, elapsed + block_length)) {
            if (got.count > 0)
                break;
            d_cursor += overflow_loss;
            return { reception::overflow, 0, got.time };
        }
        if (d_unread == 0 && !next_block(lock, got.count > 0 ? 0 : timeout))
            break;
        const auto part =
            std::min<uint64_t>(d_unread, std::min<uint64_t>(count, d_wanted) - got.count);
        std::copy_n(d_block.end() - d_unread, part, buffer + got.count);
        d_unread -= static_cast<int>(part);
        got.count += part;
    }
    d_wanted -= got.count;
    if (d_wanted == 0) {
        got.end_of_burst = true;
        d_listening = false;
    }
    if (got.count == 0)
        got.outcome = reception::timeout;
    return got;
}

bool air::next_block(std::unique_lock<std::mutex>& lock, double timeout)
{
    const int64_t needed = d_cursor + block_length + transmitter::taps;
    const auto known = [&] {
        advance_to(std::min(horizon(), d_cursor));
        return horizon() >= needed || !d_listening;
    };
    if (!known() && (timeout <= 0 || !d_sent.wait_for(lock, seconds(timeout), known))) {
        d_waited += timeout;
        if (!d_stepped && d_waited >= patience)
            for (const auto& channel : d_transmitters)
                channel->awaited &= channel->end() >= needed;
        return false;
    }
    d_waited = 0;

    const auto wall = clock::now();
    if (d_paced || (!d_stepped && horizon() == never)) {
        const auto length =
            std::chrono::duration_cast<clock::duration>(seconds(block_length / d_rate));
        const auto slack = std::chrono::milliseconds(10);
        if (d_wall > wall + slack) {
            if (timeout <= 0)
                return false;
            // The next call looks again at the transmitters, which may wake meanwhile.
            d_room.wait_until(lock, d_wall);
            return next_block(lock, 0);
        }
        d_wall = std::max(d_wall, wall - slack) + length;
    } else {
        d_wall = wall;
    }
    if (!d_listening)
        return false;
    render();
    d_cursor += block_length;
    d_unread = block_length;
    advance_to(d_cursor);
    return true;
}

/// Two transmitters whose `swapped` moment has come use each other's cable, the one a
/// quarter wave longer than the other. Each keeps its own oscillator.
path air::route_of(const transmitter& channel, int64_t elapsed) const
{
    path route = channel.route;
    route.phase += jump_turns * channel.faults.phase_jump.count_before(elapsed);
    if (channel.faults.swapped.count_before(elapsed) % 2 == 0)
        return route;
    for (const auto& other : d_transmitters) {
        if (other.get() != &channel &&
            other->faults.swapped.at == channel.faults.swapped.at) {
            const double turn = channel.rank < other->rank ? 0.25 : -0.25;
            return { other->route.gain, route.phase + turn, route.drift,
                     other->route.delay };
        }
    }
    return route;
}

void air::render()
{
    const int64_t elapsed = d_cursor - d_origin, block_end = elapsed + block_length;
    d_block.fill(0);
    random_stream(d_receiver->seed, purpose::rig, elapsed)
        .add_noise(reinterpret_cast<float*>(d_block.data()), 2 * block_length,
                   static_cast<float>(std::sqrt(d_receiver->noise / 2)));
    for (const auto& channel : d_transmitters) {
        const path route = route_of(*channel, block_end);
        const double offset = channel->frequency - d_receiver->frequency + route.drift;
        if (channel->faults.dead.count_before(block_end) % 2 == 1 ||
            std::abs(offset) > d_rate / 2)
            continue;
        channel->radiate(d_cursor, route.delay + d_receiver->delay,
                         route.gain * channel->level * d_receiver->level,
                         std::fmod(route.phase + offset * (elapsed / d_rate), 1.0),
                         offset / d_rate, d_block);
    }
    const bool surge =
        d_receiver->clipping.within(block_end - surge_length, block_end).has_value();
    for (sample& value : d_block)
        value = clip(value * (surge ? surge_gain : 1.0f));
}

} // namespace gr::paffma::virtual_usrp
