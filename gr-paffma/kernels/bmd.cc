// SPDX-License-Identifier: GPL-3.0-or-later
/*
 * TopL-BMD (section V-B): list the likeliest flips of all users' hard decisions, and keep
 * the candidate whose rebuilt signal is closest to the received one.
 *
 * Nothing is encoded twice. A candidate differs from the hard decision by a few rows of
 * Q, and where those rows toggle a user's parity bit, the residual moves by twice that
 * user's symbol.
 */

#include "kernels/fit.h"
#include "kernels/packed.h"
#include "kernels/require.h"
#include "kernels/top_l.h"

#include <algorithm>
#include <cmath>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/bmd.cc"
#include <hwy/foreach_target.h>

#include "kernels/vector_masks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

/*
 * The distance (L1 or squared L2) of one plane of the residual, after adding steps[c]
 * where the packed row toggles[c] has a one, for each of the \p count changes.
 */
float changed_distance(const float* residual,
                       const float* const* steps,
                       const uint64_t* const* toggles,
                       int count,
                       int words,
                       int norm)
{
    const floats d;
    constexpr int vectors = 8;
    auto sum = hn::Zero(d);
    for (int first = 0; first < 64 * words; first += vectors * float_lanes) {
        float_vector v[vectors];
        for (int i = 0; i < vectors; i++)
            v[i] = hn::LoadU(d, residual + first + i * float_lanes);
        for (int c = 0; c < count; c++)
            for (int i = 0; i < vectors; i++) {
                const int r = first + i * float_lanes;
                v[i] = v[i] + hn::And(ones_at(toggles[c], r), hn::LoadU(d, steps[c] + r));
            }
        for (int i = 0; i < vectors; i++)
            v[i] = norm == 1 ? hn::Abs(v[i]) : v[i] * v[i];
        sum = sum + ((v[0] + v[1]) + (v[2] + v[3])) + ((v[4] + v[5]) + (v[6] + v[7]));
    }
    return lane_sum(sum);
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(changed_distance);

namespace {

constexpr int max_list_size = 1 << 20;
// Every subset of a candidate's flips comes before it, so it has at most log2(L) of them.
constexpr int max_flips = 21;

class bmd final : public mud
{
public:
    bmd(code::sptr code, const mud_options& options)
        : d_code(code),
          d_options(options),
          d_fit(code),
          d_search(code->payload_bits(), options.list_size),
          d_costs(code->payload_bits()),
          d_steps(code->users(), planes(*code)),
          d_merged(max_flips * code->words())
    {
        for (int ep = 0; ep < code->payload_bits(); ep++)
            d_owner.push_back(ep / code->bits());
    }

    void decode(const received& frame, decision& result) override
    {
        d_fit.load(frame);
        decide_hard(result.bits);
        const int best = search();
        for (int i = best; i > 0; i = d_search[i].parent)
            result.bits[d_search.position(d_search[i])] ^= 1;
        result.effort = d_search.size();
        if (d_options.assess)
            d_fit.assess(result);
    }

private:
    void decide_hard(std::vector<uint8_t>& bits)
    {
        const int users = d_code->users(), count = d_code->bits();
        for (int j = 0; j < users; j++) {
            const float* llrs = d_fit.llrs(j);
            std::transform(llrs, llrs + count, &bits[j * count],
                           [](float l) { return l < 0; });
            if (d_fit.present(j))
                std::copy_n(llrs, count, &d_costs[j * count]);
            else
                std::fill_n(&d_costs[j * count], count, INFINITY);
        }
        d_fit.parity_distance(bits.data());
        for (int j = 0; j < users; j++) {
            d_steps[j].clear();
            d_fit.add_row(d_steps[j], j, d_fit.row(j), 2);
        }
    }

    // The index of the closest candidate.
    int search()
    {
        // No rival can win once its flips alone cost more than the best candidate's
        // squared distance, less the least that noise leaves.
        const float least_noise = d_fit.noise_distance(-4);
        float closest = INFINITY, give_up = INFINITY;
        int best = 0;
        for (d_search.start(d_costs.data()); d_search.next();) {
            const int index = d_search.size() - 1;
            const float cost = d_search[index].cost;
            if (cost > give_up)
                break;
            const float information = gather_changes(index);
            const float distance = information + parity_distance(d_options.norm);
            if (distance < closest) {
                closest = distance;
                best = index;
                if (d_options.early_exit)
                    give_up = cost + parity_distance(2) - least_noise;
            }
        }
        return best;
    }

    // Groups a candidate's flips by user. Gives what they add to the information
    // distance.
    float gather_changes(int index)
    {
        const int words = d_code->words();
        float absolute = 0;
        d_changes = 0;
        for (int i = index; i > 0; i = d_search[i].parent) {
            const int ep = d_search.position(d_search[i]), user = d_owner[ep];
            const int c = std::find(d_users, d_users + d_changes, user) - d_users;
            if (c == d_changes) {
                d_users[d_changes++] = user;
                d_toggles[c] = d_code->row(ep);
                d_steps_re[c] = d_steps[user].re.data();
                d_steps_im[c] = d_steps[user].im.data();
            } else {
                xor_of(&d_merged[c * words], d_toggles[c], d_code->row(ep), words);
                d_toggles[c] = &d_merged[c * words];
            }
            // |y + a| - |y - a| for y > 0, where the LLR is 4ay.
            const float a = d_fit.information_amplitude(user);
            absolute += 2 * std::min(std::abs(d_costs[ep]) / (4 * a), a);
        }
        return d_options.norm == 1 ? absolute : d_search[index].cost;
    }

    float parity_distance(int norm) const
    {
        const auto of = [&](const std::vector<float>& plane, const float* const* steps) {
            return HWY_DYNAMIC_DISPATCH(changed_distance)(
                plane.data(), steps, d_toggles, d_changes, d_code->words(), norm);
        };
        const float real = of(d_fit.residual().re, d_steps_re);
        return d_fit.dimensions() == 1 ? real
                                       : real + of(d_fit.residual().im, d_steps_im);
    }

    code::sptr d_code;
    mud_options d_options;
    fit d_fit;
    top_l d_search;
    std::vector<int> d_owner;
    std::vector<float> d_costs;
    std::vector<planes> d_steps; // twice each user's hard-decided parity signal

    // The candidate at hand: the users that it changes, and how.
    int d_changes = 0;
    int d_users[max_flips];
    const uint64_t* d_toggles[max_flips];
    const float* d_steps_re[max_flips];
    const float* d_steps_im[max_flips];
    std::vector<uint64_t> d_merged;
};

} // namespace

std::unique_ptr<mud> make_bmd(code::sptr code, const mud_options& options)
{
    require(options.list_size >= 1 && options.list_size <= max_list_size,
            "TopL-BMD's list size must be from 1 to 1048576");
    require(options.norm == 1 || options.norm == 2, "TopL-BMD's norm must be 1 or 2");
    return std::make_unique<bmd>(std::move(code), options);
}

} // namespace gr::paffma
#endif
