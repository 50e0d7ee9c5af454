// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/code/encoder.h"

#include "kernels/base/frame_loops.h"
#include "kernels/base/packed.h"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::paffma {

namespace {

constexpr int max_words = code::max_length / 64;

template <int Bits>
void add_points(const uint64_t* packed, int count, const cfloat* points, cfloat* symbols)
{
    constexpr int per_word = 64 / Bits;
    for (int first = 0; first < count; first += per_word) {
        uint64_t word = *packed++;
        const int end = std::min(count, first + per_word);
        for (int i = first; i < end; i++, word >>= Bits)
            symbols[i] += points[word & ((1 << Bits) - 1)];
    }
}

void unpack(const uint64_t* packed, section where, uint8_t* codeword)
{
    for (int i = 0; i < where.size; i++)
        codeword[where.first + i] = bit_at(packed, i);
}

} // namespace

void encode_parity(const code& code, int user, const uint8_t* bits, uint64_t* parity)
{
    sum_rows(code.row(user * code.bits()), code.words(), bits, code.bits(), parity);
}

void encode_slot(const code& code, const uint8_t* bits, uint64_t* slot)
{
    if (code.is_slotted())
        return sum_rows(code.slot_row(0), code.slot_words(), bits, code.bits(), slot);
    // A multiplication gathers the lowest bits of eight bytes in the highest byte.
    const int count = code.bits();
    std::fill_n(slot, code.slot_words(), 0);
    int k = 0;
    for (uint64_t eight; k + 8 <= count; k += 8) {
        std::memcpy(&eight, bits + k, 8);
        slot[k / 64] |= (eight & 0x0101010101010101) * 0x0102040810204080 >> 56 << k % 64;
    }
    for (; k < count; k++)
        slot[k / 64] |= uint64_t(bits[k] & 1) << k % 64;
}

void ep_encode(const code& code, int user, const uint8_t* bits, uint8_t* codeword)
{
    uint64_t packed[max_words];
    std::fill_n(codeword, code.shared_bits().first, 0);
    encode_slot(code, bits, packed);
    unpack(packed, code.slot_bits(user), codeword);
    encode_parity(code, user, bits, packed);
    unpack(packed, code.shared_bits(), codeword);
}

void f2c_map(const code& code, int user, const uint8_t* codeword, cfloat* symbols)
{
    float* axes = reinterpret_cast<float*>(symbols);
    std::fill_n(axes, 2 * code.length(), 0.0f);
    const int stride = 2 / code.bits_per_symbol();
    const float size = std::sqrt(1.0 / code.bits_per_symbol());
    for (const section part : { code.slot_bits(user), code.shared_bits() })
        for (int i = part.first; i < part.end(); i++)
            axes[i * stride] = size * (1 - 2 * (codeword[i] & 1));
}

void power_adjust(const code& code, const cfloat* in, cfloat* out)
{
    const float own = std::sqrt(code.mu_inf()), common = std::sqrt(code.mu_red());
    const section shared = code.shared_symbols();
    for (int i = 0; i < shared.first; i++)
        out[i] = in[i] * own;
    for (int i = shared.first; i < shared.end(); i++)
        out[i] = in[i] * common;
}

void add_signal(const code& code, int user, const uint8_t* bits, cfloat gain, cfloat* sum)
{
    uint64_t packed[max_words];
    encode_slot(code, bits, packed);
    add_code_bits(code, packed, code.slot_size(), gain * code.slot_amplitude(),
                  sum + code.slot_symbols(user).first);
    encode_parity(code, user, bits, packed);
    add_code_bits(code, packed, code.parities(), gain * code.shared_amplitude(),
                  sum + code.shared_symbols().first);
}

void add_code_bits(
    const code& code, const uint64_t* packed, int count, cfloat level, cfloat* symbols)
{
    const cfloat real_axis[2] = { level, -level };
    if (code.bits_per_symbol() == 1)
        return add_points<1>(packed, count, real_axis, symbols);
    const cfloat up(-level.imag(), level.real());
    const cfloat corners[4] = { level + up, -level + up, level - up, -level - up };
    add_points<2>(packed, count / 2, corners, symbols);
    if (count % 2)
        symbols[count / 2] += real_axis[bit_at(packed, count - 1)];
}

} // namespace gr::paffma
