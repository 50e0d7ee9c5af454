// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/code/random_frame.h"

#include "kernels/base/random.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

void random_frame(const code& code,
                  double n0,
                  uint64_t seed,
                  uint64_t frame,
                  const cfloat* gains,
                  uint8_t* bits,
                  cfloat* y)
{
    float* axes = reinterpret_cast<float*>(y);
    std::fill_n(axes, 2 * code.length(), 0.0f);
    for (int user = 0; user < code.users(); user++, bits += code.bits()) {
        payload(seed, user, frame, bits, code.bits());
        add_signal(code, user, bits, gains ? gains[user] : 1, y);
    }
    random_stream random(seed, purpose::noise, frame);
    const bool real = !gains && code.bits_per_symbol() == 1;
    for (int axis = 0; axis < (real ? 1 : 2); axis++)
        random.add_noise(axes + axis, code.length(), std::sqrt(n0 / 2), 2);
}

} // namespace gr::paffma
