// SPDX-License-Identifier: GPL-3.0-or-later
/*
 * The first pass for a slot of payload bits alone: hard decisions, and a few flips.
 *
 * Let f[r] be what toggling a user's parity bit r adds to the residual's energy. A rival
 * that flips a set of payload bits then adds
 *
 *     penalty = cost of the flips + sum of f[r] over the parity bits that they toggle
 *
 * to the frame's distance. No rival gains more in the parity section than
 *
 *     G = sum over all r of max(-f[r], 0)
 *
 * so only the sets that cost less than G need to be listed. Once the residual is noise, G
 * is some 5 to 10 nats and the lists are short. Until then G is large, and the pass
 * descends by cheap flips alone.
 *
 * That leaves the rivals that change several users. The likeliest, a false move with the
 * error that it hides, are checked one by one. All others are taken to give their users
 * random parity rows, so for each user their log odds are about
 *
 *     ln(weight of all flips of the frame, over that of the decision)
 *         + sum over r of ln((1 + exp(-f[r])) / 2)
 *
 * A short parity section cannot make that small, and leaves more frames to the decoder.
 */

#include "kernels/base/frame_loops.h"
#include "kernels/base/signs.h"
#include "kernels/mud/shortcut.h"
#include "kernels/mud/shortcut/false_moves.h"
#include "kernels/mud/shortcut/flip_sets.h"
#include "kernels/mud/shortcut/reach.h"

#include <cfloat>
#include <cmath>

namespace gr::paffma {

namespace {

// The bounds on a set's cost during the descent. A wrong hard decision has an |LLR| under
// the first in 19 cases of 20, and under the second nearly always.
constexpr float descent_bounds[] = { 5, 10 };
// The descent ends at a residual within this many standard deviations of that of noise.
constexpr float clean_excess = 2;
// The share of G that a rival is allowed for. It would gain more only by toggling nearly
// all bits with a negative f and none of the others, and the lists would be twice as
// long.
constexpr float attainable = 0.75f;
// The most that those log odds may be. They overstate, since they count the rivals that
// are listed as well. On codes of 8 to 32 parities, 98% of the wrong frames were above 3.
constexpr float max_unlisted_odds = 1;
// With taps, a penalty is taken to be off by at most this times sqrt(R) times a parity
// bit's energy. That is 4 standard deviations where adjacent symbols correlate by 0.5.
constexpr float max_tap_error = 8;
// Beyond this many sets for one user, or moves for each user, the decoder is faster.
constexpr int max_sets = 1024, max_moves = 2;

// A bit's weakness is exp(-Es/N0), Bhattacharyya's bound on its error rate. From about
// this sum over a user's bits on, the lists take as long as the joint decoder.
constexpr float max_weakness = 2.3f;
// Above this Es/N0, a bit's weakness adds nothing to speak of.
constexpr float strong_snr = 11;
// Half of the frames or more are within a decoder's reach where the weakness of all bits
// is this times ln(sets) / margin. With fewer, the pass would waste more than it saves.
constexpr float weakness_in_reach = 12;

class flip_pass final : public first_pass
{
public:
    flip_pass(code::sptr code, const reach& limits)
        : d_code(code),
          d_reach(limits),
          d_hard(code->users(), code->bits()),
          d_sets(code, max_sets),
          d_false_moves(*code, limits.margin()),
          d_marks(2 * code->slot_words()),
          d_flipped(code->users() * code->slot_words()),
          d_costs(code->users()),
          d_closest(code->users()),
          d_flip_costs(64 * code->words()),
          d_penalties(max_sets),
          d_trial(*code)
    {
    }

    bool worth_trying(const received& frame) const override
    {
        const float snr = d_code->slot_amplitude() * d_code->slot_amplitude() / frame.n0;
        const auto weakness_of = [&](float own) {
            return own < strong_snr ? d_code->bits() * std::exp(-own) : 0;
        };
        int present = frame.gains ? 0 : d_code->users();
        float weakness = present * weakness_of(snr), power = present;
        for (int j = 0; frame.gains && j < d_code->users(); j++)
            if (const float own = std::norm(frame.gains[j]); own > 0) {
                weakness += weakness_of(snr * own);
                power += own;
                present++;
            }
        if (weakness == 0)
            return true;
        const float log_sets = d_reach.log_sets(snr / d_code->pas() * power / present);
        return weakness <= max_weakness * present &&
               weakness * d_reach.margin() <= weakness_in_reach * std::max(log_sets, 1.f);
    }

