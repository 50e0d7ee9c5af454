// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/code/encoder.h"

#include "kernels/base/packed.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {
constexpr int max_words = code::max_length / 64;

float antipodal(int bit) { return 1 - 2 * (bit & 1); }
} // namespace

void encode_parity(const code& code, int user, const uint8_t* bits, uint64_t* parity)
{
    const int words = code.words();
    const uint64_t* rows = code.row(user * code.bits());
    for (int w = 0; w < words; w++) {
        uint64_t sum = 0;
        for (int k = 0; k < code.bits(); k++)
            sum ^= rows[k * words + w] & -uint64_t(bits[k] & 1);
        parity[w] = sum;
    }
}

void ep_encode(const code& code, int user, const uint8_t* bits, uint8_t* codeword)
{
    uint64_t parity[max_words];
    encode_parity(code, user, bits, parity);
    std::fill_n(codeword, code.eps(), 0);
    std::transform(bits, bits + code.bits(), codeword + user * code.bits(),
                   [](uint8_t b) { return b & 1; });
    uint8_t* section = codeword + code.eps();
    for (int r = 0, parities = code.parities(); r < parities; r++)
        section[r] = bit_at(parity, r);
}

void f2c_map(const code& code, int user, const uint8_t* codeword, cfloat* symbols)
{
    const int first = user * code.bits();
    std::fill_n(symbols, code.eps(), 0);
    std::transform(codeword + first, codeword + first + code.bits(), symbols + first,
                   antipodal);
    std::transform(codeword + code.eps(), codeword + code.length(), symbols + code.eps(),
                   antipodal);
}

void power_adjust(const code& code, const cfloat* in, cfloat* out)
{
    const float information = std::sqrt(code.mu_inf());
    const float parity = std::sqrt(code.mu_red());
    for (int i = 0; i < code.eps(); i++)
        out[i] = in[i] * information;
    for (int i = code.eps(); i < code.length(); i++)
        out[i] = in[i] * parity;
}

void add_signal(const code& code, int user, const uint8_t* bits, cfloat gain, cfloat* sum)
{
    uint64_t parity[max_words];
    encode_parity(code, user, bits, parity);
    const cfloat one = gain * float(std::sqrt(code.mu_inf()));
    for (int k = 0; k < code.bits(); k++)
        sum[user * code.bits() + k] += one * antipodal(bits[k]);
    const cfloat level = gain * float(std::sqrt(code.mu_red()));
    const cfloat levels[2] = { level, -level };
    for (int r = 0; r < code.parities(); r++)
        sum[code.eps() + r] += levels[bit_at(parity, r)];
}

} // namespace gr::paffma
