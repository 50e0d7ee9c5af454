// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/random.h"
#include "kernels/base/require.h"
#include "lib/frame_block.h"
#include "lib/ports.h"

#include <gnuradio/paffma/sources.h>

#include <algorithm>

namespace gr::paffma {

namespace {

//! Numbers the frames of a source, and ends it. The numbers go on from run to run.
class source_block : public frame_block
{
protected:
    source_block(const code& code,
                 const user_list& users,
                 uint64_t frames,
                 uint64_t first)
        : frame_block({ 0, chosen_users(code, users).size() * code.bits() }),
          d_users(chosen_users(code, users)),
          d_bits(code.bits()),
          d_frames(frames),
          d_next(first)
    {
    }

    virtual bool has_payload() { return true; }
    virtual void fill(size_t slot, uint64_t frame, uint8_t* bits) = 0;

    void rewind() override
    {
        if (!resumed())
            d_sent = 0;
    }

    void advance() override
    {
        while (has_room() && has_payload()) {
            emit(frame_tags{ d_next, {}, {} });
            for (size_t slot = 0; slot < d_users.size(); slot++)
                fill(slot, d_next, output<uint8_t>() + slot * d_bits);
            d_next++;
            if (++d_sent == d_frames)
                return finish();
        }
    }

    const std::vector<int> d_users;
    const size_t d_bits;

private:
    const uint64_t d_frames;
    uint64_t d_next;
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
    void fill(size_t slot, uint64_t frame, uint8_t* bits) override
    {
        payload(d_seed, d_users[slot], frame, bits, d_bits);
    }

    const uint64_t d_seed;
};

class pdu_source_impl : public pdu_source, public source_block
{
public:
    pdu_source_impl(const code& code,
                    const user_list& users,
                    uint64_t frames,
                    int senders)
        : gr::block("pdu_source", ports<uint8_t>(0), ports<uint8_t>()),
          source_block(code, users, frames, 0),
          d_senders(senders),
          d_queues(d_users.size())
    {
        require(d_bits >= 8, "PDUs need a code with at least 8 bits for each user.");
        require(senders >= 1, "senders must be at least 1.");
        message_port_register_in(d_port);
        set_msg_handler(d_port, [this](const pmt::pmt_t& pdu) { accept(pdu); });
        // GNU Radio's own handler would end the stream when its first sender ends.
        set_msg_handler(d_system_port, [this](const pmt::pmt_t& message) {
            d_ended += pmt::is_pair(message) && pmt::car(message) == d_pmt_done;
        });
    }

private:
    // A sender that outruns the link cannot be slowed down, so there must be a limit.
    static constexpr size_t capacity = 64 << 20;

    void rewind() override
    {
        source_block::rewind();
        if (!resumed())
            d_ended = 0;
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

        const std::vector<uint8_t> bytes = pmt::u8vector_elements(pmt::cdr(pdu));
        const size_t per_frame = d_bits / 8;
        const size_t padded = (bytes.size() + per_frame - 1) / per_frame * per_frame;
        if (bytes.empty())
            return drop("an empty PDU");
        if (d_queued + padded > capacity)
            return drop("a PDU, as more than 64 MiB would be waiting to be sent");

        auto& queue = d_queues[*slot];
        queue.insert(queue.end(), bytes.begin(), bytes.end());
        queue.insert(queue.end(), padded - bytes.size(), 0);
        d_queued += padded;
    }

    bool has_payload() override
    {
        // A sender's last PDUs may still be queued when its end is already known.
        while (const pmt::pmt_t pdu = delete_head_nowait(d_port))
            accept(pdu);
        if (d_queued == 0 && d_ended >= d_senders)
            finish();
        return d_queued > 0;
    }

    void fill(size_t slot, uint64_t, uint8_t* bits) override
    {
        std::fill_n(bits, d_bits, 0);
        auto& queue = d_queues[slot];
        const size_t bytes = std::min(queue.size(), d_bits / 8);
        for (size_t k = 0; k < 8 * bytes; k++)
            bits[k] = queue[k / 8] >> (7 - k % 8) & 1;
        queue.erase(queue.begin(), queue.begin() + bytes);
        d_queued -= bytes;
    }

    const pmt::pmt_t d_port = pmt::intern("pdus");
    const int d_senders;
    int d_ended = 0;
    std::vector<std::deque<uint8_t>> d_queues;
    size_t d_queued = 0;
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

pdu_source::sptr
pdu_source::make(code::sptr code, const user_list& users, uint64_t frames, int senders)
{
    return gnuradio::make_block_sptr<pdu_source_impl>(*code, users, frames, senders);
}

} // namespace gr::paffma
