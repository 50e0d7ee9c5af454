// SPDX-License-Identifier: GPL-3.0-or-later
/*
 * Lists a user's cheapest flips of its hard decision.
 *
 * It reaches about the same flips as TopL, but need not reach them in order. So a count
 * of subsets by cost finds the cost that a list's worth of them stay under, and a
 * depth-first walk visits them at one XOR each, with no heap and in constant memory.
 */

#include "kernels/base/cost_key.h"
#include "kernels/base/packed.h"
#include "kernels/code/encoder.h"
#include "kernels/mud/joint/candidates.h"
#include "kernels/mud/joint/list_math.h"
#include "kernels/mud/limits.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

//! One user's least reliable bits, in rising order. Bit i of a key flips that of rank i.
struct ranking {
    static constexpr int capacity = 64;

    bool covered_by(int list_size) const { return size < 31 && 1 << size <= list_size; }

    int size = 0;
    int positions[capacity] = {};
    float costs[capacity] = {};
    float weights[capacity] = {}; //!< exp(-cost)
    //! The total weight of the nonempty sets of flips from this rank on.
    double rest[capacity + 1] = {};
    std::vector<uint64_t> row; //!< the hard decision's parity
};

//! All subsets of the weakest ranks. The walk takes them in one step, without a branch.
struct weakest {
    static constexpr int ranks = 3, size = 1 << ranks;

    uint64_t flips[size];
    float costs[size];
    int steps[size];
    double weight_from[size + 1] = {}; //!< of this subset and all later ones
    std::vector<uint64_t> rows;
};
static_assert(weakest::size <= sieve::max_offer);

//! Rounds \p count up to a multiple of eight, which needs no loop for the rest.
void add_in_eights(const float* a, const float* b, int count, float* __restrict sums)
{
    for (int first = 0; first < count; first += 8, a += 8, b += 8, sums += 8)
        for (int n = 0; n < 8; n++)
            sums[n] = a[n] + b[n];
}

class flip_search final : public list_source
{
public:
    explicit flip_search(code::sptr code)
        : d_code(code),
          d_ranks(code->users()),
          d_keys(code->bits()),
          d_weights(code->bits() + 8),
          d_path((ranking::capacity + 2) * code->words()),
          d_sieve(1, code->words())
    {
        for (ranking& ranks : d_ranks)
            ranks.row.resize(code->words());
        d_weakest.rows.resize(weakest::size * code->words());
    }

    int key_words() const override { return 1; }
    int work_per_payload() const override { return 1; }
    int longest_list() const override { return max_joint_list; }
    // Short lists are cheap to grow, and a polar code's rows are not quite random.
    float tolerance(int list_size) const override
    {
        return list_size < 2048 ? 1e-6f : 1e-3f;
    }

    void load(int user, const float* llrs, uint8_t* bits, candidate& hard) override;
    void
    search(int user, int list_size, const float* parity_llrs, candidates& kept) override;

    void apply(int user, const uint64_t* key, uint8_t* bits) const override
    {
        for (uint64_t flips = *key; flips; flips &= flips - 1)
            bits[d_ranks[user].positions[__builtin_ctzll(flips)]] ^= 1;
    }

    bool covered_by(int user, int list_size) const override
    {
        return d_ranks[user].covered_by(list_size);
    }

    float entropy(int user) const override
    {
        return entropy_of(d_ranks[user].costs, d_ranks[user].size);
    }

private:
    static constexpr int bins = 255;

    int budget_for(const ranking& ranks, int list_size);
    void tabulate_weakest(int user, int budget);
    template <int fixed_words>
    double walk(int user, int budget, int list_size);

    const code::sptr d_code;
    std::vector<ranking> d_ranks;
    std::vector<uint64_t> d_keys;
    std::vector<float> d_weights;
    // The costs in bins, and a last one that no budget affords.
    int d_steps[ranking::capacity + 1];
    float d_counts[2][2 * bins + 1] = {}; // zeros, then a count for each budget
    std::vector<uint64_t> d_path;         // the parity row at each depth of the walk
    weakest d_weakest;
    sieve d_sieve;
};

void flip_search::load(int user, const float* llrs, uint8_t* bits, candidate& hard)
{
    ranking& ranks = d_ranks[user];
    const int count = d_code->bits();
    std::transform(llrs, llrs + count, bits, [](float llr) { return llr < 0; });
    encode_parity(*d_code, user, bits, ranks.row.data());
    hard.row = ranks.row;
    hard.cost = 0;
    for (int k = 0; k < count; k++)
        d_keys[k] = cost_key(std::abs(llrs[k]), k);

    const int size = ranks.size = std::min(count, ranking::capacity);
    std::nth_element(d_keys.begin(), d_keys.begin() + size, d_keys.end());
    int32_t short_keys[ranking::capacity], places[ranking::capacity];
    for (int i = 0; i < ranking::capacity; i++)
        short_keys[i] = i < size ? (d_keys[i] >> 32 & -ranking::capacity) | i : INT32_MAX;
    rank_keys(short_keys, places);
    flip_weights(llrs, count, d_weights.data());
    for (int i = 0; i < size; i++) {
        const int k = ranks.positions[places[i]] = index_of(d_keys[i]);
        ranks.costs[places[i]] = cost_of(d_keys[i]);
        ranks.weights[places[i]] = d_weights[k];
    }

    // The product of 1 + weight, held less one so that tiny weights keep their precision.
    double rest = 0;
    for (int i = size; i < count; i++) {
        const float weight = d_weights[index_of(d_keys[i])];
        rest = std::min(rest * (1.0 + weight) + weight, 1e280);
    }
    ranks.rest[size] = rest;
    for (int i = size - 1; i >= 0; i--)
        ranks.rest[i] = rest = rest * (1.0 + ranks.weights[i]) + ranks.weights[i];
}

