// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/code/random_rows.h"

#include "kernels/base/packed.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// Random bits fall 6 standard deviations short of half once in a billion draws.
bool is_light(double ones, double bits) { return ones < bits / 2 - 3 * std::sqrt(bits); }

// Whether the sums of rows that are `apart`, or the rows themselves at 0, are light. Few
// parities can show that only in the total.
bool has_light_sums(const code& code, int user, int apart)
{
    std::vector<uint64_t> sum(code.words());
    double total = 0;
    for (int k = apart; k < code.bits(); k++) {
        const int ep = user * code.bits() + k;
        std::copy_n(code.row(ep), code.words(), sum.data());
        xor_into(sum.data(), code.row(ep - apart), apart ? code.words() : 0);
        const int weight = weight_of(sum.data(), code.words());
        if (is_light(weight, code.parities()))
            return true;
        total += weight;
    }
    return is_light(total, double(code.bits() - apart) * code.parities());
}

// A random K x R matrix has a rank of r or less with a probability of about
// 2^-((K - r) (R - r)), and 2^-30 is one in a billion. Only the first 64 columns are
// read.
bool has_low_rank(const code& code, int user)
{
    std::vector<uint64_t> basis;
    for (int k = 0; k < code.bits(); k++) {
        uint64_t row = *code.row(user * code.bits() + k);
        for (uint64_t other : basis)
            row = std::min(row, row ^ other);
        if (row)
            basis.push_back(row);
    }
    const int rank = basis.size();
    return (code.bits() - rank) * (std::min(code.parities(), 64) - rank) > 30;
}

} // namespace

bool has_random_rows(const code& code)
{
    for (int j = 0; code.parities() > 0 && j < code.users(); j++)
        if (has_light_sums(code, j, 0) || has_light_sums(code, j, 1) ||
            has_low_rank(code, j))
            return false;
    return true;
}

} // namespace gr::paffma
