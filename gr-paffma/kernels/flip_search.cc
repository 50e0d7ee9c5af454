// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/flip_search.h"

#include "kernels/cost_key.h"
#include "kernels/encoder.h"
#include "kernels/packed.h"
#include "kernels/signs.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::paffma {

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
    for (int k = 0; k < count; k++) {
        bits[k] = llrs[k] < 0;
        d_keys[k] = cost_key(std::abs(llrs[k]), k);
    }
    encode_parity(*d_code, user, bits, ranks.row.data());

    ranks.user = user;
    ranks.size = std::min(count, ranking::capacity);
    std::nth_element(d_keys.begin(), d_keys.begin() + ranks.size, d_keys.end());
    std::sort(d_keys.begin(), d_keys.begin() + ranks.size);
    double rest = 0;
    for (int i = count - 1; i >= 0; i--) {
        if (i < ranks.size)
            ranks.rest[i + 1] = rest;
        const float cost = cost_of(d_keys[i]), weight = std::exp(-std::min(cost, 80.f));
        rest = std::min(rest + weight * (1 + rest), 1e300);
        if (i < ranks.size) {
            ranks.positions[i] = index_of(d_keys[i]);
            ranks.costs[i] = cost;
            ranks.weights[i] = weight;
        }
    }
    ranks.rest[0] = rest;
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
    if (ranks.size < 31 && 1 << ranks.size <= list_size) {
        std::fill_n(d_steps, ranks.size, 0);
        return 0;
    }
    if (list_size < ranks.size)
        ceiling = std::min(ceiling, ranks.costs[list_size] + 1e-30f);

    const int top = list_size > candidates::capacity ? bins : bins / 4;
    float counts[2][bins + 1] = { { 1 } };
    float* now = counts[0];
    float* next = counts[1];
    for (int i = 0; i < ranks.size; i++) {
        const float exact = std::min(ranks.costs[i] / ceiling * top, 2.f * top);
        const int step = d_steps[i] = std::max(int(exact + 0.5f), 1);
        if (step > top)
            continue;
        std::copy_n(now, step, next);
        for (int b = step; b <= top; b++)
            next[b] = now[b] + now[b - step];
        std::swap(now, next);
    }
    // Where many flips tie, a budget that is too large serves better than one far too
    // small.
    int budget = 0;
    float total = 1;
    while (budget < top &&
           (total + now[budget + 1] <= list_size || 2 * total < list_size))
        total += now[++budget];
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
    if (d_llrs)
        masked_sums(d_llrs, d_rows.data(), words, count, d_sums);
    for (int c = 0; c < count; c++) {
        const float penalty = d_costs[c] + (d_llrs ? d_sums[c] : 0);
        const bool full = kept.size == candidates::capacity;
        if (full && !(penalty < d_penalties[d_worst]))
            continue;
        const int slot = full ? d_worst : kept.size++;
        kept.flips[slot] = d_flips[c];
        kept.costs[slot] = d_costs[c];
        std::copy_n(&d_rows[c * words], words, &kept.rows[slot * words]);
        d_penalties[slot] = penalty;
        if (kept.size == candidates::capacity)
            d_worst =
                std::max_element(d_penalties, d_penalties + kept.size) - d_penalties;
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
    int budget = budget_for(ranks, list_size);
    if (d_code->words() == 1)
        walk<1>(ranks, budget, list_size);
    else
        walk<0>(ranks, budget, list_size);
}

} // namespace gr::paffma
