// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/joint/pair_search.h"

#include "kernels/base/signs.h"

#include <cmath>

namespace gr::paffma {

namespace {
// No partner makes up for a penalty above this. Of the rest, so many of the least count.
constexpr float max_penalty = 30;
constexpr size_t capacity = 96;
// A pair with a penalty above this has no weight to speak of.
constexpr float negligible = 12;
} // namespace

pair_search::pair_search(const code& code)
    : d_words(code.words()),
      d_parities(code.parities()),
      d_moves(capacity, planes(code)),
      d_costs(64 * code.words()),
      d_llrs(d_costs.size()),
      d_odds(code.users())
{
    d_changes.reserve(capacity);
}

void pair_search::start(const channel_model& frame, const planes& residual)
{
    d_frame = &frame;
    d_residual = &residual;
    d_changes.clear();
}

void pair_search::add(int user, const candidate& current, const candidates& list)
{
    const uint64_t* row = current.row.data();
    d_frame->flip_costs(*d_residual, user, row, 1, d_costs.data());
    std::fill(d_llrs.begin(), d_llrs.end(), 0);
    add_signs(d_llrs.data(), row, 1, d_parities);
    for (int r = 0; r < d_parities; r++)
        d_llrs[r] *= d_costs[r];
    float own, sums[candidates::capacity];
    masked_sums(d_llrs.data(), row, d_words, 1, &own);
    masked_sums(d_llrs.data(), list.rows.data(), d_words, list.size, sums);

    for (int c = 0; c < list.size; c++) {
        const uint64_t* other = list.rows.data() + c * d_words;
        const float penalty = list.costs[c] + sums[c] - current.cost - own;
        if (penalty > max_penalty || std::equal(row, row + d_words, other))
            continue;
        size_t place = d_changes.size();
        if (place < capacity) {
            d_changes.emplace_back();
        } else {
            place = std::max_element(d_changes.begin(), d_changes.end(),
                                     [](const change& a, const change& b) {
                                         return a.penalty < b.penalty;
                                     }) -
                    d_changes.begin();
            if (d_changes[place].penalty <= penalty)
                continue;
        }
        planes& move = d_moves[place];
        move.clear();
        d_frame->add_row(move, user, other, 1);
        d_frame->add_row(move, user, row, -1);
        // With taps, the flips' costs do not quite add up. This is exact.
        d_changes[place] = { user, c,
                             list.costs[c] - current.cost + d_frame->energy(move) -
                                 2 * d_frame->overlap(move, *d_residual) };
    }
}

std::pair<const pair_search::change*, const pair_search::change*> pair_search::run()
{
    std::fill(d_odds.begin(), d_odds.end(), 0);
    std::pair<const change*, const change*> best = {};
    float least = 0;
    const auto weigh = [&](const change& first, const change& second, float penalty) {
        if (penalty > negligible)
            return;
        const float weight = std::exp(-std::max(penalty, -40.f));
        d_odds[first.user] += weight;
        d_odds[second.user] += &second == &first ? 0 : weight;
        if (penalty < least) {
            least = penalty;
            best = { &first, &second };
        }
    };
    for (size_t a = 0; a < d_changes.size(); a++) {
        const change& first = d_changes[a];
        weigh(first, first, first.penalty);
        for (size_t b = 0; b < a; b++) {
            const change& second = d_changes[b];
            if (first.user != second.user)
                weigh(first, second,
                      first.penalty + second.penalty +
                          2 * d_frame->overlap(d_moves[a], d_moves[b]));
        }
    }
    return best;
}

} // namespace gr::paffma
