// SPDX-License-Identifier: GPL-3.0-or-later
/*
 * The first pass for a slotted code: SC for all slots at once, and a list for the few
 * slots that the shared parities contradict.
 *
 * A slot's word leads all other codewords by some nats, or by none as far as is known.
 * Another payload has an unrelated parity row, so the log odds against the payload are
 *
 *     -lead + ln(likelihood of a random row / likelihood of its own row)
 *
 * With the default code at 4 dB, the second term is -24 +- 6 for the right payload, and
 * 36 +- 8 for a wrong one. The user with the highest odds is decoded again by SCL.
 */

#include "kernels/base/packed.h"
#include "kernels/base/signs.h"
#include "kernels/mud/joint/candidates.h"
#include "kernels/mud/scl/parallel_sc.h"
#include "kernels/mud/shortcut.h"

#include <cmath>

namespace gr::paffma {

namespace {

// A payload from a list is confirmed under these log odds. By Markov's inequality a wrong
// one gets there with a probability under e^-9, and only if the list has missed the
// truth.
constexpr float confirmed = -9;
// SC is wrong some fifty times as often as that, so its words need this many nats more.
constexpr float sc_handicap = 4;
// One vector of paths, and then one longer list for a slot that it leaves in doubt.
constexpr int list_sizes[] = { 8, 32 };

class slot_pass final : public first_pass
{
public:
    slot_pass(code::sptr code, int list_size)
        : d_code(code),
          d_sc(code),
          d_source(make_slot_search(code, std::min(list_size, list_sizes[1]))),
          d_list(d_source->key_words(), code->words()),
          d_costs(code->users()),
          d_leads(code->users()),
          d_odds(code->users()),
          d_searches(code->users()),
          d_flip_costs(64 * code->words()),
          d_toggles(candidates::capacity * code->words())
    {
        d_hard.row.resize(code->words());
    }

    // On a hopeless frame it ends after two lists, where the decoder makes one for each
    // user.
    bool worth_trying(const received&) const override { return true; }

    bool decide(fit& frame, uint8_t* bits, float* doubts) override
    {
        d_sc.decode(frame.llrs(0), d_code->slot_bits(1).first, bits, d_costs.data(),
                    d_leads.data());
        for (int j = 0; j < d_code->users(); j++) {
            d_searches[j] = 0;
            if (frame.present(j))
                continue;
            std::fill_n(bits + j * d_code->bits(), d_code->bits(), 0);
            d_leads[j] = INFINITY;
        }
        d_distance = frame.parity_distance(bits);
        for (int j = weigh_all(frame); d_odds[j] > confirmed; j = weigh_all(frame))
            // A slot that no list brings to even odds ends the pass before any other.
            do
                if (!search(frame, j, bits + j * d_code->bits()))
                    return false;
            while (odds_against(frame, j) > 0);
        for (int j = 0; j < d_code->users(); j++)
            doubts[j] = d_odds[j] > -negligible ? std::exp(d_odds[j]) : 0;
        return frame.fits(d_distance) && frame.slots_fit(d_costs.data());
    }

private:
    float odds_against(fit& frame, int j) const
    {
        const float odds = (d_searches[j] ? 0 : sc_handicap) - std::max(d_leads[j], 0.f);
        if (d_leads[j] >= negligible)
            return odds;
        // Whatever a wrong user leaves behind is more noise for the others.
        return odds + frame.random_row_odds(j, frame.noise_factor(d_distance));
    }

    // Fills d_odds, and gives the user with the highest.
    int weigh_all(fit& frame)
    {
        for (int j = 0; j < d_code->users(); j++)
            d_odds[j] = odds_against(frame, j);
        return std::max_element(d_odds.begin(), d_odds.end()) - d_odds.begin();
    }

    // Gives a user the best payload of its next longer list. False if there is none.
    bool search(fit& frame, int j, uint8_t* bits)
    {
        const int round = d_searches[j]++, words = d_code->words();
        if (round == int(std::size(list_sizes)))
            return false;
        frame.flip_costs(frame.residual(), j, frame.row(j),
                         frame.noise_factor(d_distance), d_flip_costs.data());
        d_source->load(j, frame.llrs(j), bits, d_hard);
        // A list this short is kept whole, so its source does not read the parity's LLRs.
        d_source->search(j, std::min(list_sizes[round], d_source->longest_list()),
                         nullptr, d_list);

        for (int c = 0; c < d_list.size; c++)
            xor_of(d_toggles.data() + c * words, d_list.rows.data() + c * words,
                   frame.row(j), words);
        float penalties[candidates::capacity];
        masked_sums(d_flip_costs.data(), d_toggles.data(), words, d_list.size, penalties);
        for (int c = 0; c < d_list.size; c++)
            penalties[c] += d_list.costs[c];
        const int best = std::min_element(penalties, penalties + d_list.size) - penalties;

        float rival = -d_list.unreached;
        for (int c = 0; c < d_list.size; c++)
            rival = c == best ? rival : std::min(rival, d_list.costs[c]);
        d_costs[j] = d_list.costs[best];
        d_leads[j] = rival - d_costs[j];
        d_source->apply(j, &d_list.keys[best * d_source->key_words()], bits);
        d_distance = frame.toggle(j, d_toggles.data() + best * words);
        return true;
    }

    const code::sptr d_code;
    parallel_sc d_sc;
    const std::unique_ptr<list_source> d_source;
    candidate d_hard;
    candidates d_list;
    std::vector<float> d_costs, d_leads, d_odds;
    std::vector<int> d_searches; // each user's so far
    std::vector<float> d_flip_costs;
    std::vector<uint64_t> d_toggles;
    float d_distance = 0; // of the parity section
};

} // namespace

std::unique_ptr<first_pass> make_slot_pass(code::sptr code, int list_size)
{
    return std::make_unique<slot_pass>(std::move(code), list_size);
}

} // namespace gr::paffma
