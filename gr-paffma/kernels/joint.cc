// SPDX-License-Identifier: GPL-3.0-or-later
/*
 * The joint decoder: a short list of payloads for each user, from its own information
 * symbols, and message passing between the users over the parity section that they share.
 *
 * The payloads that a user's search has not reached stay in its softmax as one more
 * hypothesis, with a random parity row. A user whose true payload is not listed yet
 * therefore misleads nobody, and the weight of that hypothesis says whose list must grow.
 */

#include "kernels/flip_search.h"
#include "kernels/packed.h"
#include "kernels/require.h"
#include "kernels/signs.h"
#include "kernels/soft_cancel.h"

#include <cmath>

namespace gr::paffma {

namespace {

constexpr int max_list_size = 1 << 24;
constexpr int first_list_size = 32;
constexpr int growth = 8;
constexpr int max_sweeps = 8; // between one growth of the lists and the next
constexpr float damping = 0.3;
// A list is long enough when the payloads beyond it are this unlikely.
constexpr float settled = 1e-4;
constexpr float sure = 1e-3;
// A residual this many deviations above the noise asks for longer lists all round.
constexpr float max_excess = 3;
// Candidates this many nats behind the best are left out of the means.
constexpr float negligible = 14;

struct user_state {
    explicit user_state(const code& code)
        : ranks(code), list(code), taken_out(code.words())
    {
    }

    ranking ranks;
    candidates list;
    int list_size = 0;
    int best = 0;        // in list
    float unreached = 0; // the probability that the payload is beyond the list
    float doubt = 0;     // the probability that it is not the best candidate
    std::vector<uint64_t> taken_out; // the row that the residual is without
    uint64_t flips = 0, closest_flips = 0;
    float cost = 0;
};

class joint final : public mud
{
public:
    joint(code::sptr code, const mud_options& options)
        : d_code(code),
          d_options(options),
          d_fit(code),
          d_search(code),
          d_cancel(*code),
          d_users(code->users(), user_state(*code)),
          d_residual(*code),
          d_llrs(64 * code->words()),
          d_dissent(d_llrs.size()),
          d_unlike(code->words())
    {
        d_present.reserve(code->users());
    }

    void decode(const received& frame, decision& result) override
    {
        d_fit.load(frame);
        start(result.bits);
        do
            converge();
        while (grow());

        result.effort = 0;
        for (int j : d_present) {
            const user_state& user = d_users[j];
            for (int i = 0; i < user.ranks.size; i++)
                result.bits[j * d_code->bits() + user.ranks.positions[i]] ^=
                    user.closest_flips >> i & 1;
            result.effort = std::max(result.effort, user.list_size);
        }
        if (d_options.assess)
            d_fit.assess(result);
    }

private:
    // Lists each user's cheapest flips, and sets its means from their costs alone.
    void start(std::vector<uint8_t>& bits)
    {
        std::fill(bits.begin(), bits.end(), 0);
        std::fill(d_llrs.begin(), d_llrs.end(), 0);
        d_cancel.start(d_fit);
        d_residual = d_fit.parity();
        d_present.clear();
        for (int j = 0; j < d_code->users(); j++) {
            if (!d_fit.present(j))
                continue;
            d_present.push_back(j);
            user_state& user = d_users[j];
            d_search.rank(j, d_fit.llrs(j), &bits[j * d_code->bits()], user.ranks);
            user.list_size = std::min(first_list_size, d_options.list_size);
            d_search.run(user.ranks, user.list_size, nullptr, user.list);
            weigh(j, 0);
            user.taken_out = user.ranks.row;
            user.flips = user.closest_flips = 0;
            user.cost = 0;
            d_fit.add_row(d_residual, j, user.taken_out.data(), -1);
        }
        d_closest = d_closest_parity = d_fit.energy(d_residual);
    }

