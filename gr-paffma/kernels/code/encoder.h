// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"

#include <complex>

// The transmitter of section III-A, for one user and frame. Bits are one per byte, and
// only a byte's lowest bit counts.

namespace gr::paffma {

using cfloat = std::complex<float>;

//! K bits in, the packed parity section out: code.words() words.
void encode_parity(const code& code, int user, const uint8_t* bits, uint64_t* parity);

//! K bits in, the m bits of the user's codeword out.
void ep_encode(const code& code, int user, const uint8_t* bits, uint8_t* codeword);

//! m bits in, m symbols out: 1 - 2c, and zero on element pairs that are not the user's.
void f2c_map(const code& code, int user, const uint8_t* codeword, cfloat* symbols);

//! Scales m symbols by the square roots of mu_inf and mu_red. May work in place.
void power_adjust(const code& code, const cfloat* in, cfloat* out);

//! The three steps at once: adds \p gain times the user's signal to the m symbols of \p
//! sum.
void add_signal(
    const code& code, int user, const uint8_t* bits, cfloat gain, cfloat* sum);

} // namespace gr::paffma
