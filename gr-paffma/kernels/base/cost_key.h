// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <cstring>

// A cost and an index in one integer. Floats that are not negative sort as their bits do,
// so keys sort by cost, and by index where costs tie.

namespace gr::paffma {

inline uint64_t cost_key(float cost, uint32_t index)
{
    uint32_t bits;
    std::memcpy(&bits, &cost, sizeof bits);
    return uint64_t(bits) << 32 | index;
}

inline float cost_of(uint64_t key)
{
    const uint32_t bits = key >> 32;
    float cost;
    std::memcpy(&cost, &bits, sizeof cost);
    return cost;
}

inline int index_of(uint64_t key) { return uint32_t(key); }

} // namespace gr::paffma
