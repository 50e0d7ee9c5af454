// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

// What each decoder can take. The blocks, Python and GRC all ask here.

namespace gr::paffma {

class code;
struct mud_options;
struct received;

enum class decoder_kind { joint, scl, bmd };

constexpr int max_joint_list = 1 << 24;
constexpr int max_scl_list = 1 << 15;
constexpr int max_bmd_list = 1 << 20;
//! These bound a decoder's memory: SCL's list size times the code bits, and TopL-BMD's
//! times the parity bits.
constexpr int64_t max_scl_cells = 1 << 27;
constexpr int64_t max_bmd_cells = 1 << 26;

constexpr int max_threads = 256;

//! The longest list on the shortest code.
int max_list_size(decoder_kind kind);

//! The paper's list size, or the joint decoder's cap, which few frames reach unless the
//! early exit is off.
int default_list_size(decoder_kind kind, bool early_exit);

//! The list size for one frame: that of the options, or the frame's cap if it is lower.
int list_limit(const mud_options& options, const received& frame);

//! \throws std::invalid_argument, naming the way out, if the decoder cannot take these.
void check_decoder(decoder_kind kind, const code& code, int list_size);

} // namespace gr::paffma
