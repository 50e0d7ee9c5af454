// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/random.h"
#include "kernels/base/require.h"
#include "kernels/packet/packets.h"
#include "lib/frame_block.h"
#include "lib/frame_pace.h"
#include "lib/packet_times.h"
#include "lib/ports.h"

#include <gnuradio/paffma/sources.h>

#include <algorithm>
#include <chrono>
#include <mutex>

namespace gr::paffma {

namespace {

using namespace std::chrono_literals;

//! Numbers the frames of a source, and ends it. The numbers go on from run to run.
class source_block : public frame_block, public frame_progress
{
public:
    bool check_topology(int ninputs, int noutputs) override
    {
        made = 0;
        needed = frames_needed();
        return frame_block::check_topology(ninputs, noutputs);
    }

protected:
    source_block(const code& code,
                 const user_list& users,
                 uint64_t frames,
                 uint64_t first)
        : frame_block({ .in = 0, .out = chosen_users(code, users).size() * code.bits() }),
          d_users(chosen_users(code, users)),
          d_bits(code.bits()),
          d_next(first),
          d_frames(frames)
    {
    }

    virtual uint64_t frames_needed() const { return d_frames; }
    virtual bool frame_wanted() { return true; }
    virtual void fill(size_t slot, uint8_t* bits) = 0;

    void rewind() override
    {
        if (!resumed())
            d_sent = 0;
    }

    void advance() override
    {
        while (has_room() && frame_wanted()) {
            frame_tags tags;
            tags.frame = d_next;
            emit(tags);
            for (size_t slot = 0; slot < d_users.size(); slot++)
                fill(slot, output<uint8_t>() + slot * d_bits);
            d_next++;
            made++;
            if (++d_sent == d_frames) {
                needed = std::min<uint64_t>(needed, made);
                return finish();
            }
        }
    }

    const std::vector<int> d_users;
    const size_t d_bits;
    uint64_t d_next; //!< the number of the next frame

private:
    const uint64_t d_frames;
    uint64_t d_sent = 0;
};

class payload_source_impl : public payload_source, public source_block
{
public:
    payload_source_impl(const code& code,
                        const user_list& users,
                        uint64_t seed,
                        uint64_t frames,
                        uint64_t first_frame)
        : gr::block("payload_source", ports<uint8_t>(0), ports<uint8_t>()),
          source_block(code, users, frames, first_frame),
          d_seed(seed)
    {
    }

private:
    void fill(size_t slot, uint8_t* bits) override
    {
        payload(d_seed, d_users[slot], d_next, bits, d_bits);
    }

    const uint64_t d_seed;
};

//! Cuts one user's PDUs into frames as they are, with the methods of a packet_writer.
class bare_writer
{
public:
    bare_writer(int, int bits) : d_bits(bits) {}

    void push(const packet& bytes)
    {
        const size_t per_frame = d_bits / 8;
        d_frames_left.push_back(frames_for(bytes.size()));
        d_queue.insert(d_queue.end(), bytes.begin(), bytes.end());
        d_queue.resize((d_queue.size() + per_frame - 1) / per_frame * per_frame);
    }

    bool pending() const { return !d_queue.empty(); }
    size_t unsent() const { return d_frames_left.size(); }
    size_t queued_bytes() const { return d_queue.size(); }
    size_t frames_for(size_t bytes) const
    {
        return (bytes + d_bits / 8 - 1) / (d_bits / 8);
    }

