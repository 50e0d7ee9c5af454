// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

// Bit rows packed into 64-bit words, lowest bit first.

namespace gr::paffma {

inline bool bit_at(const uint64_t* row, int i) { return row[i / 64] >> (i % 64) & 1; }

inline void xor_into(uint64_t* row, const uint64_t* other, int words)
{
    for (int w = 0; w < words; w++)
        row[w] ^= other[w];
}

inline void xor_of(uint64_t* row, const uint64_t* a, const uint64_t* b, int words)
{
    for (int w = 0; w < words; w++)
        row[w] = a[w] ^ b[w];
}

} // namespace gr::paffma
