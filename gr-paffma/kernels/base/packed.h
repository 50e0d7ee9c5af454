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

//! The number of ones. Written out, because baseline x86-64 has no instruction for it.
inline int weight_of(const uint64_t* row, int words)
{
    int weight = 0;
    for (int w = 0; w < words; w++) {
        uint64_t x = row[w] - (row[w] >> 1 & 0x5555555555555555);
        x = (x & 0x3333333333333333) + (x >> 2 & 0x3333333333333333);
        weight += ((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
    }
    return weight;
}

} // namespace gr::paffma
