// SPDX-License-Identifier: GPL-3.0-or-later
#include "crystal.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma::virtual_usrp {

namespace {

/// W is drawn at this spacing in seconds, and is linear in between. That is well below
/// the latency of any loop that could follow it.
constexpr double knot_spacing = 0.05;

} // namespace

crystal::crystal(const errors& wanted, random_stream random)
    : d_errors(wanted), d_random(random)
{
}

double crystal::gained(double time)
{
    if (!d_free)
        return 0;
    const double steady = (d_errors.offset + d_errors.drift * time / 2) * time;
    return d_errors.walk == 0 ? steady : steady + d_errors.walk * integral_of_walk(time);
}

double crystal::integral_of_walk(double time)
{
    const double position = std::max(time, 0.0) / knot_spacing;
    const auto index = static_cast<size_t>(position);
    const std::lock_guard guard(d_mutex);
    while (d_knots.size() < index + 2) {
        const knot last = d_knots.back();
        float step = 0;
        d_random.add_noise(&step, 1, static_cast<float>(std::sqrt(knot_spacing)));
        d_knots.push_back({ last.value + step,
                            last.integral + (last.value + step / 2) * knot_spacing });
    }
    const knot &before = d_knots[index], &after = d_knots[index + 1];
    const double part = position - index;
    const double mean = before.value + (after.value - before.value) * part / 2;
    return before.integral + mean * part * knot_spacing;
}

} // namespace gr::paffma::virtual_usrp
