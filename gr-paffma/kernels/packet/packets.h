// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

// Packets over one user's frames of K bits, for any K.
//
// A record starts with a frame and takes as many as it needs, highest bit first:
//
//     length: 17 bits | number: 15 | header CRC: 32 | the bytes | their CRC: 32 | fill
//
// `number` counts the user's earlier packets, modulo 2^15. With nothing to send, a user
// repeats a header whose length is all ones, so a lost packet shows in the next header of
// either kind. Both CRCs are zlib's, and the second covers the header too.
//
// The header is XORed with a random mask that depends on the user, and the rest with one
// that also depends on the header. So any data looks like noise on the air, and can pass
// neither for a header nor for another user's. The reader tries each frame as the start
// of a header. A lost frame therefore costs only the packet that it is in.

namespace gr::paffma {

using packet = std::vector<uint8_t>;

constexpr size_t max_packet_bytes = 1 << 16;

//! Cuts one user's packets into frames.
class packet_writer
{
public:
    packet_writer(int user, int bits) : d_user(user), d_bits(bits) {}

    //! Queues at most max_packet_bytes.
    void push(packet bytes);

    //! Whether a packet is still to go out, or the idle headers that vouch for the last.
    bool pending() const { return !d_queue.empty() || d_sending || d_closing > 0; }
    //! The packets that have not gone out whole.
    size_t unsent() const { return d_queue.size() + d_sending; }
    //! The bytes of the records that have not been begun.
    size_t queued_bytes() const { return d_queued_bytes; }
    //! The frames that a packet of so many bytes takes.
    size_t frames_for(size_t bytes) const;
    //! Tells the packet that was begun last from others: its user, number and CRC.
    uint64_t fingerprint() const { return d_fingerprint; }

    //! Gives the next frame's K bits, one per byte. With \p hold, no packet is begun.
    void write(uint8_t* bits, bool hold = false);

private:
    void begin(const packet* bytes);

    int d_user, d_bits;
    std::deque<packet> d_queue;
    size_t d_queued_bytes = 0;
    std::vector<uint8_t> d_record;
    size_t d_position = 0, d_end = 0; //!< bits of the record
    bool d_sending = false;           //!< the record holds a packet
    int d_closing = 0;                //!< idle headers still owed
    uint32_t d_number = 0;
    uint64_t d_fingerprint = 0;
};

//! Puts one user's packets together again, and counts those that do not arrive whole.
class packet_reader
{
public:
    packet_reader(int user, int bits);

    //! Takes a frame's number and K bits, and gives the packet that they complete.
    std::optional<packet> read(uint64_t frame, const uint8_t* bits);
    //! The frames have ended, so an unfinished packet is lost.
    void end();

    uint64_t delivered() const { return d_delivered; }
    //! Packets that the user is known to have sent, and that were not delivered.
    uint64_t lost() const { return d_lost; }
    //! Of the packet that was delivered last, as its writer had it.
    uint64_t fingerprint() const { return d_fingerprint; }

private:
    bool find_header(uint64_t frame);
    void follow_number();
    void append(const uint8_t* bits, size_t count);
    std::optional<packet> finish();

    int d_user, d_bits;
    uint64_t d_header_mask;
    std::vector<uint8_t> d_window; //!< the bits of as many frames as a header takes
    std::vector<uint8_t> d_record; //!< empty between packets
    size_t d_position = 0;         //!< bits of the record
    uint32_t d_fields = 0;         //!< of the latest header
    uint32_t d_number = 0;         //!< of the first packet that is not accounted for
    uint64_t d_header_frame = 0;
    uint64_t d_room = 0; //!< the most packets that fit between the latest two headers
    //! Other data passes for a header once in 2^33 frames, which a long test reaches. So
    //! nothing counts until a second field or CRC has agreed.
    bool d_carries_packets = false;
    uint64_t d_delivered = 0, d_lost = 0, d_fingerprint = 0;
};

} // namespace gr::paffma
