// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/fit.h"
#include "kernels/mud/shortcut/flip_sets.h"

namespace gr::paffma {

/*!
 * \brief Checks that no flip of one user merely hides an error of another.
 *
 * Two users' flips can cancel in the parity section. Undoing the false one then loses,
 * and so does correcting the error, but both together win. If a rival alone moves the
 * signal by d and has the penalty p, a pair has p1 + p2 + 2 Re(d1' d2). They cancel only
 * in the n parity bits that both toggle, so with a the size of the step that one toggle
 * makes, a pair needs its exact penalty only if
 *
 *     p1 + p2 - 2 a1 a2 n < margin
 */
class false_moves
{
public:
    false_moves(const code& code, float margin);

    void clear() { d_undoings.clear(); }
    //! Takes in those of a user's \p sets that lead back towards its hard decisions.
    //! There is one of \p penalties for each set. False if there are too many.
    bool add(const fit& frame, int user, const flip_sets& sets, const float* penalties);
    //! Whether each of a user's \p sets loses by the margin together with each of those.
    bool
    all_lose(const fit& frame, int user, const flip_sets& sets, const float* penalties);

private:
    struct undoing {
        int user;
        float cost, penalty, step;
    };

    const int d_words;
    const size_t d_capacity;
    const float d_margin;
    std::vector<undoing> d_undoings;
    std::vector<uint64_t> d_toggles;
    planes d_residual;
};

} // namespace gr::paffma
