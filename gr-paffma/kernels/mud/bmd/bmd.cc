// SPDX-License-Identifier: GPL-3.0-or-later
/*
 * TopL-BMD (section V-B): list the likeliest flips of all users' hard decisions, and keep
 * the candidate whose rebuilt signal is closest to the received one.
 *
 * Nothing is encoded twice. A candidate is an earlier one plus one row of Q, and where
 * that row toggles a user's parity bit, the residual moves by twice that user's symbol.
 * Where a bit moves more than one sample, as with multipath, the user's signal is
 * rebuilt.
 */

#include "kernels/base/packed.h"
#include "kernels/base/require.h"
#include "kernels/base/signs.h"
#include "kernels/mud/bmd/top_l.h"
#include "kernels/mud/fit.h"
#include "kernels/mud/limits.h"

#include <hwy/aligned_allocator.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mud/bmd/bmd.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_masks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

/*
 * One plane of a candidate's residual, from its parent's: adds \p step where \p row has a
 * one, negated where the parent had \p toggled that bit already. Gives its distance.
 */
float derive_residual(const float* parent,
                      const float* step,
                      const uint64_t* row,
                      const uint64_t* toggled,
                      int words,
                      int norm,
                      float* child)
{
    const floats d;
    auto sum = hn::Zero(d);
    for (int first = 0; first < 64 * words; first += 8 * float_lanes) {
        float_vector v[8];
        for (int i = 0, r = first; i < 8; i++, r += float_lanes) {
            const auto change = hn::And(ones_at(row, r), hn::LoadU(d, step + r));
            v[i] = hn::LoadU(d, parent + r) +
                   (toggled ? signed_by(change, toggled, r) : change);
            hn::StoreU(v[i], d, child + r);
            v[i] = norm == 1 ? hn::Abs(v[i]) : v[i] * v[i];
        }
        sum = sum + ((v[0] + v[1]) + (v[2] + v[3])) + ((v[4] + v[5]) + (v[6] + v[7]));
    }
    return lane_sum(sum);
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(derive_residual);

namespace {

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
          d_trails(options.list_size),
          d_padded(64 * code->words()),
          d_plane(d_padded * options.list_size),
          d_residuals(hwy::AllocateAligned<float>(2 * d_plane)),
          d_toggled(code->words()),
          d_all(code->words(), ~uint64_t(0)),
          d_change(*code)
    {
        if (!d_residuals)
            throw std::bad_alloc();
        d_ranked.reserve(code->payload_bits());
    }

    void decode(const received& frame, decision& result) override
    {
        d_fit.load(frame);
        d_derive_residual = HWY_DYNAMIC_DISPATCH(derive_residual);
        decide_hard(result.bits);
        const int best = search(list_limit(d_options, frame), result.cut_short);
        for (int i = best; i > 0; i = d_search[i].parent)
            result.bits[d_search.position(d_search[i])] ^= 1;
        result.effort = d_search.size() - result.cut_short;
        if (d_options.assess)
            d_fit.assess(result);
        else
            result.fits = d_fit.fits(parity_energy(best));
    }

private:
    struct flip {
        const uint64_t* row;
        const planes* step;
        uint64_t mark; // its user's bit in a trail
        int user;
        float absolute;
    };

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
        for (int j = 0; j < users && d_fit.memoryless(); j++) {
            d_steps[j].clear();
            d_fit.add_row(d_steps[j], j, d_fit.row(j), 2);
        }
    }

    // The index of the closest candidate.
    int search(int limit, bool& cut_short)
    {
        // No rival can win once its flips alone cost more than the best candidate's
        // squared distance, less the least that noise leaves.
        const float least_noise = d_fit.noise_distance(-4);
        float closest = INFINITY, give_up = INFINITY;
        int best = 0;
        cut_short = false;
        d_ranked.clear();
        for (d_search.start(d_costs.data()); d_search.next();) {
            const int index = d_search.size() - 1;
            const float cost = d_search[index].cost;
            if (cost > give_up)
                break;
            if ((cut_short = index == limit))
                break;
            const float distance = index ? derive(index) : derive_first();
            if (distance < closest) {
                closest = distance;
                best = index;
                if (d_options.early_exit)
                    give_up = cost + parity_energy(index) - least_noise;
            }
        }
        return best;
    }

    float* residual(int index, int plane)
    {
        return &d_residuals[plane * d_plane + index * d_padded];
    }

    float parity_energy(int index)
    {
        float sum = 0;
        for (int plane = 0; plane < d_fit.dimensions(); plane++)
            sum += energy(residual(index, plane), d_code->words());
        return sum;
    }

    // Each derive function stores a candidate's residual and gives its distance.
    float derive_first()
    {
        std::fill(d_toggled.begin(), d_toggled.end(), 0);
        std::copy_n(d_fit.residual().re.data(), d_padded, residual(0, 0));
        std::copy_n(d_fit.residual().im.data(), d_padded, residual(0, 1));
        return derive_planes(0, 0, d_change, d_toggled.data(), nullptr);
    }

    float derive(int index)
    {
        const top_l::subset& flips = d_search[index];
        if (flips.last == int(d_ranked.size())) // ranks first appear in their order
            add_rank(d_search.position(flips));
        const flip& last = d_ranked[flips.last];
        const trail& before = d_trails[flips.parent];
        const float absolute = before.absolute + last.absolute;
        d_trails[index] = { before.users | last.mark, absolute };
        const float in_slots = d_options.norm == 1 ? absolute : flips.cost;

        if (!d_fit.memoryless()) {
            rebuild_change(flips.parent, last);
            return in_slots +
                   derive_planes(index, flips.parent, d_change, d_all.data(), nullptr);
        }
        const uint64_t* toggled =
            before.users & last.mark ? toggled_in(flips.parent, last.user) : nullptr;
        return in_slots +
               derive_planes(index, flips.parent, *last.step, last.row, toggled);
    }

    void add_rank(int ep)
    {
        const int user = ep / d_code->bits();
        d_ranked.push_back({ d_code->row(ep), &d_steps[user], uint64_t(1) << user % 64,
                             user, absolute_cost(ep, user) });
    }

    // What a flip adds to the L1 distance: |y + a| - |y - a| for y > 0, with LLR = 4ay.
    float absolute_cost(int ep, int user) const
    {
        float a = d_fit.information_amplitude(user);
        if (const float* precision = d_fit.slot_precision(user))
            a *= std::sqrt(precision[ep - user * d_code->bits()]);
        return a > 0 ? 2 * std::min(std::abs(d_costs[ep]) / (4 * a), a) : 0;
    }

    // Sets d_change to what one more flip adds to a candidate's residual.
    void rebuild_change(int index, const flip& added)
    {
        const int user = added.user;
        uint64_t* row = toggled_in(index, user);
        xor_into(row, d_fit.row(user), d_code->words());
        d_change.clear();
        d_fit.add_row(d_change, user, row, 1);
        xor_into(row, added.row, d_code->words());
        d_fit.add_row(d_change, user, row, -1);
    }

    float derive_planes(int index,
                        int parent,
                        const planes& step,
                        const uint64_t* row,
                        const uint64_t* toggled)
    {
        const auto derive_plane = [&](int plane, const std::vector<float>& change) {
            return d_derive_residual(residual(parent, plane), change.data(), row, toggled,
                                     d_padded / 64, d_options.norm,
                                     residual(index, plane));
        };
        const float distance = derive_plane(0, step.re);
        return d_fit.dimensions() == 1 ? distance : distance + derive_plane(1, step.im);
    }

    // The parity bits of one user that a candidate toggles.
    uint64_t* toggled_in(int index, int user)
    {
        std::fill(d_toggled.begin(), d_toggled.end(), 0);
        for (; index > 0; index = d_search[index].parent)
            if (const flip& one = d_ranked[d_search[index].last]; one.user == user)
                xor_into(d_toggled.data(), one.row, d_code->words());
        return d_toggled.data();
    }

    struct trail {
        uint64_t users = 0; // whose bits a candidate flips, modulo 64
        float absolute = 0; // what those flips add to the L1 distance
    };

    code::sptr d_code;
    mud_options d_options;
    fit d_fit;
    top_l d_search;
    std::vector<flip> d_ranked; // as far down the ranking as the search has come
    std::vector<float> d_costs;
    std::vector<planes> d_steps; // twice each user's hard-decided parity signal
    std::vector<trail> d_trails;
    size_t d_padded, d_plane;
    // Left untouched until a search gets that far.
    hwy::AlignedFreeUniquePtr<float[]> d_residuals;
    std::vector<uint64_t> d_toggled, d_all;
    planes d_change;
    // Looked up once a frame: for each candidate, that would cost a twentieth of the
    // time.
    float (*d_derive_residual)(const float*,
                               const float*,
                               const uint64_t*,
                               const uint64_t*,
                               int,
                               int,
                               float*) = nullptr;
};

} // namespace

std::unique_ptr<mud> make_bmd(code::sptr code, const mud_options& options)
{
    check_decoder(decoder_kind::bmd, *code, options.list_size);
    require(options.norm == 1 || options.norm == 2, "TopL-BMD's norm must be 1 or 2");
    return std::make_unique<bmd>(std::move(code), options);
}

} // namespace gr::paffma
#endif