// Rounds the costs to whole steps, and gives the largest budget of steps that no more
// than a list's worth of flips stay within.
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
    const int scale = list_size > 4096 ? bins : list_size > 256 ? bins / 2 : bins / 4;
    float* under = d_counts[0] + bins;
    float* next = d_counts[1] + bins;
    int budget = scale;
    std::fill_n(under, (budget | 7) + 1, 1);
    for (int i = 0; i < ranks.size; i++) {
        const float exact = std::min(ranks.costs[i] / ceiling * scale, 2.f * scale);
        const int step = d_steps[i] = std::max(int(exact + 0.5f), 1);
        if (step > budget)
            break;
        add_in_eights(under, under - step, budget + 1, next);
        std::swap(under, next);
        // Where many flips tie, too large a budget serves better than one far too small.
        while (budget > 0 && under[budget] > list_size &&
               2 * under[budget - 1] >= list_size)
            budget--;
    }
    return budget;
}

// Tabulates the subsets of the weakest ranks, by rising cost in steps.
void flip_search::tabulate_weakest(int user, int budget)
{
    const ranking& ranks = d_ranks[user];
    const int words = d_code->words();
    const uint64_t* q = d_code->row(user * d_code->bits());
    int steps[weakest::ranks];
    for (int i = 0; i < weakest::ranks; i++)
        steps[i] = i < ranks.size && (i == 0 || steps[i - 1] <= budget)
                       ? std::min(d_steps[i], budget + 1)
                       : budget + 1;
    uint64_t order[weakest::size] = { 0, 1, 2, 3, 4, 5, 6, 7 };
    if (steps[2] < steps[0] + steps[1])
        std::swap(order[3], order[4]);

    weakest& table = d_weakest;
    std::fill(table.rows.begin(), table.rows.end(), 0);
    for (int n = weakest::size - 1; n >= 0; n--) {
        double weight = 1;
        table.flips[n] = order[n];
        table.costs[n] = table.steps[n] = 0;
        for (uint64_t rest = order[n]; rest; rest &= rest - 1) {
            const int i = __builtin_ctzll(rest);
            table.steps[n] += steps[i];
            table.costs[n] += ranks.costs[i];
            weight *= ranks.weights[i];
            xor_into(table.rows.data() + n * words, q + ranks.positions[i] * words,
                     words);
        }
        table.weight_from[n] = table.weight_from[n + 1] + weight;
    }
    // The walk starts at the next rank, whose steps are known only if it is in reach.
    if (steps[weakest::ranks - 1] > budget)
        d_steps[weakest::ranks] = INT32_MAX;
}

// Offers the flips within the budget to the sieve. Gives the weight of all others.
template <int fixed_words>
double flip_search::walk(int user, int budget, int list_size)
{
    struct node {
        uint64_t flips;
        double weight;
        float cost;
        int budget, next_rank;
    } path[ranking::capacity + 1];

    const ranking& ranks = d_ranks[user];
    const weakest& table = d_weakest;
    const int words = fixed_words ? fixed_words : d_code->words();
    const uint64_t* q = d_code->row(user * d_code->bits());
    uint64_t* rows = d_path.data();
    std::copy_n(ranks.row.data(), words, rows);
    path[0] = { 0, 1, 0, budget, std::min(weakest::ranks, ranks.size) };
    double unreached = 0;
    for (int depth = 0;;) {
        // The whole table is written out, and as much of it counts as the budget allows.
        const node at = path[depth];
        int count = 0;
        for (int steps : table.steps)
            count += steps <= at.budget;
        count = std::min(count, list_size);
        uint64_t* __restrict keys = d_sieve.next_key();
        uint64_t* __restrict next_rows = d_sieve.next_row();
        float* __restrict costs = d_sieve.next_cost();
        for (int n = 0; n < weakest::size; n++) {
            keys[n] = at.flips | table.flips[n];
            costs[n] = at.cost + table.costs[n];
        }
        for (int n = 0; n < (fixed_words ? weakest::size : count); n++)
            xor_of(next_rows + n * words, rows + depth * words,
                   table.rows.data() + n * words, words);
        d_sieve.offer(count);
        list_size -= count;
        unreached += at.weight * table.weight_from[count];

        while (d_steps[path[depth].next_rank] > path[depth].budget || !list_size) {
            unreached += path[depth].weight * ranks.rest[path[depth].next_rank] *
                         table.weight_from[0];
            if (--depth < 0)
                return unreached;
        }
        node& from = path[depth];
        const int i = from.next_rank++;
        path[depth + 1] = { from.flips | uint64_t(1) << i, from.weight * ranks.weights[i],
                            from.cost + ranks.costs[i], from.budget - d_steps[i], i + 1 };
        xor_of(rows + (depth + 1) * words, rows + depth * words,
               q + ranks.positions[i] * words, words);
        depth++;
    }
}

void flip_search::search(int user,
                         int list_size,
                         const float* parity_llrs,
                         candidates& kept)
{
    d_sieve.start(kept, list_size, parity_llrs);
    const int budget = budget_for(d_ranks[user], list_size);
    tabulate_weakest(user, budget);
    const double unreached = d_code->words() == 1 ? walk<1>(user, budget, list_size)
                                                  : walk<0>(user, budget, list_size);
    d_sieve.flush();
    kept.unreached = std::log(std::clamp(unreached, 1e-300, 1e300));
}

} // namespace

std::unique_ptr<list_source> make_flip_search(code::sptr code)
{
    return std::make_unique<flip_search>(std::move(code));
}

} // namespace gr::paffma
