// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"

namespace gr::paffma {

/*!
 * Whether a change of payload toggles about half of the shared parities, as in a random
 * Q. Designed slotted codes have one, but a user can give any. This tells sparse, banded
 * and low-rank ones, and refuses a random one about once in a billion rows.
 */
bool has_random_rows(const code& code);

} // namespace gr::paffma
