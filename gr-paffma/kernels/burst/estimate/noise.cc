// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/estimate/noise.h"

namespace gr::paffma {

namespace {

// Bursts in each user's mean error. It is as steady as the plain mean of 2 span - 1.
constexpr double span = 4;
// The least of many users' means lies about this far below the truth.
constexpr double least_over_true = 0.8;
// Seven or more symbols of noise fall this far below their mean once in 10^8 bursts.
constexpr double far_below = 0.03;

} // namespace

bool noise_tracker::update(const std::vector<double>& errors, bool level_changed)
{
    d_bursts = level_changed ? 1 : std::min(d_bursts + 1, 2 * span - 1);
    double least = INFINITY;
    const double step = noise_limit(1, d_degrees);
    for (size_t j = 0; j < errors.size(); j++) {
        user_noise& user = d_users[j];
        if (d_bursts == 1)
            user = { { errors[j], errors[j] }, errors[j] };
        // The median of three bursts ignores one that is damaged, and follows a step.
        std::array<double, 3> three{ errors[j], user.latest[0], user.latest[1] };
        user.latest = { three[0], three[1] };
        user.lasting = std::min({ three[0], three[1], three[2] });
        const double middle = std::clamp(three[0], std::min(three[1], three[2]),
                                         std::max(three[1], three[2]));
        const double ratio = std::max(middle, user.mean) / std::min(middle, user.mean);
        user.mean += (middle - user.mean) / (ratio > step ? 1 : span);
        least = std::min(least, user.mean);
    }

    // N0 is measured on the users that have no more error than the best, in the long run.
    const double usual = noise_limit(least / least_over_true, d_bursts * d_degrees);
    double sum = 0, count = 0, quiet = 0;
    const auto add_those_within = [&](double low, double high) {
        sum = count = quiet = 0;
        for (size_t j = 0; j < errors.size(); j++) {
            quiet += d_users[j].mean <= usual;
            if (d_users[j].mean <= usual && errors[j] >= low && errors[j] <= high)
                sum += errors[j], count++;
        }
    };
    add_those_within(far_below * d_n0, noise_limit(d_n0, d_degrees));
    // Another noise under most pilots is damage once, and then the new floor.
    const bool differs = 2 * count < quiet || !d_log.started();
    d_waiting = differs && d_bursts > 1 && !d_waiting;
    if (differs)
        add_those_within(0, INFINITY);
    bool jumped = differs;
    if (!d_waiting) {
        // The logarithm has one variance at any level, and a bias that is known.
        const double variance = 1 / (count * d_degrees);
        d_log.set_floor(variance);
        d_log.predict(1);
        jumped |= d_log.observe(std::log(sum / count) + variance / 2, variance);
        d_n0 = std::exp(d_log.state[trend::value]);
    }
    const double limit = noise_limit(d_n0, std::min(d_bursts, 3.0) * d_degrees);
    for (user_noise& user : d_users)
        user.lasting *= user.lasting > limit;
    return jumped;
}

} // namespace gr::paffma
