// SPDX-License-Identifier: GPL-3.0-or-later
/*
 * The joint decoder: a short list of payloads for each user, from its own slot, and
 * message passing between the users over the parity section that they share.
 *
 * The payloads that a user's search has not reached stay in its softmax as one more
 * hypothesis, with a random parity row. A user whose true payload is not listed yet
 * therefore misleads nobody, and the weight of that hypothesis says whose list must grow.
 */

#include "kernels/base/signs.h"
#include "kernels/mud/fit.h"
#include "kernels/mud/joint/candidates.h"
#include "kernels/mud/joint/list_math.h"
#include "kernels/mud/joint/pair_search.h"
#include "kernels/mud/joint/soft_cancel.h"
#include "kernels/mud/limits.h"

#include <cmath>

namespace gr::paffma {

namespace {

// List sizes here are those of flips. A source whose payloads take more work gets shorter
// lists in proportion, but none under one vector of paths.
constexpr int shortest_list = 8;
constexpr int growth = 4;
// The very first list is shorter for a user with little doubt.
constexpr float doublings_per_nat = 1.2f;
constexpr int max_sweeps = 8; // between one growth of the lists and the next

// Message passing can lock into a wrong answer for several users at once. A frame that
// is still in doubt is therefore decoded afresh, in another order and with longer lists.
struct attempt {
    int first_list, longest_list;
    float damping; // the share of a user's old means that an update keeps
};
constexpr attempt attempts[] = { { 64, 1 << 11, 0.1f },
                                 { 64, 1 << 15, 0.25f },
                                 { 64, max_joint_list, 0.25f },
                                 { 64, 1 << 12, 0.5f } };
constexpr int attempt_count = std::size(attempts);

// Lists under this size are cheap enough to grow all round, or for a hopeless user.
constexpr int short_list = 1 << 11;
// A payload may be this likely to be beyond its list without asking for a new attempt.
constexpr float settled_list = 1e-3f;
// Doubts below which one still sweep ends the sweeps, and one attempt the frame.
constexpr float sure = 1e-3f, sure_enough = 0.02f;
// In the first attempt, a user with less doubt than this sits out the sweeps.
constexpr float decided = 1e-6f;
// A residual this many deviations above the noise asks for longer lists all round.
constexpr float max_excess = 3;
// From this many deviations on, pairs of users are tried, and changed so many times.
constexpr float pair_excess = 1;
constexpr int max_pair_steps = 3;
// An unsettled frame with a residual this many deviations above the noise may hold
// several users that are wrong together and sure of it. Each then has this much doubt.
constexpr float locked_excess = 2.3f, locked_doubt = 0.03f;
// Users under this share of the mean power are too weak to mislead the others.
constexpr float weak_share = 0.6f;
// Candidates this many nats behind are left out of the means. The first means are rough.
constexpr float negligible = 11, negligible_at_first = 5;
// Nats by which a doubt must exceed the parity's capacity before it is given up.
constexpr float hopeless_margin = 4;

struct user_state {
    user_state(int key_words, int row_words) : list(key_words, row_words)
    {
        current.key.resize(key_words);
        current.row.resize(row_words);
        closest = current;
        for (ending& end : endings)
            end.key = current.key;
    }

    candidates list;
    int list_size = 0;
    int best = 0;        // in list
    float unreached = 0; // the probability that the payload is beyond the list
    float doubt = 0;     // the probability that it is not the best candidate
    bool decided = false, hopeless = false;

    candidate current; // what the rebuilt signal holds
    candidate closest; // what the closest signal so far held
    struct ending {
        std::vector<uint64_t> key;
        float doubt = 0;
    } endings[attempt_count];
};

class joint final : public mud
{
public:
    joint(code::sptr code, const mud_options& options)
        : d_code(code),
          d_options(options),
          d_fit(code),
          d_source(code->is_slotted() ? make_slot_search(code, options.list_size)
                                      : make_flip_search(code)),
          d_key_words(d_source->key_words()),
          d_work(d_source->work_per_payload()),
          d_longest(std::min(options.list_size, d_source->longest_list())),
          d_cancel(*code),
          d_pairs(*code),
          d_users(code->users(), user_state(d_key_words, code->words())),
          d_residual(*code),
          d_llrs(64 * code->words() + 8),
          d_dissent(d_llrs.size()),
          d_doubts(code->users())
    {
        d_order.reserve(code->users());
    }

