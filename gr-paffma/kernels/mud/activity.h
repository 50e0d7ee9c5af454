// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/mud.h"

/*
 * Activity detection, around any decoder. Each user sends in a frame with probability p,
 * and the receiver knows the gain that it would arrive with.
 *
 * A slot belongs to one user, so it alone gives the log odds that the user sent. With a
 * the size of a code bit where N0 = 1, and the bits taken as independent,
 *
 *     L = ln(p / (1 - p)) + sum over the slot of (ln cosh(LLR / 2) - a^2)
 *
 * This settles most users, but ignores the code and the shared section. The others are
 * settled by the maximum a posteriori (MAP) rule over an active set and its payloads,
 * which minimises
 *
 *     cost = |y - rebuilt signal|^2 + (users in the set) (K ln 2 - ln(p / (1 - p)))
 *
 * The frame is decoded for the users with L > 0, and once more for each doubtful user
 * whose part in it may be wrong. The cheapest decision stands. So a user that is too weak
 * to show in its slot or to be decoded is reported absent.
 */

namespace gr::paffma {

/*!
 * \brief \p decoder, made to decide which users sent. It always fills in `present`.
 *
 * A user of gain zero is known to be absent.
 * \throws std::invalid_argument unless \p activity, which is p, is above 0 and at most 1.
 */
std::unique_ptr<mud>
with_activity_detection(std::unique_ptr<mud> decoder, code::sptr code, double activity);

} // namespace gr::paffma
