// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <initializer_list>

namespace gr::paffma {

//! What a stream of random numbers is for. One seed gives unrelated streams for each.
enum class purpose : uint64_t {
    payload = 1,
    noise,
    fading,
    pilot,
    rig,
    impairment,
    activity
};

/*!
 * \brief A random stream named by a seed, a purpose and two counters (SplitMix64).
 *
 * It costs nothing to make, so each frame gets its own: results then depend on the frame
 * number alone, and not on threads, workers or how a stream was cut.
 */
class random_stream
{
public:
    using result_type = uint64_t;
    static constexpr uint64_t min() { return 0; }
    static constexpr uint64_t max() { return ~uint64_t(0); }
    static constexpr uint64_t step = 0x9e3779b97f4a7c15;
    static constexpr uint64_t mixers[] = { 0xbf58476d1ce4e5b9, 0x94d049bb133111eb };

    random_stream(uint64_t seed, purpose use, uint64_t a = 0, uint64_t b = 0)
        : d_state(seed)
    {
        for (uint64_t key : { uint64_t(use), a, b })
            d_state = (*this)() ^ key;
        d_state = (*this)();
    }

    uint64_t operator()() { return mix(d_state += step); }

    static uint64_t mix(uint64_t z)
    {
        z = (z ^ (z >> 30)) * mixers[0];
        z = (z ^ (z >> 27)) * mixers[1];
        return z ^ (z >> 31);
    }

    //! In [0, 1).
    double uniform() { return ((*this)() >> 11) * 0x1p-53; }

    //! Adds Gaussian noise of deviation \p sigma to \p count values, \p stride apart.
    void add_noise(float* values, size_t count, float sigma, size_t stride = 1);

private:
    uint64_t d_state;
};

//! The test payload of one user and frame. Recordings rely on it: it must never change.
void payload(uint64_t seed, int user, uint64_t frame, uint8_t* bits, int count);

} // namespace gr::paffma
