// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"
#include "kernels/mud/scl/list.h"

// Fits the plain list decoder to an EP code. The detector itself is make_scl() in mud.h.

namespace gr::paffma {

//! The LLR of a shortened column: above any sum of real ones.
constexpr float shortened_llr = 1e20f;

//! A list decoder of the code's polar code, with the CRC as its checks.
scl_list make_list(const code& code, int max_paths);

//! Moves a frame's LLRs from transmit order to the order of the Kronecker matrix's
//! columns.
void to_natural_order(const code& code, const float* sent, float* natural);

} // namespace gr::paffma
