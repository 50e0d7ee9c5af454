// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/random.h"

#include <boost/random/normal_distribution.hpp>

namespace gr::paffma {

void random_stream::add_noise(float* values, size_t count, float sigma, size_t stride)
{
    // Boost's is a ziggurat, several times as fast as the standard library's.
    boost::random::normal_distribution<double> normal;
    for (size_t i = 0; i < count; i++)
        values[i * stride] += sigma * float(normal(*this));
}

void payload(uint64_t seed, int user, uint64_t frame, uint8_t* bits, int count)
{
    random_stream random(seed, purpose::payload, user, frame);
    uint64_t word = 0;
    for (int k = 0; k < count; k++, word >>= 1) {
        if (k % 64 == 0)
            word = random();
        bits[k] = word & 1;
    }
}

} // namespace gr::paffma
