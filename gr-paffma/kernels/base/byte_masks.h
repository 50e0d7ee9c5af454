// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::paffma {

//! For each byte, its eight bits widened to 32-bit masks, lowest bit first.
struct byte_mask_table {
    alignas(32) uint32_t lanes[256][8] = {};

    constexpr byte_mask_table()
    {
        for (int byte = 0; byte < 256; byte++)
            for (int bit = 0; bit < 8; bit++)
                lanes[byte][bit] = byte >> bit & 1 ? ~0u : 0u;
    }
};

inline constexpr byte_mask_table byte_masks;

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "rows are read byte by byte");

} // namespace gr::paffma