    // Takes the softmax of a user's candidates under d_llrs, and updates its means.
    void weigh(int j, float damping)
    {
        user_state& user = d_users[j];
        const candidates& list = user.list;
        const int words = d_code->words(), parities = d_code->parities();
        float penalties[candidates::capacity];
        masked_sums(d_llrs.data(), list.rows.data(), words, list.size, penalties);
        for (int c = 0; c < list.size; c++)
            penalties[c] += list.costs[c];
        user.best = std::min_element(penalties, penalties + list.size) - penalties;

        const float beyond =
            -list.unreached - log_mean_likelihood(d_llrs.data(), parities);
        const float least = std::min(penalties[user.best], beyond);
        const uint64_t* best_row = &list.rows[user.best * words];
        const float best = std::exp(std::max(least - penalties[user.best], -40.f));
        float rivals = 0;
        std::fill(d_dissent.begin(), d_dissent.end(), 0);
        for (int c = 0; c < list.size; c++) {
            if (c == user.best || penalties[c] - least > negligible)
                continue;
            const float weight = std::exp(least - penalties[c]);
            xor_of(d_unlike.data(), best_row, &list.rows[c * words], words);
            add_masked(d_dissent.data(), d_unlike.data(), weight, words);
            rivals += weight;
        }
        const float unreached = std::exp(std::max(least - beyond, -40.f));
        user.unreached = unreached / (best + rivals + unreached);
        user.doubt = (rivals + unreached) / (best + rivals + unreached);
        d_cancel.update(j, d_llrs.data(),
                        { best_row, d_dissent.data(), best + rivals, unreached },
                        damping);
    }

    // Puts a user's best candidate into the rebuilt signal. False if it was there
    // already.
    bool adopt(int j)
    {
        user_state& user = d_users[j];
        if (user.list.flips[user.best] == user.flips)
            return false;
        user.flips = user.list.flips[user.best];
        user.cost = user.list.costs[user.best];
        d_fit.add_row(d_residual, j, user.taken_out.data(), 1);
        std::copy_n(&user.list.rows[user.best * d_code->words()], d_code->words(),
                    user.taken_out.data());
        d_fit.add_row(d_residual, j, user.taken_out.data(), -1);
        return true;
    }

    void keep_if_closest()
    {
        const float parity = d_fit.energy(d_residual);
        float distance = parity;
        for (int j : d_present)
            distance += d_users[j].cost;
        if (distance < d_closest) {
            d_closest = distance;
            d_closest_parity = parity;
            for (int j : d_present)
                d_users[j].closest_flips = d_users[j].flips;
        }
    }

    // Sweeps over the users until their choices stand still.
    void converge()
    {
        for (int sweep = 0, still = 0; sweep < max_sweeps; sweep++) {
            bool changed = false;
            float doubt = 0;
            for (int j : d_present) {
                d_cancel.llrs(j, d_llrs.data());
                weigh(j, damping);
                changed |= adopt(j);
                doubt = std::max(doubt, d_users[j].doubt);
            }
            if (changed)
                keep_if_closest();
            still = changed ? 0 : still + 1;
            if (still >= (doubt < sure ? 1 : 3))
                return;
        }
    }

    // Searches further where that may help. False when it is time to stop.
    bool grow()
    {
        const bool misfit = d_fit.excess(d_closest_parity) > max_excess;
        bool grown = false;
        for (int j : d_present) {
            user_state& user = d_users[j];
            const bool wanted = user.unreached > settled ||
                                (misfit && user.list_size < 2048) ||
                                !d_options.early_exit;
            const bool complete =
                user.ranks.size < 31 && 1 << user.ranks.size <= user.list_size;
            if (!wanted || complete || user.list_size == d_options.list_size)
                continue;
            user.list_size = std::min(user.list_size * growth, d_options.list_size);
            d_cancel.llrs(j, d_llrs.data());
            d_search.run(user.ranks, user.list_size, d_llrs.data(), user.list);
            weigh(j, damping);
            grown = true;
        }
        return grown;
    }

    code::sptr d_code;
    mud_options d_options;
    fit d_fit;
    flip_search d_search;
    soft_cancel d_cancel;
    std::vector<user_state> d_users;
    std::vector<int> d_present;
    planes d_residual;
    float d_closest = 0,
          d_closest_parity = 0; // the best distance so far, and its parity part
    std::vector<float> d_llrs, d_dissent;
    std::vector<uint64_t> d_unlike;
};

} // namespace

std::unique_ptr<mud> make_joint(code::sptr code, const mud_options& options)
{
    require(options.list_size >= 1 && options.list_size <= max_list_size,
            "the joint decoder's list size must be from 1 to 16777216");
    return std::make_unique<joint>(std::move(code), options);
}

} // namespace gr::paffma
