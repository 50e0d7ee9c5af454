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

bool ascends_below(const std::vector<int>& set, int limit)
{
    return set.empty() || (set.front() >= 0 && set.back() < limit &&
                           std::adjacent_find(set.begin(), set.end(),
                                              std::greater_equal<>()) == set.end());
}

void check_fields(const code_spec& s)
{
    const int m = s.length;
    require(s.bits_per_symbol == 1 || s.bits_per_symbol == 2,
            "bits_per_symbol must be 1 or 2");
    require(m >= 8 && m <= code::max_length / s.bits_per_symbol && (m & (m - 1)) == 0,
            "length must be a power of two from 8 to 16384, or to 8192 with QPSK");
    require(s.users >= 1 && s.bits >= 1, "users and bits must be at least 1");
    require(s.pas >= 1e-6 && s.pas <= 1e6, "pas must be from 1e-6 to 1e6");
    require(s.crc >= 0 && s.crc <= code::max_crc, "crc must be from 0 to 32");
    require(uint64_t(s.crc_polynomial) >> s.crc == 0,
            "crc_polynomial must fit in crc bits: leave out its leading term");
    require(s.parity_rows.empty() || (s.index_set.empty() && s.crc == 0),
            "parity_rows replace the index set and the CRC: give one or the other");
    require(ascends_below(s.index_set, m * s.bits_per_symbol),
            "index_set must be distinct rows from 0 to length - 1, ascending");
}

void check_slot(const code_spec& s)
{
    const code& slot = *s.slot_code;
    require(slot.is_polar() && slot.users() == 1 && slot.bits() == s.bits &&
                slot.eps() == s.bits && slot.bits_per_symbol() == 1,
            "slot_code must be a polar BPSK code of one user, with K element pairs");
    require(int64_t(s.parity_rows.size()) == int64_t(s.users) * s.bits,
            "a slotted code needs users x bits parity rows");
    require(ascends_below(s.slot_omitted, slot.length()),
            "slot_omitted must be distinct columns of slot_code, ascending");
    for (int k = 0; k < s.bits; k++)
        require(!std::binary_search(s.slot_omitted.begin(), s.slot_omitted.end(),
                                    slot.index_set()[k]),
                "slot_omitted must leave the payload's columns");
}

} // namespace

struct code::cache {
    std::once_flag searched;
    std::vector<light_words> lightest;
};

code::code(code_spec spec) : d_spec(std::move(spec)), d_cache(std::make_shared<cache>())
{
    check_fields(d_spec);
    const auto& rows = d_spec.parity_rows;
    d_eps = rows.empty() ? int(index_set().size()) - crc() : int(rows.size());
    require(int64_t(users()) * bits() <= d_eps,
            "users x bits must not exceed the number of element pairs");
    if (is_slotted()) {
        check_slot(d_spec);
        derive_slot();
        d_parities = rows.front().size();
    } else {
        require(d_eps < code_bits(),
                "the element pairs must leave at least one parity symbol");
        d_slot_size = bits();
        d_parities = code_bits() - d_eps;
    }
    d_slot_symbols = (d_slot_size + bits_per_symbol() - 1) / bits_per_symbol();
    require(d_parities % bits_per_symbol() == 0,
            "with QPSK, the shared parities must fill whole symbols");
    require(int64_t(users()) * d_slot_symbols <= shared_symbols().first,
            "the users' slots and the shared parities must fit the frame");
    d_slot_amplitude = std::sqrt(mu_inf() / bits_per_symbol());
    d_shared_amplitude = std::sqrt(mu_red() / bits_per_symbol());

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
    const int m = code_bits();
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

    // The silent half symbol after an odd slot is an unused element pair.
    if (slot_size() % bits_per_symbol())
        for (int user = 0; user < users(); user++) {
            const auto unused = d_columns.begin() + payload_bits() + user;
            std::rotate(d_columns.begin() + slot_bits(user).end(), unused, unused + 1);
        }
}

void code::derive_slot()
{
    const code& full = slot_code();
    const auto& omitted = d_spec.slot_omitted;
    d_slot_size = full.length() - omitted.size();
    d_slot_rows.resize(size_t(bits()) * slot_words());
    for (int i = 0; i < full.length(); i++) {
        const int column = full.columns()[i], place = d_slot_columns.size();
        const bool sent = !std::binary_search(omitted.begin(), omitted.end(), column);
        bool always_zero = true;
        for (int k = 0; k < bits(); k++) {
            const bool one = i < bits() ? i == k : bit_at(full.row(k), i - bits());
            always_zero &= !one;
            if (sent && one)
                d_slot_rows[size_t(k) * slot_words() + place / 64] |= uint64_t(1)
                                                                      << place % 64;
        }
        if (sent)
            d_slot_columns.push_back(column);
        else if (always_zero)
            d_shortened.push_back(column);
    }
}

void code::pack_rows()
{
    for (const auto& row : d_spec.parity_rows)
        require(int(row.size()) == parities(),
                "each parity row must have one bit for each shared parity");
    for (int ep = 0; ep < d_eps; ep++)
        for (int r = 0; r < parities(); r++)
            d_rows[size_t(ep) * words() + r / 64] |=
                uint64_t(d_spec.parity_rows[ep][r] & 1) << (r % 64);
    d_spec.parity_rows = {};
}

} // namespace gr::paffma
