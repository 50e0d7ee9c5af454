// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/code/code.h"

#include "kernels/base/packed.h"
#include "kernels/base/require.h"
#include "kernels/code/light_words.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <mutex>

namespace gr::paffma {

namespace {

/*
 * Completes 64 systematic codewords at once, one per bit of the words in x, from their
 * values on the index set. With x = (a + b, b), b is a shorter codeword of its own, and
 * once it is known so is a. This inverts G_AA for any index set, partial order or not.
 */
void complete(uint64_t* x, const uint8_t* in_set, int n)
{
    if (n == 1) {
        if (!*in_set)
            *x = 0;
        return;
    }
    const int half = n / 2;
    complete(x + half, in_set + half, half);
    xor_into(x, x + half, half);
    complete(x, in_set, half);
    xor_into(x, x + half, half);
}

// The CRC of each unit vector: zero start value, no final XOR, first bit highest.
std::vector<uint32_t> unit_crcs(int count, int crc, uint32_t polynomial)
{
    std::vector<uint32_t> crcs(count);
    const uint64_t overflow = uint64_t(1) << crc;
    uint64_t remainder = polynomial;
    for (int i = count - 1; i >= 0; i--) {
        crcs[i] = remainder;
        remainder <<= 1;
        if (remainder & overflow)
            remainder ^= overflow | polynomial;
    }
    return crcs;
}

void check(const code_spec& s, int eps)
{
    const int m = s.length;
    require(m >= 8 && m <= code::max_length && (m & (m - 1)) == 0,
            "length must be a power of two from 8 to 16384");
    require(s.users >= 1 && s.bits >= 1, "users and bits must be at least 1");
    require(s.pas >= 1e-6 && s.pas <= 1e6, "pas must be from 1e-6 to 1e6");
    require(s.crc >= 0 && s.crc <= code::max_crc, "crc must be from 0 to 32");
    require(uint64_t(s.crc_polynomial) >> s.crc == 0,
            "crc_polynomial must fit in crc bits: leave out its leading term");
    require(s.parity_rows.empty() || (s.index_set.empty() && s.crc == 0),
            "parity_rows replace the index set and the CRC: give one or the other");
    require(int64_t(s.users) * s.bits <= eps,
            "users x bits must not exceed the number of element pairs");
    require(eps < m, "the element pairs must leave at least one parity symbol");
    for (const auto& row : s.parity_rows)
        require(int(row.size()) == m - eps,
                "each parity row must have length - eps bits");
    const auto& set = s.index_set;
    require(set.empty() || (set.front() >= 0 && set.back() < m &&
                            std::adjacent_find(set.begin(), set.end(),
                                               std::greater_equal<>()) == set.end()),
            "index_set must be distinct rows from 0 to length - 1, ascending");
}

} // namespace

struct code::cache {
    std::once_flag searched;
    std::vector<light_words> lightest;
};

code::code(code_spec spec)
    : d_spec(std::move(spec)),
      d_eps(d_spec.parity_rows.empty() ? d_spec.index_set.size() - d_spec.crc
                                       : d_spec.parity_rows.size()),
      d_cache(std::make_shared<cache>())
{
    check(d_spec, d_eps);
    d_rows.resize(size_t(d_eps) * words());
    if (is_polar())
        derive_rows();
    else
        pack_rows();
}

double code::n0(double ebn0_db) const
{
    return double(length()) / bits() * std::pow(10.0, -ebn0_db / 10);
}

const light_words* code::lightest() const
{
    std::call_once(d_cache->searched, [this] {
        for (int user = 0; user < users(); user++)
            d_cache->lightest.emplace_back(*this, user);
    });
    return d_cache->lightest.data();
}

void code::derive_rows()
{
    const int m = length();
    std::vector<uint8_t> in_set(m);
    d_columns = index_set();
    for (int column : index_set())
        in_set[column] = 1;
    for (int column = 0; column < m; column++)
        if (!in_set[column])
            d_columns.push_back(column);

    const auto crcs = unit_crcs(d_eps, crc(), crc_polynomial());
    std::vector<uint64_t> x(m);
    for (int first = 0; first < d_eps; first += 64) {
        const int count = std::min(64, d_eps - first);
        std::fill(x.begin(), x.end(), 0);
        for (int i = 0; i < count; i++) {
            x[d_columns[first + i]] = uint64_t(1) << i;
            for (int c = 0; c < crc(); c++)
                x[d_columns[d_eps + c]] |=
                    uint64_t(crcs[first + i] >> (crc() - 1 - c) & 1) << i;
        }
        complete(x.data(), in_set.data(), m);
        for (int r = 0; r < parities(); r++)
            for (int i = 0; i < count; i++)
                d_rows[size_t(first + i) * words() + r / 64] |=
                    (x[d_columns[d_eps + r]] >> i & 1) << (r % 64);
    }
}

void code::pack_rows()
{
    for (int ep = 0; ep < d_eps; ep++)
        for (int r = 0; r < parities(); r++)
            d_rows[size_t(ep) * words() + r / 64] |=
                uint64_t(d_spec.parity_rows[ep][r] & 1) << (r % 64);
    d_spec.parity_rows = {};
}

} // namespace gr::paffma