    void decode(const received& frame, decision& result) override
    {
        d_fit.load(frame);
        d_cap = frame.list_cap > 0 ? frame.list_cap : d_longest;
        decide_hard(result.bits);
        bool settled = false;
        for (d_attempts = 0; d_attempts < attempt_count && !settled && !d_cut_short;) {
            if (d_attempts == 1 && d_options.early_exit && !worth_retrying())
                break;
            attempt_once();
            settled = satisfied();
        }
        const bool paired = worth_changing_pairs();
        if (paired)
            change_pairs();
        for (int j : d_order)
            d_source->apply(j, d_users[j].closest.key.data(),
                            &result.bits[j * d_code->bits()]);
        const float distance = d_fit.polish(result.bits.data());
        result.effort = d_effort;
        result.cut_short = d_cut_short;
        if (!d_options.assess)
            return d_fit.check(result, distance);
        const bool locked = !settled && may_be_locked();
        for (int j : d_order) {
            const float alone = settled ? d_users[j].doubt : 1 - agreement(d_users[j]);
            const float odds = paired ? d_pairs.odds(j) : 0;
            d_doubts[j] = std::max(alone, odds / (1 + odds));
            if (locked)
                d_doubts[j] = std::max(
                    d_doubts[j], locked_doubt * std::min(d_source->entropy(j), 1.f));
        }
        d_fit.assess(result, d_doubts.data());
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
            d_source->load(j, d_fit.llrs(j), &bits[j * d_code->bits()], user.current);
            std::fill(user.current.key.begin(), user.current.key.end(), 0);
            user.hopeless = false;
            d_fit.add_row(d_residual, j, user.current.row.data(), -1);
        }
        d_closest = INFINITY;
        keep_if_closest();
        d_effort = 0;
        d_cut_short = false;
    }

    void attempt_once()
    {
        const attempt& plan = attempts[d_attempts];
        start(plan);
        do
            converge(plan);
        while (grow(plan));
        for (int j : d_order) {
            user_state& user = d_users[j];
            user.endings[d_attempts].key = user.current.key;
            user.endings[d_attempts].doubt = user.doubt;
        }
        d_attempts++;
        std::reverse(d_order.begin(), d_order.end());
        std::rotate(d_order.begin(), d_order.begin() + d_order.size() / 3, d_order.end());
    }

    // No search can resolve more doubt than the parity section has capacity for. Marks
    // the users of whom that is true, and gives false if it is true of the frame.
    bool worth_retrying()
    {
        const auto beyond = [](float entropy, float energy, float degrees) {
            const float capacity =
                degrees > 0 ? std::log1p(2 * energy / degrees) * degrees / 2 : 0;
            return entropy > capacity + hopeless_margin;
        };
        const float degrees = d_fit.degrees_of_freedom();
        const float own_degrees = degrees * d_fit.axes() / d_fit.dimensions();
        float entropy = 0, energy = 0;
        bool anyone = !d_code->is_slotted();
        for (int j : d_order) {
            const float own_entropy = d_source->entropy(j);
            d_users[j].hopeless =
                beyond(own_entropy, d_fit.parity_energy(j), own_degrees);
            // The other slots can be decoded without a hopeless one.
            entropy += d_code->is_slotted() && d_users[j].hopeless ? 0 : own_entropy;
            anyone |= !d_users[j].hopeless && !satisfied(d_users[j]);
            energy += d_fit.parity_energy(j);
        }
        return anyone && !beyond(entropy, energy, degrees);
    }

    //! This source's equal of a list of so many flips.
    int scaled(int64_t flips) const
    {
        return std::min<int64_t>(std::max<int64_t>(flips / d_work, shortest_list),
                                 d_longest);
    }

    // Makes each user's first list, and sets its means from their costs alone.
    void start(const attempt& plan)
    {
        std::fill(d_llrs.begin(), d_llrs.end(), 0);
        d_cancel.start(d_fit);
        for (int j : d_order) {
            int size = std::min(scaled(plan.first_list), d_cap);
            if (d_attempts == 0 && size > shortest_list) {
                const int doublings = doublings_per_nat * d_source->entropy(j);
                size = std::min(size, shortest_list << std::min(doublings, 8));
            }
            search(j, size, 0, true);
        }
    }

    void search(int j, int list_size, float damping, bool first)
    {
        user_state& user = d_users[j];
        user.list_size = list_size;
        d_effort = std::max(d_effort, list_size);
        d_source->search(j, list_size, d_llrs.data(), user.list);
        weigh(j, damping, first);
    }

