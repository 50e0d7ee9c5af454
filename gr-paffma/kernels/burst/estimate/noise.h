// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/split_complex.h"
#include "kernels/base/trend.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

//! A Gaussian exceeds so many deviations once in 10^8 tests. At about 200 tests for
//! interference in a burst, that is one false alarm in 500,000 bursts.
constexpr double rare = 5.7;

//! The mean power of \p count symbols of noise stays below this, but for such a rarity.
//! It is Wilson and Hilferty's approximation of the chi-square distribution.
inline double noise_limit(double noise, double count)
{
    const double root = 1 - 1 / (9 * count) + rare / (3 * std::sqrt(count));
    return noise * root * root * root;
}

//! The median, which reorders the values. Zero if there are none.
inline double median(std::vector<double>& values)
{
    if (values.empty())
        return 0;
    std::sort(values.begin(), values.end());
    return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

/*!
 * \brief Finds interference that hits part of a burst, as more power than was expected.
 *
 * Two blocks of symbols at a time are tested, and the excess counts as their noise.
 *
 * \param energy  of each block of \p count symbols
 * \param signal  the part of the power that is not noise
 * \param levels  one for each block; raised where the power exceeds \p limit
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
        // A short run must hold as much of an excess as a whole one.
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

/*!
 * \brief The noise that all users share, and what each has on top of it.
 *
 * Both come from the power that each user's gain leaves unexplained in its pilots. N0
 * follows the mean of those that noise explains. An excess that a user shows in three
 * bursts in a row is its own, such as ISI or distortion. One that it shows once is
 * interference.
 */
class noise_tracker
{
public:
    //! \p degrees is the number of complex values in each user's error.
    noise_tracker(int users, int degrees) : d_degrees(degrees), d_users(users) {}

    /*!
     * \param errors     each user's power; positive
     * \param level_changed the signal has changed too, as when the receiver's gain does
     * \return whether N0 has jumped, or may be about to
     */
    bool update(const std::vector<double>& errors, bool level_changed);

    double n0() const { return d_n0; }
    //! Over its square. What the users add themselves may bias it by 5%.
    double variance() const { return d_log.variance() + 0.05 * 0.05; }
    //! N0, and the user's own excess.
    double of(int user) const { return std::max(d_n0, d_users[user].lasting); }

private:
    struct user_noise {
        std::array<double, 2> latest{};
        double mean = 0, lasting = 0;
    };

    int d_degrees;
    std::vector<user_noise> d_users;
    trend d_log;
    double d_n0 = 1, d_bursts = 0;
    bool d_waiting = false;
};

} // namespace gr::paffma
