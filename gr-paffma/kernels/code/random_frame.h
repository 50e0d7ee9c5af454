// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/encoder.h"

namespace gr::paffma {

/*!
 * \brief One frame of a simulation: y = sum over j of gain_j x_j, plus white noise.
 *
 * It depends on the seed and the frame's number alone, and its JK payload \p bits are
 * those of the payload source block. The noise has variance n0 / 2 on each axis. Null
 * \p gains stand for all ones; a BPSK frame is then real, its noise too.
 */
void random_frame(const code& code,
                  double n0,
                  uint64_t seed,
                  uint64_t frame,
                  const cfloat* gains,
                  uint8_t* bits,
                  cfloat* y);

} // namespace gr::paffma