    // Takes the softmax of a user's candidates under d_llrs, and updates its means.
    void weigh(int j, float damping, bool llrs_are_zero)
    {
        user_state& user = d_users[j];
        const candidates& list = user.list;
        const int words = d_code->words(), parities = d_code->parities();
        float penalties[candidates::capacity] = {};
        float beyond = -list.unreached;
        if (!llrs_are_zero) {
            masked_sums(d_llrs.data(), list.rows.data(), words, list.size, penalties);
            beyond += parities * M_LN2 - log_total_likelihood(d_llrs.data(), parities);
        }
        for (int c = 0; c < list.size; c++)
            penalties[c] += list.costs[c];
        const float lowest = least(penalties, list.size);
        user.best = std::find(penalties, penalties + list.size - 1, lowest) - penalties;
        penalties[user.best] = INFINITY;

        const float offset = std::min(lowest, beyond);
        const uint64_t* best_row = list.rows.data() + user.best * words;
        const float rivals = weigh_rows(
            penalties, offset, llrs_are_zero ? negligible_at_first : negligible,
            list.rows.data(), words, list.size, best_row, d_dissent.data());
        const float best = std::exp(std::max(offset - lowest, -40.f));
        const float unreached = std::exp(std::max(offset - beyond, -40.f));
        user.unreached = unreached / (best + rivals + unreached);
        user.doubt = (rivals + unreached) / (best + rivals + unreached);
        user.decided = d_attempts == 0 && user.doubt < decided;
        if (user.decided)
            d_cancel.decide(j, best_row);
        else
            d_cancel.update(j, d_llrs.data(),
                            { best_row, d_dissent.data(), best + rivals, unreached },
                            damping);
    }

    // Puts one of a user's candidates into the rebuilt signal, and says whether it is
    // new.
    bool adopt(int j, int index)
    {
        const user_state& user = d_users[j];
        candidate& current = d_users[j].current;
        const uint64_t* key = &user.list.keys[index * d_key_words];
        if (std::equal(key, key + d_key_words, current.key.begin(), std::equal_to<>()))
            return false;
        const int words = d_code->words();
        std::copy_n(key, d_key_words, current.key.begin());
        current.cost = user.list.costs[index];
        d_fit.add_row(d_residual, j, current.row.data(), 1);
        std::copy_n(user.list.rows.begin() + index * words, words, current.row.begin());
        d_fit.add_row(d_residual, j, current.row.data(), -1);
        return true;
    }

    void keep_if_closest()
    {
        const float parity = d_fit.energy(d_residual);
        float distance = parity;
        for (int j : d_order)
            distance += d_users[j].current.cost;
        if (distance < d_closest) {
            d_closest = distance;
            d_closest_parity = parity;
            for (int j : d_order)
                d_users[j].closest = d_users[j].current;
        }
    }

