// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/format/schedule.h"

#include <pmt/pmt.h>

#include <complex>
#include <cstdint>
#include <optional>
#include <vector>

namespace gr::paffma {

//! The keys of the stream tags on a frame's first item, which PDU metadata uses too.
namespace keys {

inline const pmt::pmt_t frame = pmt::intern("frame"); //!< uint64
inline const pmt::pmt_t n0 = pmt::intern("n0");       //!< double, above zero
inline const pmt::pmt_t gains = pmt::intern("gains"); //!< c32vector; zero means absent
inline const pmt::pmt_t user = pmt::intern("user");   //!< long; in PDUs only
inline const pmt::pmt_t noise = pmt::intern("noise"); //!< f32vector
inline const pmt::pmt_t taps = pmt::intern("taps");   //!< tuple: long main, c32vector

// gr-uhd's, on samples. A time is a tuple of whole seconds and a fraction.
inline const pmt::pmt_t tx_time = pmt::intern("tx_time");
inline const pmt::pmt_t rx_time = pmt::intern("rx_time");
inline const pmt::pmt_t packet_len = pmt::intern("packet_len"); //!< long

} // namespace keys

//! The value of a `tx_time` or `rx_time` tag, unless it is malformed.
std::optional<device_time> time_in_tag(const pmt::pmt_t& value);

//! Each user's filter in the parity section, as `parity_taps` in mud.h defines it.
struct user_taps {
    std::vector<std::complex<float>> values; //!< J x count, or empty for a flat channel
    int count = 0;
    int main = 0; //!< the tap of no delay
};

//! What the tags say about one frame.
struct frame_tags {
    uint64_t frame = 0;
    std::optional<double> n0;
    std::vector<std::complex<float>> gains; //!< one for each user, or empty

    // Those above hold until the next tag. These hold for their own frame only.
    std::vector<float> noise = {}; //!< of each symbol, over n0; empty if it is flat
    user_taps taps = {};
};

struct received;

//! The channel of a frame whose n0 is known, as the kernels take it. It points into tags.
received as_received(const frame_tags& tags);

bool valid_n0(double n0);
bool valid_gains(const std::vector<std::complex<float>>& gains, size_t users);

// Each parser returns nothing for a value of the wrong type, size or range.

std::optional<uint64_t> parse_index(const pmt::pmt_t& value);
std::optional<double> parse_n0(const pmt::pmt_t& value);
std::optional<std::vector<std::complex<float>>> parse_gains(const pmt::pmt_t& value,
                                                            size_t users);
std::optional<std::vector<float>> parse_noise(const pmt::pmt_t& value, size_t symbols);
std::optional<user_taps> parse_taps(const pmt::pmt_t& value, size_t users);

} // namespace gr::paffma
