// SPDX-License-Identifier: GPL-3.0-or-later
/*
 * The joint decoder: a short list of payloads for each user, from its own information
 * symbols, and message passing between the users over the parity section that they share.
 *
 * The payloads that a user's search has not reached stay in its softmax as one more
 * hypothesis, with a random parity row. A user whose true payload is not listed yet
 * therefore misleads nobody, and the weight of that hypothesis says whose list must grow.
 */

#include "kernels/base/packed.h"
#include "kernels/base/require.h"
#include "kernels/base/signs.h"
#include "kernels/mud/joint/flip_search.h"
#include "kernels/mud/joint/soft_cancel.h"

#include <cmath>

namespace gr::paffma {

namespace {

constexpr int max_list_size = 1 << 24;
constexpr int growth = 8;
constexpr int max_sweeps = 8; // between one growth of the lists and the next

// Message passing can lock into a wrong answer for several users at once. A frame that
// is still in doubt is therefore decoded afresh, in another order and with longer lists.
struct attempt {
    int first_list, longest_list;
    float damping; // the share of a user's old means that an update keeps
};
constexpr attempt attempts[] = { { 32, 1 << 11, 0.1f },
                                 { 64, 1 << 15, 0.25f },
                                 { 64, max_list_size, 0.25f },
                                 { 64, 1 << 12, 0.5f } };
constexpr int attempt_count = std::size(attempts);

// A list is long enough when the payloads beyond it are this unlikely. Short lists are
// held to more: they are cheap to grow, and a polar code's rows are not quite random.
constexpr int short_list = 1 << 11;
constexpr float settled_short = 1e-6f, settled_long = 1e-3f;
// Doubts below which one still sweep ends the sweeps, and one attempt the frame.
constexpr float sure = 1e-3f, sure_enough = 0.02f;
// A residual this many deviations above the noise asks for longer lists all round.
constexpr float max_excess = 3;
// Candidates this many nats behind the best are left out of the means.
constexpr float negligible = 14;
// Nats by which a doubt must exceed the parity's capacity before it is given up.
constexpr float hopeless_margin = 4;

struct user_state {
    explicit user_state(const code& code) : ranks(code), list(code), row(code.words()) {}

    ranking ranks;
    candidates list;
    int list_size = 0;
    int best = 0;        // in list
    float unreached = 0; // the probability that the payload is beyond the list
    float doubt = 0;     // the probability that it is not the best candidate
    bool hopeless = false;

    // The candidate that the rebuilt signal holds, and the one in the closest so far.
    std::vector<uint64_t> row;
    float cost = 0;
    uint64_t flips = 0, closest_flips = 0;
    // The flips and the doubt that each attempt ended with.
    std::pair<uint64_t, float> endings[attempt_count];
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
        d_order.reserve(code->users());
    }

    void decode(const received& frame, decision& result) override
    {
        d_fit.load(frame);
        decide_hard(result.bits);
        bool settled = false;
        for (d_attempts = 0; d_attempts < attempt_count && !settled;) {
            if (d_attempts == 1 && d_options.early_exit && !worth_retrying())
                break;
            attempt_once();
            settled = satisfied();
        }
        for (int j : d_order) {
            const user_state& user = d_users[j];
            uint8_t* bits = &result.bits[j * d_code->bits()];
            for (uint64_t flips = user.closest_flips; flips; flips &= flips - 1)
                bits[user.ranks.positions[__builtin_ctzll(flips)]] ^= 1;
        }
        d_fit.polish(result.bits.data());
        result.effort = d_effort;
        if (!d_options.assess)
            return;
        d_fit.assess(result);
        for (int j : d_order) {
            const user_state& user = d_users[j];
            result.reliability[j] = std::min(result.reliability[j],
                                             settled ? 1 - user.doubt : agreement(user));
        }
    }

private:
    void decide_hard(std::vector<uint8_t>& bits)
    {
        std::fill(bits.begin(), bits.end(), 0);
        d_residual = d_fit.parity();
        d_order.clear();
        for (int j = 0; j < d_code->users(); j++) {
            if (!d_fit.present(j))
                continue;
            d_order.push_back(j);
            user_state& user = d_users[j];
            d_search.rank(j, d_fit.llrs(j), &bits[j * d_code->bits()], user.ranks);
            user.row = user.ranks.row;
            user.flips = user.closest_flips = 0;
            user.cost = 0;
            user.hopeless = false;
            d_fit.add_row(d_residual, j, user.row.data(), -1);
        }
        d_closest = d_closest_parity = d_fit.energy(d_residual);
        d_effort = 0;
    }

    void attempt_once()
    {
        const attempt& plan = attempts[d_attempts];
        start(plan);
        do
            converge(plan);
        while (grow(plan));
        for (int j : d_order)
            d_users[j].endings[d_attempts] = { d_users[j].flips, d_users[j].doubt };
        d_attempts++;
        std::reverse(d_order.begin(), d_order.end());
        std::rotate(d_order.begin(), d_order.begin() + d_order.size() / 3, d_order.end());
    }

