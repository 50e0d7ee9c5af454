// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/shortcut/false_moves.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mud/shortcut/false_moves.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

// Compiled for each vector path, since those have an instruction that counts bits.
HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

template <int FixedWords>
HWY_INLINE int next_close_in(const flip_sets& sets,
                             const float* penalties,
                             const uint64_t* other,
                             int any_words,
                             float for_each_shared,
                             float limit,
                             int set)
{
    const int words = FixedWords ? FixedWords : any_words, size = sets.size();
    const uint64_t* toggles = sets.toggles(0);
    for (; set < size; set++) {
        int shared = 0;
        for (int w = 0; w < words; w++)
            shared += hwy::PopCount(other[w] & toggles[set * words + w]);
        if (HWY_UNLIKELY(penalties[set] - for_each_shared * shared < limit))
            break;
    }
    return set;
}

//! From \p set on, the first whose penalty falls under \p limit by the toggles that it
//! shares with \p other, or else the number of sets.
int next_close(const flip_sets& sets,
               const float* penalties,
               const uint64_t* other,
               int words,
               float for_each_shared,
               float limit,
               int set)
{
    return words == 1 ? next_close_in<1>(sets, penalties, other, words, for_each_shared,
                                         limit, set)
                      : next_close_in<0>(sets, penalties, other, words, for_each_shared,
                                         limit, set);
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(next_close);

namespace {
// Beyond these, the check would take longer than the decoder: the ways back for each user
// on average, and the pairs that are weighed exactly for one user.
constexpr int undoings_per_user = 2, spare_undoings = 16, max_exact_pairs = 16;

float step_of(const fit& frame, int user)
{
    return 2 * std::sqrt(frame.parity_bit_energy(user));
}
} // namespace

false_moves::false_moves(const code& code, float margin)
    : d_words(code.words()),
      d_capacity(undoings_per_user * code.users() + spare_undoings),
      d_margin(margin),
      d_toggles(d_capacity * d_words),
      d_residual(code)
{
    d_undoings.reserve(d_capacity);
}

bool false_moves::add(const fit& frame,
                      int user,
                      const flip_sets& sets,
                      const float* penalties)
{
    if (d_undoings.size() + sets.returning() > d_capacity)
        return false;
    std::copy_n(sets.toggles(1), sets.returning() * d_words,
                d_toggles.begin() + d_undoings.size() * d_words);
    for (int set = 1; set <= sets.returning(); set++)
        d_undoings.push_back(
            { user, sets.costs()[set], penalties[set], step_of(frame, user) });
    return true;
}

bool false_moves::all_lose(const fit& frame,
                           int user,
                           const flip_sets& sets,
                           const float* penalties)
{
    if (d_undoings.empty())
        return true;
    const auto next = HWY_DYNAMIC_DISPATCH(next_close);
    const float step = step_of(frame, user);
    int exact_pairs = 0;
    for (size_t i = 0; i < d_undoings.size(); i++) {
        const undoing& back = d_undoings[i];
        const uint64_t* toggles = &d_toggles[i * d_words];
        for (int set = 1; back.user != user; set++) {
            set = next(sets, penalties, toggles, d_words, 2 * step * back.step,
                       d_margin - back.penalty, set);
            if (set >= sets.size())
                break;
            d_residual = frame.residual();
            frame.try_toggle(d_residual, back.user, toggles);
            frame.try_toggle(d_residual, user, sets.toggles(set));
            const float parity =
                frame.energy(d_residual) - frame.energy(frame.residual());
            if (back.cost + sets.costs()[set] + parity < d_margin ||
                ++exact_pairs > max_exact_pairs)
                return false;
        }
    }
    return true;
}

} // namespace gr::paffma
#endif
