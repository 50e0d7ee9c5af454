// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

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

} // namespace keys

//! What the tags say about one frame.
struct frame_tags {
    uint64_t frame = 0;
    std::optional<double> n0;
    std::vector<std::complex<float>> gains; //!< one for each user, or empty
};

bool valid_n0(double n0);
bool valid_gains(const std::vector<std::complex<float>>& gains, size_t users);

// Each parser returns nothing for a value of the wrong type, size or range.

std::optional<uint64_t> parse_index(const pmt::pmt_t& value);
std::optional<double> parse_n0(const pmt::pmt_t& value);
std::optional<std::vector<std::complex<float>>> parse_gains(const pmt::pmt_t& value,
                                                            size_t users);

} // namespace gr::paffma