    // No search can resolve more doubt than the parity section has capacity for. Marks
    // the users of whom that is true, and gives false if it is true of the frame.
    bool worth_retrying()
    {
        const auto beyond = [&](float entropy, float power, int dimensions) {
            const float capacity = std::log1p(2 * power / dimensions) * dimensions / 2;
            return entropy > d_code->parities() * capacity + hopeless_margin;
        };
        float entropy = 0, power = 0;
        for (int j : d_order) {
            const float own = d_users[j].ranks.entropy(),
                        level = std::norm(d_fit.level(j));
            d_users[j].hopeless = beyond(own, level, 1);
            entropy += own;
            power += level;
        }
        return !beyond(entropy, power, d_fit.dimensions());
    }

    // Lists each user's cheapest flips, and sets its means from their costs alone.
    void start(const attempt& plan)
    {
        std::fill(d_llrs.begin(), d_llrs.end(), 0);
        d_cancel.start(d_fit);
        for (int j : d_order)
            search(j, std::min(plan.first_list, d_options.list_size), 0);
    }

    void search(int j, int list_size, float damping)
    {
        user_state& user = d_users[j];
        user.list_size = list_size;
        d_effort = std::max(d_effort, list_size);
        d_search.run(user.ranks, list_size, d_llrs.data(), user.list);
        weigh(j, damping);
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

        const float beyond = parities * M_LN2 - list.unreached -
                             log_total_likelihood(d_llrs.data(), parities);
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
        d_fit.add_row(d_residual, j, user.row.data(), 1);
        std::copy_n(&user.list.rows[user.best * d_code->words()], d_code->words(),
                    user.row.data());
        d_fit.add_row(d_residual, j, user.row.data(), -1);
        return true;
    }

    void keep_if_closest()
    {
        const float parity = d_fit.energy(d_residual);
        float distance = parity;
        for (int j : d_order)
            distance += d_users[j].cost;
        if (distance < d_closest) {
            d_closest = distance;
            d_closest_parity = parity;
            for (int j : d_order)
                d_users[j].closest_flips = d_users[j].flips;
        }
    }

    // Sweeps over the users until their choices stand still.
    void converge(const attempt& plan)
    {
        for (int sweep = 0, still = 0; sweep < max_sweeps; sweep++) {
            bool changed = false;
            float doubt = 0;
            for (int j : d_order) {
                d_cancel.llrs(j, d_llrs.data());
                weigh(j, plan.damping);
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

    bool misfit() const { return d_fit.excess(d_closest_parity) > max_excess; }

    bool wants_more(const user_state& user, bool misfit) const
    {
        if (user.ranks.covered_by(user.list_size))
            return false;
        if (user.list_size < short_list)
            return user.unreached > settled_short || misfit || !d_options.early_exit;
        return (user.unreached > settled_long && !user.hopeless) || !d_options.early_exit;
    }

    // The more users are in doubt, the less the parity says of each, and the less a long
    // search can find. Shortening it then also bounds the time that a hopeless frame
    // takes.
    int longest_list(const attempt& plan, int wanting) const
    {
        const int cap = d_options.list_size;
        if (!d_options.early_exit)
            return cap;
        const int64_t share = int64_t(4) * cap / (int64_t(wanting) * wanting);
        return std::min<int64_t>(
            { cap, plan.longest_list, std::max<int64_t>(share, 2 * short_list) });
    }

    // Searches further where that may help. False when it is time to stop.
    bool grow(const attempt& plan)
    {
        const auto wanting = [&, misfit = misfit()](int j) {
            return wants_more(d_users[j], misfit);
        };
        const int count = std::count_if(d_order.begin(), d_order.end(), wanting);
        if (count == 0)
            return false;
        const int longest = longest_list(plan, count);
        bool grown = false;
        for (int j : d_order)
            if (wanting(j) && d_users[j].list_size < longest) {
                d_cancel.llrs(j, d_llrs.data());
                search(j, std::min(d_users[j].list_size * growth, longest), plan.damping);
                grown = true;
            }
        return grown;
    }

    // How far the attempts back a user's closest candidate. Where several users are wrong
    // together, each fits well given the others, and only their wavering shows it.
    float agreement(const user_state& user) const
    {
        float sum = 0;
        for (int n = 0; n < d_attempts; n++)
            if (const auto [flips, doubt] = user.endings[n];
                flips == user.closest_flips && doubt < 1)
                sum += 1 - doubt;
        return sum / d_attempts;
    }

    bool satisfied() const
    {
        return !misfit() && std::all_of(d_order.begin(), d_order.end(), [&](int j) {
            const user_state& user = d_users[j];
            return user.unreached <= settled_long && user.doubt <= sure_enough &&
                   user.flips == user.closest_flips;
        });
    }

    code::sptr d_code;
    mud_options d_options;
    fit d_fit;
    flip_search d_search;
    soft_cancel d_cancel;
    std::vector<user_state> d_users;
    std::vector<int> d_order; // the users that are present, in the order of a sweep
    planes d_residual;
    float d_closest = 0,
          d_closest_parity = 0; // the best distance so far, and its parity part
    int d_effort = 0, d_attempts = 0;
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
