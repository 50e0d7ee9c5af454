// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/code/light_words.h"

#include "kernels/base/packed.h"
#include "kernels/code/code.h"

#include <algorithm>
#include <cmath>
#include <queue>

namespace gr::paffma {

namespace {

// Words of Q that the search may read, over all users: some 30 ms.
constexpr double effort = 1.2e7;

using flip_set = std::array<uint16_t, light_words::max_flips>;

class search
{
public:
    search(const code& code, int user, size_t capacity)
        : d_capacity(capacity),
          d_q(code.row(user * code.bits())),
          d_bits(code.bits()),
          d_words(code.words()),
          d_pas(code.pas()),
          d_path((light_words::max_flips + 1) * d_words)
    {
        double count = d_bits;
        while (d_depth < light_words::max_flips) {
            count = count * (d_bits - d_depth) / (d_depth + 1);
            if (count * d_words * code.users() > effort)
                break;
            d_depth++;
        }
        flip_set none;
        none.fill(d_bits);
        extend(none, 0, 0);
    }

    //! The heaviest on top.
    std::priority_queue<std::pair<double, flip_set>> lightest;

private:
    void extend(flip_set flips, int depth, int first)
    {
        const int words = d_words;
        const uint64_t* parent = &d_path[depth * words];
        uint64_t* row = &d_path[(depth + 1) * words];
        const bool deeper = depth + 1 < std::min(d_depth, light_words::max_flips);
        for (int k = first; k < d_bits && d_pas * (depth + 1) < d_limit; k++) {
            if (!deeper && words == 1)
                k = skip_heavy(*parent, k, d_limit - d_pas * (depth + 1));
            xor_of(row, parent, d_q + k * words, words);
            flips[depth] = k;
            const double distance = d_pas * (depth + 1) + weight_of(row, words);
            if (distance < d_limit)
                keep(distance, flips);
            if (deeper)
                extend(flips, depth + 1, k + 1);
        }
    }

    // The innermost loop where a row is one word: on to the next light one, or the last.
    int skip_heavy(uint64_t parent, int k, double limit) const
    {
        for (const int heavy = std::ceil(std::min(limit, 65.0)); k + 1 < d_bits; k++) {
            const uint64_t row = parent ^ d_q[k];
            if (weight_of(&row, 1) < heavy)
                break;
        }
        return k;
    }

    void keep(double distance, const flip_set& flips)
    {
        lightest.emplace(distance, flips);
        if (lightest.size() > d_capacity) {
            lightest.pop();
            d_limit = lightest.top().first;
        }
    }

    size_t d_capacity;
    const uint64_t* d_q;
    int d_bits, d_words, d_depth = 1;
    double d_pas, d_limit = INFINITY;
    std::vector<uint64_t> d_path;
};

} // namespace

light_words::light_words(const code& code, int user, int count)
{
    if (code.is_slotted())
        return;
    const int words = code.words();
    for (auto found = search(code, user, count).lightest; !found.empty(); found.pop()) {
        flips.push_back(found.top().second);
        rows.resize(rows.size() + words);
        for (int k : flips.back())
            if (k < code.bits())
                xor_into(&*(rows.end() - words), code.row(user * code.bits() + k), words);
    }

    with_bit.resize(code.bits());
    for (int index = 0; index < size(); index++) {
        flip_set word = flips[index];
        for (int i = 0; i < max_flips; i++) {
            std::swap(word[0], word[i]);
            if (word[0] < code.bits())
                with_bit[word[0]].push_back(
                    { { word[1], word[2], word[3] }, uint16_t(index) });
        }
    }
}

} // namespace gr::paffma
