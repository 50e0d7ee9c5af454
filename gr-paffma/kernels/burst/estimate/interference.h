// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/split_complex.h"

#include <algorithm>
#include <cmath>

// Interference that hits part of a burst shows as more power than signal and noise
// explain. Sixteen symbols at a time are tested, and the excess counts as their noise.

namespace gr::paffma {

//! The mean power that 16 symbols of this signal and noise stay below, if nothing hits
//! them. The signal may be half as strong again as was thought.
inline double power_limit(double signal, double noise)
{
    return 1.5 * signal + noise + 1.6 * std::sqrt(noise * (2 * signal + noise));
}

/*!
 * \brief Raises \p levels, one for each block, where the power exceeds \p limit.
 * \param energy  of each block of \p count symbols
 * \param signal  the part of the power that is not noise
 * \return whether any was raised
 */
template <typename Energy>
bool find_interference(
    Energy energy, int count, double signal, double limit, float* levels)
{
    const int blocks = split::blocks_in(count);
    bool found = false;
    for (int first = 0; first < std::max(blocks - 1, 1) && count > 0; first++) {
        const int last = std::min(first + 1, blocks - 1);
        // A short stretch must hold as much of an excess as a whole one.
        const int size = std::min(2 * split::block, count - first * split::block);
        const double sum = energy(first) + (last > first ? energy(last) : 0);
        if (sum - size * signal <= 2 * split::block * (limit - signal))
            continue;
        found = true;
        for (int b = first; b <= last; b++) {
            const int symbols = std::min(split::block, count - b * split::block);
            levels[b] = std::max<float>(levels[b], energy(b) / symbols - signal);
        }
    }
    return found;
}

} // namespace gr::paffma