    void write(uint8_t* bits, bool hold)
    {
        std::fill_n(bits, d_bits, 0);
        const size_t bytes = hold ? 0 : std::min(d_queue.size(), d_bits / 8);
        for (size_t k = 0; k < 8 * bytes; k++)
            bits[k] = d_queue[k / 8] >> (7 - k % 8) & 1;
        d_queue.erase(d_queue.begin(), d_queue.begin() + bytes);
        if (bytes && --d_frames_left.front() == 0)
            d_frames_left.pop_front();
    }

private:
    size_t d_bits;
    std::deque<uint8_t> d_queue;
    std::deque<uint32_t> d_frames_left; //!< of each PDU
};

template <typename Writer>
class pdu_source_impl : public pdu_source, public source_block
{
public:
    pdu_source_impl(const code& code,
                    const user_list& users,
                    uint64_t frames,
                    int senders)
        : gr::block("pdu_source", ports<uint8_t>(0), ports<uint8_t>()),
          source_block(code, users, frames, 0),
          d_senders(senders)
    {
        require(packets || d_bits >= 8,
                "Bare PDUs need a code with at least 8 bits for each user. Packets take "
                "any code.");
        require(senders >= 1, "senders must be at least 1.");
        for (int user : d_users) {
            d_writers.emplace_back(user, code.bits());
            d_queues.push_back({ user });
        }
        d_arrivals.resize(d_users.size());
        message_port_register_in(d_port);
        set_msg_handler(d_port, [this](const pmt::pmt_t& pdu) { accept(pdu); });
        // GNU Radio's own handler would end the stream when its first sender ends.
        set_msg_handler(d_system_port, [this](const pmt::pmt_t& message) {
            d_ended += pmt::is_pair(message) && pmt::car(message) == d_pmt_done;
        });
    }

    bool check_topology(int ninputs, int noutputs) override
    {
        gathered = false;
        return source_block::check_topology(ninputs, noutputs);
    }

    bool stop() override
    {
        take_pdus();
        if (unsent())
            d_logger->warn("The stream has stopped with {:d} PDUs not yet sent. They go "
                           "out only if the flowgraph runs on.",
                           unsent());
        return true;
    }

    uint64_t unsent() const override
    {
        uint64_t pdus = 0;
        for (const pdu_queue& queue : queues())
            pdus += queue.pdus;
        return pdus;
    }

    std::vector<pdu_queue> queues() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_queues;
    }

    void limit_queues(uint64_t frames) override { d_most_frames = frames; }

private:
    using clock = std::chrono::steady_clock;
    static constexpr bool packets = std::is_same_v<Writer, packet_writer>;

    // A sender that outruns the link cannot be slowed down, so there must be a limit.
    static constexpr size_t capacity = 64 << 20;
    // Senders that start together should share frames, whichever thread is quickest. So a
    // run's first frame waits this long for all users, or less if it has a deadline.
    static constexpr auto gathering = 250ms, timed_gathering = 20ms;
    // How often an idle source checks whether a frame is needed. A PDU wakes it too.
    static constexpr unsigned poll_ms = 1, lone_poll_ms = 50;

    void rewind() override
    {
        source_block::rewind();
        if (!resumed())
            d_ended = 0;
        d_began = clock::now();
        d_pace.find(*this);
        set_blkd_input_timer_value(d_pace.alone() ? lone_poll_ms : poll_ms);
    }

    std::optional<size_t> slot_of(const pmt::pmt_t& metadata) const
    {
        for (auto list = metadata; pmt::is_pair(list); list = pmt::cdr(list)) {
            const pmt::pmt_t entry = pmt::car(list);
            if (!pmt::is_pair(entry) || pmt::car(entry) != keys::user)
                continue;
            const auto user = parse_index(pmt::cdr(entry));
            const auto found = std::find_if(d_users.begin(), d_users.end(),
                                            [&](uint64_t u) { return user == u; });
            if (found == d_users.end())
                return std::nullopt;
            return found - d_users.begin();
        }
        return d_users.size() == 1 ? std::optional<size_t>(0) : std::nullopt;
    }

    void accept(const pmt::pmt_t& pdu)
    {
        if (!pmt::is_pair(pdu) || !pmt::is_dict(pmt::car(pdu)) ||
            !pmt::is_u8vector(pmt::cdr(pdu)))
            return drop("a message that is not a PDU: a pair of metadata and a u8vector");
        const auto slot = slot_of(pmt::car(pdu));
        if (!slot)
            return drop(
                "a PDU whose metadata names none of this block's users as `user`");

        const size_t size = pmt::length(pmt::cdr(pdu));
        if (!packets && size == 0)
            return drop("an empty PDU");
        if (packets && size > max_packet_bytes)
            return drop(fmt::format("a PDU of {} bytes, as a packet holds at most {}",
                                    size, max_packet_bytes));
        if (!enqueue(*slot, size))
            return;
        d_writers[*slot].push(size ? pmt::u8vector_elements(pmt::cdr(pdu)) : packet());
        d_arrivals[*slot].push_back(clock::now());
    }

