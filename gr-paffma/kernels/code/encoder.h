// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"

#include <complex>

// The transmitter of section III-A, for one user and frame. Payload bits are one per
// byte, and only a byte's lowest bit counts. Packed bits are as in code::row().

namespace gr::paffma {

using cfloat = std::complex<float>;

//! K bits in, the packed shared parities out: code.words() words.
void encode_parity(const code& code, int user, const uint8_t* bits, uint64_t* parity);

//! K bits in, the n packed bits of a slot out: code.slot_words() words. For any code.
void encode_slot(const code& code, const uint8_t* bits, uint64_t* slot);

//! K bits in, the code.code_bits() bits of the user's codeword out, one per byte.
void ep_encode(const code& code, int user, const uint8_t* bits, uint8_t* codeword);

//! code.code_bits() bits in, m symbols out. A bit c gives 1 - 2c on its axis, over
//! sqrt(2) with QPSK. Outside the user's slot and the shared section, all is zero.
void f2c_map(const code& code, int user, const uint8_t* codeword, cfloat* symbols);

//! Scales m symbols by the square roots of mu_inf and mu_red. May work in place.
void power_adjust(const code& code, const cfloat* in, cfloat* out);

//! The three steps at once: adds \p gain times the user's signal to the m symbols of
//! \p sum. It touches only the user's slot and the shared section.
void add_signal(
    const code& code, int user, const uint8_t* bits, cfloat gain, cfloat* sum);

//! Adds \p count packed code bits to the symbols that carry them, from \p symbols on.
//! A bit c adds level (1 - 2c), times j if it is a QPSK symbol's second.
void add_code_bits(
    const code& code, const uint64_t* packed, int count, cfloat level, cfloat* symbols);

} // namespace gr::paffma