    // Sweeps over the users until their choices stand still.
    void converge(const attempt& plan)
    {
        for (int sweep = 0, still = 0; sweep < max_sweeps; sweep++) {
            bool changed = false;
            float doubt = 0;
            for (int j : d_order) {
                if (!d_users[j].decided) {
                    d_cancel.llrs(j, d_llrs.data());
                    weigh(j, plan.damping, false);
                }
                changed |= adopt(j, d_users[j].best);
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

    bool wants_more(int j, bool if_short) const
    {
        const user_state& user = d_users[j];
        if (d_source->covered_by(j, user.list_size))
            return false;
        if (!d_options.early_exit)
            return true;
        const bool unsure = user.unreached > d_source->tolerance(user.list_size);
        return user.list_size < scaled(short_list) ? unsure || if_short
                                                   : unsure && !user.hopeless;
    }

    // The more users are in doubt, the less the parity says of each, and the less a long
    // search can find. Shortening it then also bounds the time of a hopeless frame.
    int longest_list(const attempt& plan, int wanting) const
    {
        if (!d_options.early_exit)
            return d_longest;
        if (d_code->is_slotted())
            wanting += std::count_if(d_order.begin(), d_order.end(),
                                     [&](int j) { return d_users[j].hopeless; });
        const int64_t crowding = int64_t(wanting) * wanting;
        const int64_t share = int64_t(4) * d_longest * d_work / crowding;
        // Slots seldom mislead each other, so a lone user need not wait for a new
        // attempt.
        const int64_t planned =
            plan.longest_list *
            (d_attempts == 0 ? std::max<int64_t>(d_work / crowding, 1) : 1);
        return scaled(std::min(planned, std::max<int64_t>(share, 2 * short_list)));
    }

    // Searches further where that may help. False when it is time to stop.
    bool grow(const attempt& plan)
    {
        d_cut_short = false;
        // A user in doubt explains a misfit, so the others wait for its list to grow.
        return grow_lists(plan, false) || (misfit() && grow_lists(plan, true));
    }

    bool grow_lists(const attempt& plan, bool all_short_ones)
    {
        const auto wanting = [&](int j) { return wants_more(j, all_short_ones); };
        const int count = std::count_if(d_order.begin(), d_order.end(), wanting);
        if (count == 0)
            return false;
        const int longest = longest_list(plan, count);
        bool grown = false;
        for (int j : d_order) {
            const int size = d_users[j].list_size;
            if (!wanting(j) || size >= longest)
                continue;
            if (size >= d_cap) {
                d_cut_short = true;
                continue;
            }
            d_cancel.llrs(j, d_llrs.data());
            search(j, std::min({ size * growth, longest, d_cap }), plan.damping, false);
            grown = true;
        }
        return grown;
    }

    // With taps, message passing takes a user's own echoes for noise, so it is checked.
    bool worth_changing_pairs() const
    {
        return d_fit.excess(d_closest_parity) > pair_excess ||
               (d_fit.dispersive() &&
                std::any_of(d_order.begin(), d_order.end(),
                            [&](int j) { return d_users[j].doubt > sure; }));
    }

    // From the closest signal on, changes two users at once for as long as that helps.
    void change_pairs()
    {
        d_residual = d_fit.parity();
        for (int j : d_order) {
            d_users[j].current = d_users[j].closest;
            d_fit.add_row(d_residual, j, d_users[j].current.row.data(), -1);
        }
        for (int step = 0;; step++) {
            d_pairs.start(d_fit, d_residual);
            for (int j : d_order)
                d_pairs.add(j, d_users[j].current, d_users[j].list);
            const auto [first, second] = d_pairs.run();
            if (!first || step == max_pair_steps)
                return;
            adopt(first->user, first->index);
            adopt(second->user, second->index);
            keep_if_closest();
        }
    }

    // Whether more is left of the parity than the hopeless and the weak users explain.
    bool may_be_locked() const
    {
        float mean = 0, distance = d_closest_parity;
        for (int j : d_order)
            mean += d_fit.parity_energy(j) / d_order.size();
        for (int j : d_order)
            if (const float energy = d_fit.parity_energy(j);
                d_users[j].hopeless || energy < weak_share * mean)
                distance -= 3 * energy;
        return d_fit.excess(distance) > locked_excess;
    }

    // How far the attempts back a user's closest candidate. Where several users are wrong
    // together, each fits well given the others, and only their wavering shows it.
    float agreement(const user_state& user) const
    {
        float sum = 0;
        for (int n = 0; n < d_attempts; n++)
            if (const auto& [key, doubt] = user.endings[n];
                key == user.closest.key && doubt < 1)
                sum += 1 - doubt;
        return sum / d_attempts;
    }

    bool satisfied(const user_state& user) const
    {
        return user.unreached <=
                   std::max(settled_list, d_source->tolerance(user.list_size)) &&
               user.doubt <= sure_enough && user.current.key == user.closest.key;
    }

    bool satisfied() const
    {
        return !misfit() && std::all_of(d_order.begin(), d_order.end(),
                                        [&](int j) { return satisfied(d_users[j]); });
    }

    const code::sptr d_code;
    const mud_options d_options;
    fit d_fit;
    const std::unique_ptr<list_source> d_source;
    const int d_key_words, d_work, d_longest;
    soft_cancel d_cancel;
    pair_search d_pairs;
    std::vector<user_state> d_users;
    std::vector<int> d_order; // the users that are present, in the order of a sweep
    planes d_residual;
    // The least distance so far, and its parity part.
    float d_closest = 0, d_closest_parity = 0;
    int d_cap = 0; // this frame's, on each list
    int d_effort = 0, d_attempts = 0;
    bool d_cut_short = false;
    std::vector<float> d_llrs, d_dissent, d_doubts;
};

} // namespace

std::unique_ptr<mud> make_joint(code::sptr code, const mud_options& options)
{
    check_decoder(decoder_kind::joint, *code, options.list_size);
    return std::make_unique<joint>(std::move(code), options);
}

} // namespace gr::paffma
