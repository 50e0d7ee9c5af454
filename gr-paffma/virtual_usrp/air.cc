// SPDX-License-Identifier: GPL-3.0-or-later
#include "air.h"

#include "kernels/base/random.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <stdexcept>
#include <utility>

namespace gr::paffma::virtual_usrp {

namespace {

using seconds = std::chrono::duration<double>;

constexpr double silence_timeout = 2;    // seconds, until a silent sink is not waited for
constexpr double collection_timeout = 5; // seconds, for a host to take an error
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

double air::gained(crystal& reference, double time)
{
    const std::lock_guard guard(d_mutex);
    return gained_on_receiver(reference, time);
}

double air::gained_on_receiver(crystal& reference, double time) const
{
    return reference.gained(time) -
           (d_receiver ? d_receiver->rf->reference->gained(time) : 0);
}

/// By how many samples a transmitter's count is ahead of the air's now.
int64_t air::lead(const transmitter& channel) const
{
    return moment(gained_on_receiver(*channel.rf->reference, d_now));
}

/// The air's sample up to which it is known what a transmitter sends.
int64_t air::known_until(const transmitter& channel) const
{
    return channel.end() - lead(channel);
}

uint64_t air::timed_starts()
{
    const std::lock_guard guard(d_mutex);
    return d_timed_starts;
}

int64_t air::moment(double time) const { return std::llround(time * d_rate); }

void air::use_rate(double rate)
{
    if (std::abs(rate - d_rate) > 1e-12 * rate && (d_receiver || !d_transmitters.empty()))
        throw std::runtime_error(
            "Virtual USRPs on one air need one sample rate, but have " +
            std::to_string(d_rate) + " and " + std::to_string(rate) + ".");
    d_rate = rate;
}

/// How far ahead in the transmitters' queues the receiver reads.
int64_t air::look_ahead() const
{
    int64_t most = 0;
    for (const auto& channel : d_transmitters)
        most = std::max(most, channel->look_ahead());
    return most;
}

/// How far back in them it can still read.
int64_t air::look_back() const
{
    double delay = 0;
    int64_t spread = 0;
    for (const auto& channel : d_transmitters) {
        delay = std::max(delay, channel->route.delay + channel->rf->group_delay);
        spread = std::max(spread, channel->look_back());
    }
    return spread + static_cast<int64_t>(delay + (d_receiver ? d_receiver->delay : 0));
}

void air::advance_to(int64_t next)
{
    d_now = std::max(d_now, next / d_rate);
    const int64_t oldest = moment(d_now) - look_back();
    bool room = false;
    for (const auto& channel : d_transmitters) {
        const bool was_high = channel->queued() >= capacity / 2;
        channel->forget_before(oldest + lead(*channel));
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
        sent = std::max(sent, known_until(*channel));
    advance_to(d_stepped ? std::min(sent, horizon()) : 0);
}

/// Up to where all that will be sent is known.
int64_t air::horizon() const
{
    int64_t known = never;
    for (const auto& channel : d_transmitters)
        if (channel->awaited)
            known = std::min(known, known_until(*channel));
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

    // Room is made a whole packet at a time, so one that filled the queue would keep out
    // the samples that the receiver needs to get past it.
    const size_t taken = std::min<size_t>(count, capacity / 4);
    // An empty end of burst is how a sink says that it has stopped.
    const bool stopped = count == 0 && end_of_burst;
    for (const auto& [channel, samples, time] : lanes) {
        const present state{ moment(d_now) + lead(*channel), d_origin, d_rate };
        if (!channel->in_burst() && !stopped) {
            const int64_t soonest = std::max(channel->end(), state.now + look_ahead());
            channel->open(time ? moment(*time) : soonest, state);
        }
        channel->append(samples, static_cast<int64_t>(taken), state);
        if (end_of_burst && taken == count)
            channel->close();
        channel->awaited = !stopped;
    }
    if (horizon() > d_cursor)
        d_sent.notify_all();
    if (d_stepped && count > 0)
        await_collection(lock, lanes);
    return taken;
}

void air::await_collection(std::unique_lock<std::mutex>& lock,
                           const std::vector<lane>& lanes)
{
    for (const lane& one : lanes) {
        transmitter& channel = *one.channel;
        const auto told = [&] {
            return channel.errors_ignored ||
                   (channel.errors.empty() && !channel.error_on_its_way);
        };
        if (!told() && !d_collected.wait_for(lock, seconds(collection_timeout), told))
            channel.errors_ignored = true;
    }
}

std::optional<air::report> air::next_event(const transmitters& channels)
{
    const std::lock_guard guard(d_mutex);
    pass_idle_time();
    for (const auto& channel : channels) {
        channel->errors_ignored = false;
        if (std::exchange(channel->error_on_its_way, false))
            d_collected.notify_all();
    }
    for (const bool error : { true, false }) {
        for (size_t port = 0; port < channels.size(); port++) {
            transmitter& channel = *channels[port];
            auto& events = error ? channel.errors : channel.acknowledgements;
            const bool early = error && d_stepped;
            if (events.empty() ||
                (!early && events.front().moment > moment(d_now) + lead(channel)))
                continue;
            // An error that overtook the end of a segment would pass for part of the
            // fault that ended it.
            auto& ends = channel.acknowledgements;
            auto& oldest = !ends.empty() && ends.front().moment <= events.front().moment
                               ? ends
                               : events;
            const event due = oldest.front();
            oldest.pop_front();
            channel.error_on_its_way = due.kind != event::burst_ack;
            return report{ port, due.kind, due.moment / d_rate };
        }
    }
    return std::nullopt;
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
    d_timed_starts += time.has_value();
    d_earlier += d_cursor - d_origin;
    d_origin = d_read = d_cursor = moment(time.value_or(d_now));
    d_wanted = count;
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

    reception got{ reception::fine, 0, d_read / d_rate };
    count = std::min<uint64_t>(count, d_wanted);
    while (got.count < count) {
        const int64_t elapsed = d_read - d_origin;
        const int64_t until_overflow = d_receiver->overflow.first_from(elapsed) - elapsed;
        if (until_overflow == 0) {
            if (got.count > 0)
                break;
            d_read += overflow_loss;
            d_cursor += (d_read - d_cursor) / block_length * block_length;
            return { reception::overflow, 0, got.time };
        }
        if (d_read >= d_cursor && !next_block(lock, got.count > 0 ? 0 : timeout))
            break;
        const int64_t unread = d_cursor - d_read;
        const int64_t part =
            std::min({ unread, until_overflow, static_cast<int64_t>(count - got.count) });
        std::copy_n(d_block.end() - unread, part, buffer + got.count);
        d_read += part;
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
    const int64_t needed = d_cursor + block_length + look_ahead();
    const auto known = [&] {
        advance_to(std::min(horizon(), d_cursor));
        return horizon() >= needed || !d_listening;
    };
    if (!known() && (timeout <= 0 || !d_sent.wait_for(lock, seconds(timeout), known))) {
        d_waited += timeout;
        if (!d_stepped && d_waited >= silence_timeout)
            for (const auto& channel : d_transmitters)
                channel->awaited &= known_until(*channel) >= needed;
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
    advance_to(d_cursor);
    return true;
}

/// Two transmitters whose `swapped` moment has come use each other's cable, the one a
/// quarter wave longer than the other. Each keeps its own oscillator.
path air::route_of(const transmitter& channel, int64_t elapsed) const
{
    path route = channel.route;
    route.phase += jump_turns * channel.faults.phase_jump.count_by(elapsed);
    if (channel.faults.swapped.count_by(elapsed) % 2 == 0)
        return route;
    for (const auto& other : d_transmitters) {
        if (other.get() != &channel &&
            other->faults.swapped.at == channel.faults.swapped.at) {
            const double cable = channel.rank < other->rank ? 0.25 : -0.25;
            return { other->route.gain, route.phase + cable, route.drift,
                     other->route.delay };
        }
    }
    return route;
}

/// The first sample after this one at which a fault strikes or a timed command runs.
int64_t air::next_change(int64_t after) const
{
    const int64_t elapsed = after - d_origin;
    int64_t next = d_cursor + block_length - d_origin;
    double command = d_receiver->rf->next_change();
    for (const auto& channel : d_transmitters) {
        const transmit_faults& faults = channel->faults;
        for (const moments* fault : { &faults.dead, &faults.phase_jump, &faults.swapped })
            next = std::min(next, fault->first_from(elapsed + 1));
        command = std::min(command, channel->rf->next_change());
    }
    next += d_origin;
    return command * d_rate < next ? std::max(moment(command), after + 1) : next;
}

void air::render()
{
    const int64_t elapsed = d_cursor - d_origin, number = d_earlier + elapsed;
    d_block.fill(0);
    for (int64_t first = d_cursor, end; first < d_cursor + block_length; first = end) {
        const double time = (first + 0.5) / d_rate;
        d_receiver->rf->run_until(time);
        for (const auto& channel : d_transmitters)
            channel->rf->run_until(time);
        end = next_change(first);
        render_part(first, static_cast<int>(end - first));
    }
    d_receiver->flaws.apply(d_block.data(), block_length, number, d_receiver->noise);
    random_stream(d_receiver->seed, purpose::rig, number)
        .add_noise(reinterpret_cast<float*>(d_block.data()), 2 * block_length,
                   static_cast<float>(std::sqrt(d_receiver->noise / 2)));

    const moments& surges = d_receiver->clipping;
    if (surges.first_from(elapsed - surge_length) < elapsed + block_length)
        for (int n = 0; n < block_length; n++)
            if (surges.first_from(elapsed + n + 1 - surge_length) <= elapsed + n)
                d_block[n] *= surge_gain;
    for (sample& value : d_block)
        value = clip(value);
}

/// Adds all transmitters to samples of the block among which nothing changes.
void air::render_part(int64_t first, int count)
{
    const frontend& rx = *d_receiver->rf;
    const int64_t elapsed = first - d_origin;
    for (const auto& channel : d_transmitters) {
        const path route = route_of(*channel, elapsed);
        const double carrier = channel->rf->frequency();
        const double offset = carrier - rx.frequency() + d_receiver->offset + route.drift;
        // The seconds that it has gained by the first sample, and gains with each.
        crystal& reference = *channel->rf->reference;
        const double gained = gained_on_receiver(reference, first / d_rate);
        const double gaining =
            (gained_on_receiver(reference, (first + count) / d_rate) - gained) / count;
        const double step = offset / d_rate + carrier * gaining;
        if (channel->faults.dead.count_by(elapsed) % 2 == 1 || std::abs(step) > 0.5)
            continue;
        arrival part;
        part.first = first;
        part.number = d_earlier + elapsed;
        part.count = count;
        part.delay = route.delay + channel->rf->group_delay + d_receiver->delay;
        part.lead = (gained + gaining * count / 2) * d_rate;
        part.gain =
            channel->rf->level.value() * route.gain * d_receiver->gain * rx.level.value();
        part.turns =
            std::fmod(route.phase + offset * (elapsed / d_rate) + carrier * gained, 1.0);
        part.step = step;
        channel->radiate(part, rx, &d_block[first - d_cursor]);
    }
}

} // namespace gr::paffma::virtual_usrp