    bool decide(fit& frame, uint8_t* bits, float* doubts) override
    {
        if (!take_hard_decisions(frame, bits))
            return frame.fits(d_distance);
        for (float bound : descent_bounds)
            if (!descend(bound))
                return false;
        const int moves = d_moves;
        if (!plausible() || !confirm() || (d_moves > moves && !plausible()))
            return false;
        for (int j = 0; j < d_code->users(); j++) {
            if (d_closest[j] < d_reach.margin())
                return false;
            doubts[j] = d_closest[j] < negligible ? std::exp(-d_closest[j]) : 0;
        }
        return true;
    }

private:
    enum outcome { stayed, moved, gave_up };

    // False if they leave no user in doubt.
    bool take_hard_decisions(fit& frame, uint8_t* bits)
    {
        d_frame = &frame;
        d_bits = bits;
        d_hard.take(frame.llrs(0), d_code->slot_bits(1).first);
        d_hard.unpack(d_code->bits(), bits);
        d_distance = frame.parity_distance(bits);
        bool doubt = false;
        for (int j = 0; j < d_code->users(); j++) {
            // An absent user's LLRs are zero, but its bits are known.
            if (!frame.present(j))
                d_hard.weakest[j] = INFINITY;
            doubt |= d_hard.weakest[j] < negligible;
        }
        if (!doubt)
            return false;
        d_moves = 0;
        d_cost = 0;
        std::fill(d_flipped.begin(), d_flipped.end(), 0);
        std::fill(d_costs.begin(), d_costs.end(), 0);
        std::fill(d_closest.begin(), d_closest.end(), INFINITY);
        return true;
    }

    // Visits in turn the users with a bit under `weak`, until none of them moves or the
    // distance has fallen to `enough`.
    template <class Visit>
    bool sweep(float weak, float enough, const Visit& visit)
    {
        const int users = d_code->users();
        for (int j = 0, still = 0; still < users && d_distance > enough;
             j = j + 1 < users ? j + 1 : 0) {
            const outcome result = d_hard.weakest[j] < weak ? visit(j) : stayed;
            if (result == gave_up)
                return false;
            still = result == moved ? 0 : still + 1;
        }
        return true;
    }

    bool descend(float bound)
    {
        return sweep(bound, d_frame->noise_distance(clean_excess), [&](int j) {
            // A move may have been wrong, so the way back is always on the list.
            if (!list(j, std::max(bound - d_costs[j], 1.f)))
                return gave_up;
            find_flip_costs(j);
            return take_best(j);
        });
    }

    // Weighs every rival that could win.
    bool confirm()
    {
        float doubt = 0; // ln of the weight of all flips, over that of the hard decisions
        for (int j = 0; j < d_code->users(); j++)
            if (d_hard.weakest[j] < d_reach.margin())
                doubt += rough_likelihood(d_frame->llrs(j), d_code->bits()).near_zero;
        const auto visit = [&](int j) {
            find_flip_costs(j);
            const auto [gain, near_zero] =
                rough_likelihood(d_flip_costs.data(), d_code->parities());
            const float random_row = gain + near_zero - d_code->parities() * float(M_LN2);
            if (doubt + d_cost + random_row > max_unlisted_odds)
                return gave_up;
            return weigh_rivals(
                j, std::clamp(attainable * gain, d_reach.margin(), negligible));
        };
        return collect_moves() && sweep(negligible, -1, visit);
    }

    outcome weigh_rivals(int j, float bound)
    {
        d_closest[j] = INFINITY;
        if (d_hard.weakest[j] >= bound && !has_moved(j))
            return stayed;
        const outcome result = list(j, bound) ? take_best(j) : gave_up;
        if (result == moved)
            return collect_moves() ? moved : gave_up;
        return result == stayed &&
                       d_false_moves.all_lose(*d_frame, j, d_sets, d_penalties.data())
                   ? stayed
                   : gave_up;
    }

    // Tells d_false_moves of every way back. False if there are too many.
    bool collect_moves()
    {
        d_false_moves.clear();
        for (int j = 0; j < d_code->users(); j++) {
            if (!has_moved(j))
                continue;
            if (!list(j, FLT_MIN))
                return false;
            find_flip_costs(j);
            find_penalties(j);
            if (!d_false_moves.add(*d_frame, j, d_sets, d_penalties.data()))
                return false;
        }
        return true;
    }

