// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/packet/packets.h"

#include "kernels/base/random.h"
#include "kernels/base/require.h"

#include <boost/crc.hpp>
#include <boost/endian/conversion.hpp>

#include <algorithm>
#include <utility>

namespace gr::paffma {

namespace {

constexpr size_t word_bytes = 4; // of a header's two fields together, and of a CRC
constexpr size_t header_bytes = 2 * word_bytes, header_bits = 8 * header_bytes;
constexpr size_t overhead_bytes = header_bytes + word_bytes;
constexpr int number_bits = 15;
constexpr uint32_t number_mask = (1 << number_bits) - 1;
constexpr uint32_t idle_length = (1 << 17) - 1;
constexpr uint64_t mask_seed = 0x7061636b657473; // "packets"

// The loss of the last packet goes uncounted only if all of these are lost as well.
constexpr int closing_headers = 16;
// So many packets may be lost with their samples, which leaves no gap in frame numbers.
constexpr uint64_t most_untimed_losses = 1024;

uint32_t crc32(const uint8_t* bytes, size_t count)
{
    boost::crc_32_type crc;
    crc.process_bytes(bytes, count);
    return crc.checksum();
}

void put_word(uint32_t word, uint8_t* bytes)
{
    for (size_t i = 0; i < word_bytes; i++)
        bytes[i] = word >> (24 - 8 * i);
}

uint32_t get_word(const uint8_t* bytes)
{
    return uint32_t(bytes[0]) << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
}

uint32_t header_crc(uint32_t fields)
{
    uint8_t bytes[word_bytes];
    put_word(fields, bytes);
    return crc32(bytes, word_bytes);
}

uint64_t header_mask(int user)
{
    return random_stream(mask_seed, purpose::payload, user, UINT64_MAX)();
}

//! Masks a record, or unmasks it.
void whiten(std::vector<uint8_t>& record, int user, uint32_t fields)
{
    random_stream masks(mask_seed, purpose::payload, user, fields);
    uint64_t mask = header_mask(user);
    for (size_t i = 0; i < record.size(); i++) {
        record[i] ^= mask >> (56 - 8 * (i % 8));
        if (i % 8 == 7)
            mask = masks();
    }
}

uint64_t fingerprint_of(int user, uint32_t fields, const uint8_t* crc)
{
    return (uint64_t(user) << number_bits | (fields & number_mask)) << 32 | get_word(crc);
}

size_t in_whole_frames(size_t bits, size_t frame)
{
    return (bits + frame - 1) / frame * frame;
}

//! Packs 64 bits, highest first. It runs for every user and frame, so 8 go at a time.
uint64_t packed_header(const uint8_t* bits)
{
    uint64_t header = 0;
    for (size_t k = 0; k < header_bits; k += 8) {
        const uint64_t bytes = boost::endian::load_little_u64(bits + k);
        header = header << 8 | (bytes & 0x0101010101010101) * 0x8040201008040201 >> 56;
    }
    return header;
}

} // namespace

void packet_writer::push(packet bytes)
{
    require(bytes.size() <= max_packet_bytes, "A packet holds at most 65536 bytes.");
    d_queued_bytes += bytes.size() + overhead_bytes;
    d_queue.push_back(std::move(bytes));
}

size_t packet_writer::frames_for(size_t bytes) const
{
    return in_whole_frames(8 * (bytes + overhead_bytes), d_bits) / d_bits;
}

void packet_writer::write(uint8_t* bits, bool hold)
{
    if (!d_sending && !d_queue.empty() && !hold) { // this may cut an idle header short
        begin(&d_queue.front());
        d_queued_bytes -= d_queue.front().size() + overhead_bytes;
        d_queue.pop_front();
        d_number = (d_number + 1) & number_mask;
    } else if (d_position == d_end) {
        begin(nullptr);
    }
    for (int k = 0; k < d_bits; k++, d_position++)
        bits[k] = d_record[d_position / 8] >> (7 - d_position % 8) & 1;
    if (d_position == d_end) {
        d_closing = d_sending ? closing_headers : std::max(d_closing - 1, 0);
        d_sending = false;
    }
}

void packet_writer::begin(const packet* bytes)
{
    const uint32_t length = bytes ? bytes->size() : idle_length;
    const uint32_t fields = length << number_bits | d_number;
    d_sending = bytes != nullptr;
    d_position = 0;
    d_end = in_whole_frames(bytes ? 8 * (length + overhead_bytes) : header_bits, d_bits);
    d_record.assign((d_end + 7) / 8, 0);
    put_word(fields, &d_record[0]);
    put_word(header_crc(fields), &d_record[word_bytes]);
    if (bytes) {
        const size_t covered = header_bytes + length;
        std::copy(bytes->begin(), bytes->end(), &d_record[header_bytes]);
        put_word(crc32(d_record.data(), covered), &d_record[covered]);
        d_fingerprint = fingerprint_of(d_user, fields, &d_record[covered]);
    }
    whiten(d_record, d_user, fields);
}

packet_reader::packet_reader(int user, int bits)
    : d_user(user),
      d_bits(bits),
      d_header_mask(header_mask(user)),
      d_window(in_whole_frames(header_bits, bits))
{
}

std::optional<packet> packet_reader::read(uint64_t frame, const uint8_t* bits)
{
    std::copy(d_window.begin() + d_bits, d_window.end(), d_window.begin());
    std::copy_n(bits, d_bits, d_window.end() - d_bits);
    if (find_header(frame))
        append(d_window.data(), d_window.size());
    else
        append(bits, d_bits);
    if (d_record.empty() || d_position < 8 * d_record.size())
        return std::nullopt;
    return finish();
}

bool packet_reader::find_header(uint64_t frame)
{
    const uint64_t header = packed_header(d_window.data()) ^ d_header_mask;
    const uint32_t fields = header >> 32, length = fields >> number_bits;
    if (uint32_t(header) != header_crc(fields) ||
        (length > max_packet_bytes && length != idle_length))
        return false;

    end();
    d_fields = fields;
    d_position = 0;
    d_record.assign(length == idle_length ? 0 : length + overhead_bytes, 0);
    const uint64_t frames = frame - std::min(frame, std::exchange(d_header_frame, frame));
    d_room = frames * d_bits / in_whole_frames(8 * overhead_bytes, d_bits);
    if (d_carries_packets || length == idle_length || (fields & number_mask) == d_number)
        follow_number();
    return true;
}

// A number that falls back has wrapped, or its sender has started again from 0. A restart
// is believed where the frames since the last header had room for its losses and not for
// those of a wrap, and at number 0, on which a long loss ends once in 2^15.
void packet_reader::follow_number()
{
    const uint32_t number = d_fields & number_mask;
    const uint32_t ahead = (number - d_number) & number_mask;
    const uint64_t room =
        number ? std::max(d_room, most_untimed_losses) : most_untimed_losses;
    d_lost += number <= room && ahead > room ? number : ahead;
    d_number = number;
    d_carries_packets = true;
}

void packet_reader::append(const uint8_t* bits, size_t count)
{
    for (size_t k = 0; k < count && d_position < 8 * d_record.size(); k++, d_position++)
        d_record[d_position / 8] |= (bits[k] & 1) << (7 - d_position % 8);
}

std::optional<packet> packet_reader::finish()
{
    whiten(d_record, d_user, d_fields);
    const size_t covered = d_record.size() - word_bytes;
    if (get_word(&d_record[covered]) != crc32(d_record.data(), covered)) {
        end();
        return std::nullopt;
    }
    packet bytes(d_record.begin() + header_bytes, d_record.begin() + covered);
    d_fingerprint = fingerprint_of(d_user, d_fields, &d_record[covered]);
    d_record.clear();
    follow_number();
    d_number = (d_number + 1) & number_mask;
    d_delivered++;
    return bytes;
}

void packet_reader::end()
{
    if (!d_record.empty() && d_carries_packets) {
        d_number = (d_number + 1) & number_mask;
        d_lost++;
    }
    d_record.clear();
}

} // namespace gr::paffma