    //! Counts a PDU of \p size bytes as queued, or else as dropped.
    bool enqueue(size_t slot, size_t size)
    {
        size_t bytes = size;
        for (const Writer& writer : d_writers)
            bytes += writer.queued_bytes();
        const uint64_t frames = d_writers[slot].frames_for(size);
        const std::lock_guard lock(d_mutex);
        pdu_queue& queue = d_queues[slot];
        if (bytes > capacity) {
            drop("a PDU, as more than 64 MiB would be waiting to be sent");
        } else if (queue.pdus && queue.frames + frames > d_most_frames) {
            drop(fmt::format("a PDU of user {}, whose queue is full", queue.user));
        } else {
            queue.pdus++;
            queue.frames += frames;
            return true;
        }
        queue.dropped++;
        return false;
    }

    // A sender's last PDUs may still be queued when its end is already known.
    void take_pdus()
    {
        while (const pmt::pmt_t pdu = delete_head_nowait(d_port))
            accept(pdu);
    }

    uint64_t frames_needed() const override { return unknown; }

    bool frame_wanted() override
    {
        take_pdus();
        const size_t pending =
            std::count_if(d_writers.begin(), d_writers.end(),
                          [](auto& writer) { return writer.pending(); });
        const bool ended = d_ended >= d_senders;
        if (ended || pending == d_writers.size())
            gathered = true;
        if (ended && !pending)
            needed = std::min<uint64_t>(needed, made);
        const bool done = ended && !pending && made >= d_pace.most_needed();
        if (!done && frame_due(pending > 0))
            return true;
        if (done || d_pace.reader_ended())
            finish();
        return false;
    }

    bool frame_due(bool pending)
    {
        const std::optional<frame_demand> demand = d_pace.demand();
        d_hold = demand && d_next < demand->first_payload;
        if (demand && made >= demand->limit)
            return false;
        if (d_hold || made < d_pace.most_made())
            return true;
        if (made == 0 && !(gathered && d_pace.all_gathered()) &&
            clock::now() - d_began < (demand ? timed_gathering : gathering))
            return false;
        return pending || (demand && d_next < demand->due);
    }

    void fill(size_t slot, uint8_t* bits) override
    {
        Writer& writer = d_writers[slot];
        const size_t before = writer.unsent();
        writer.write(bits, d_hold);
        const bool ended = writer.unsent() < before;
        if (ended) {
            if constexpr (packets)
                packet_times::sent(writer.fingerprint(), d_arrivals[slot].front());
            d_arrivals[slot].pop_front();
        }
        if (ended || (before && !d_hold)) {
            const std::lock_guard lock(d_mutex);
            pdu_queue& queue = d_queues[slot];
            queue.pdus -= ended;
            queue.sent += ended && packets;
            queue.frames = queue.pdus ? queue.frames - 1 : 0;
        }
    }

    const pmt::pmt_t d_port = pmt::intern("pdus");
    const int d_senders;
    int d_ended = 0;
    std::vector<Writer> d_writers;
    std::vector<std::deque<clock::time_point>> d_arrivals; //!< of each one's PDUs
    mutable std::mutex d_mutex;
    std::vector<pdu_queue> d_queues;
    std::atomic<uint64_t> d_most_frames{ UINT64_MAX };
    frame_pace d_pace;
    clock::time_point d_began;
    bool d_hold = false; //!< the next frame would not be received, so it stays idle
};

} // namespace

payload_source::sptr payload_source::make(code::sptr code,
                                          const user_list& users,
                                          uint64_t seed,
                                          uint64_t frames,
                                          uint64_t first_frame)
{
    return gnuradio::make_block_sptr<payload_source_impl>(*code, users, seed, frames,
                                                          first_frame);
}

pdu_source::sptr pdu_source::make(
    code::sptr code, const user_list& users, uint64_t frames, int senders, bool packets)
{
    if (packets)
        return gnuradio::make_block_sptr<pdu_source_impl<packet_writer>>(*code, users,
                                                                         frames, senders);
    return gnuradio::make_block_sptr<pdu_source_impl<bare_writer>>(*code, users, frames,
                                                                   senders);
}

} // namespace gr::paffma