    uint64_t* flipped(int j) { return &d_flipped[j * d_code->slot_words()]; }

    bool has_moved(int j)
    {
        return std::any_of(flipped(j), flipped(j) + d_code->slot_words(),
                           [](uint64_t word) { return word != 0; });
    }

    bool list(int j, float bound)
    {
        return d_sets.list(j, d_frame->llrs(j), flipped(j), bound);
    }

    void find_flip_costs(int j)
    {
        d_frame->flip_costs(d_frame->residual(), j, d_frame->row(j), 1,
                            d_flip_costs.data());
    }

    // Fills d_penalties for the listed sets, and gives the least.
    float find_penalties(int j)
    {
        float* penalties = d_penalties.data();
        const int size = d_sets.size();
        masked_sums(d_flip_costs.data(), d_sets.toggles(1), d_code->words(), size - 1,
                    penalties + 1);
        float lowest = INFINITY;
        for (int set = 1; set < size; set++)
            lowest = std::min(lowest, penalties[set] += d_sets.costs()[set]);
        return d_frame->dispersive() ? measure_close_sets(j) : lowest;
    }

    // With taps, neighbouring toggles overlap, so their costs do not quite add up.
    float measure_close_sets(int j)
    {
        const float close = d_reach.margin() + max_tap_error *
                                                   std::sqrt(d_code->parities()) *
                                                   d_frame->parity_bit_energy(j);
        float lowest = INFINITY;
        for (int set = 1; set < d_sets.size(); set++) {
            if (d_penalties[set] < close) {
                d_trial = d_frame->residual();
                d_frame->try_toggle(d_trial, j, d_sets.toggles(set));
                d_penalties[set] =
                    d_sets.costs()[set] + d_frame->energy(d_trial) - d_distance;
            }
            lowest = std::min(lowest, d_penalties[set]);
        }
        return lowest;
    }

    // Moves a user to the best of its listed rivals, if that brings the frame closer.
    outcome take_best(int j)
    {
        const float lowest = d_closest[j] = find_penalties(j);
        if (lowest >= 0)
            return stayed;
        if (++d_moves > max_moves * d_code->users())
            return gave_up;

        const float* penalties = d_penalties.data();
        const int best =
            std::find(penalties + 1, penalties + d_sets.size(), lowest) - penalties;
        d_distance = d_frame->toggle(j, d_sets.toggles(best));
        d_costs[j] += d_sets.costs()[best];
        d_cost += d_sets.costs()[best];
        d_sets.for_each_flip(best, [&](int k) {
            d_bits[j * d_code->bits() + k] ^= 1;
            flipped(j)[k / 64] ^= uint64_t(1) << k % 64;
        });
        return moved;
    }

    // Whether the frame fits, with flips that the decoder would have reached as well.
    bool plausible()
    {
        if (!d_frame->fits(d_distance) || !d_reach.is_limited())
            return d_frame->fits(d_distance);
        float snr = INFINITY;
        for (int j = 0; j < d_code->users(); j++)
            if (d_frame->present(j))
                snr = std::min(snr, d_frame->parity_bit_energy(j));
        const float sets =
            count_flip_sets(*d_code, *d_frame, d_cost + d_reach.margin(), d_marks.data());
        return std::log(sets) <= d_reach.log_sets(snr);
    }

    const code::sptr d_code;
    const reach d_reach;
    hard_decisions d_hard;
    flip_sets d_sets;
    false_moves d_false_moves;
    std::vector<uint64_t> d_marks, d_flipped;
    std::vector<float> d_costs;   // of each user's flips so far
    std::vector<float> d_closest; // the least penalty of each user's rivals
    std::vector<float> d_flip_costs, d_penalties; // f, and one for each of d_sets
    planes d_trial;

    // Of the frame in hand.
    fit* d_frame = nullptr;
    uint8_t* d_bits = nullptr;
    float d_distance = 0; // of the parity section
    float d_cost = 0;     // of all flips so far
    int d_moves = 0;
};

} // namespace

std::unique_ptr<first_pass>
make_flip_pass(decoder_kind kind, code::sptr code, const mud_options& options)
{
    return std::make_unique<flip_pass>(code, reach(kind, *code, options));
}

} // namespace gr::paffma
