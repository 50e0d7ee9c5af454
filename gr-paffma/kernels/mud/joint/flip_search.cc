// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/joint/flip_search.h"

#include "kernels/base/cost_key.h"
#include "kernels/base/packed.h"
#include "kernels/base/signs.h"
#include "kernels/code/encoder.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::paffma {

float ranking::entropy() const
{
    float sum = 0;
    for (int i = 0; i < size; i++)
        sum += std::log1p(weights[i]) + costs[i] * weights[i] / (1 + weights[i]);
    return sum;
}

flip_search::flip_search(code::sptr code)
    : d_code(std::move(code)),
      d_keys(d_code->bits()),
      d_path((ranking::capacity + 2) * d_code->words()),
      d_rows(batch * d_code->words())
{
}

void flip_search::rank(int user, const float* llrs, uint8_t* bits, ranking& ranks)
{
    const int count = d_code->bits();
    std::transform(llrs, llrs + count, bits, [](float llr) { return llr < 0; });
    encode_parity(*d_code, user, bits, ranks.row.data());
    for (int k = 0; k < count; k++)
        d_keys[k] = cost_key(std::abs(llrs[k]), k);

    const int size = ranks.size = std::min(count, ranking::capacity);
    std::nth_element(d_keys.begin(), d_keys.begin() + size, d_keys.end());
    // A key's rank is the number of smaller keys. Counting them has no branch to miss.
    int32_t short_keys[ranking::capacity];
    for (int i = 0; i < ranking::capacity; i++)
        short_keys[i] = i < size ? (d_keys[i] >> 32 & -ranking::capacity) | i : INT32_MAX;
    for (int i = 0; i < size; i++) {
        int rank = 0;
        for (int32_t other : short_keys)
            rank += other < short_keys[i];
        ranks.positions[rank] = index_of(d_keys[i]);
        ranks.costs[rank] = cost_of(d_keys[i]);
    }

    double rest = 0;
    const auto include = [&rest](float cost) {
        const float weight = std::exp(-std::min(cost, 80.f));
        rest = std::min(rest * (1.0 + weight) + weight, 1e300);
        return weight;
    };
    for (int i = size; i < count; i++)
        include(cost_of(d_keys[i]));
    for (int i = size; i > 0; i--) {
        ranks.rest[i] = rest;
        ranks.weights[i - 1] = include(ranks.costs[i - 1]);
    }
    ranks.rest[0] = rest;
    ranks.user = user;
}

// Rounds the costs to whole steps, and gives the most steps that few enough flips afford.
int flip_search::budget_for(const ranking& ranks, int list_size)
{
    // Every subset of the cheapest log2(list_size) bits is under their sum, as is each
    // single flip under the cost of rank list_size.
    float ceiling = 1e-30f;
    int cheapest = 0;
    while (cheapest < ranks.size && int64_t(1) << cheapest < list_size)
        ceiling += ranks.costs[cheapest++];
    d_steps[ranks.size] = INT32_MAX;
    if (ranks.covered_by(list_size)) {
        std::fill_n(d_steps, ranks.size, 0);
        return 0;
    }
    if (list_size < ranks.size)
        ceiling = std::min(ceiling, ranks.costs[list_size] + 1e-30f);

    // under[b] counts the flips of at most b steps. Each further bit raises the counts,
    // so the budget only falls, and bits that cost more than it need no counting.
    const int scale = list_size > candidates::capacity ? bins : bins / 4;
    float counts[2][bins + 1];
    float* under = counts[0];
    float* next = counts[1];
    int budget = scale;
    std::fill_n(under, budget + 1, 1);
    for (int i = 0; i < ranks.size; i++) {
        const float exact = std::min(ranks.costs[i] / ceiling * scale, 2.f * scale);
        const int step = d_steps[i] = std::max(int(exact + 0.5f), 1);
        if (step > budget)
            break;
        std::copy_n(under, step, next);
        for (int b = step; b <= budget; b++)
            next[b] = under[b] + under[b - step];
        std::swap(under, next);
        // Where many flips tie, too large a budget serves better than one far too small.
        while (budget > 0 && under[budget] > list_size &&
               2 * under[budget - 1] >= list_size)
            budget--;
    }
    return budget;
}

template <int fixed_words>
void flip_search::walk(const ranking& ranks, int budget, int list_size)
{
    struct node {
        uint64_t flips;
        double weight;
        float cost;
        int budget, next_rank;
    } path[ranking::capacity + 1];

    const int words = fixed_words ? fixed_words : d_code->words();
    const uint64_t* q = d_code->row(ranks.user * d_code->bits());
    std::copy_n(ranks.row.data(), words, d_path.data());
    path[0] = { 0, 1, 0, budget, 0 };
    double unreached = 0;
    int waiting = 0;
    for (int depth = 0; depth >= 0;) {
        d_flips[waiting] = path[depth].flips;
        d_costs[waiting] = path[depth].cost;
        std::copy_n(&d_path[depth * words], words, &d_rows[waiting * words]);
        if (++waiting == batch)
            sift(std::exchange(waiting, 0));
        list_size--;

        while (depth >= 0 &&
               (d_steps[path[depth].next_rank] > path[depth].budget || !list_size)) {
            unreached += path[depth].weight * ranks.rest[path[depth].next_rank];
            depth--;
        }
        if (depth < 0)
            break;
        node& from = path[depth];
        const int i = from.next_rank++;
        path[depth + 1] = { from.flips | uint64_t(1) << i, from.weight * ranks.weights[i],
                            from.cost + ranks.costs[i], from.budget - d_steps[i], i + 1 };
        xor_of(&d_path[(depth + 1) * words], &d_path[depth * words],
               q + ranks.positions[i] * words, words);
        depth++;
    }
    sift(waiting);
    d_kept->unreached = std::log(std::clamp(unreached, 1e-300, 1e300));
}

void flip_search::sift(int count)
{
    const int words = d_code->words();
    candidates& kept = *d_kept;
    if (d_llrs) {
        masked_sums(d_llrs, d_rows.data(), words, count, d_sums);
        for (int c = 0; c < count; c++) {
            d_sums[c] += d_costs[c];
            d_bar = std::min(d_bar, d_sums[c] + hopeless);
        }
    }
    for (int c = 0; c < count; c++) {
        if (d_llrs && d_sums[c] > d_bar)
            continue;
        const int slot = kept.size == candidates::capacity ? d_worst : kept.size++;
        kept.flips[slot] = d_flips[c];
        kept.costs[slot] = d_costs[c];
        std::copy_n(&d_rows[c * words], words, &kept.rows[slot * words]);
        d_penalties[slot] = d_sums[c];
        if (kept.size == candidates::capacity) {
            d_worst =
                std::max_element(d_penalties, d_penalties + kept.size) - d_penalties;
            d_bar = std::min(d_bar, d_penalties[d_worst]);
        }
    }
}

void flip_search::run(const ranking& ranks,
                      int list_size,
                      const float* parity_llrs,
                      candidates& kept)
{
    d_llrs = list_size > candidates::capacity ? parity_llrs : nullptr;
    d_kept = &kept;
    kept.size = 0;
    d_bar = INFINITY;
    int budget = budget_for(ranks, list_size);
    if (d_code->words() == 1)
        walk<1>(ranks, budget, list_size);
    else
        walk<0>(ranks, budget, list_size);
}

} // namespace gr::paffma
