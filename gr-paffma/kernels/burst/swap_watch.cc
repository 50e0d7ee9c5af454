// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/swap_watch.h"

#include <utility>

namespace gr::paffma {

namespace {

// About 45 degrees, which no correction reaches. In noise, so many times the rms step.
constexpr double large_step = 0.8, over_noise = 4;
constexpr double reciprocal = 0.5; // how far from one the steps' product may lie
constexpr double memory = 16;      // bursts

} // namespace

swap_watch::swap_watch(const std::vector<std::vector<int>>& radios,
                       uint64_t first,
                       uint64_t quiet)
    : d_quiet_until(first), d_quiet(quiet)
{
    for (const std::vector<int>& users : radios)
        d_radios.push_back({ users });
}

void swap_watch::update(uint64_t frame, const std::vector<user_estimate>& measured)
{
    const double periods = double(frame) - double(std::exchange(d_frame, frame));
    bool stepped = false;
    for (radio& one : d_radios) {
        const cdouble before = std::exchange(one.gain, 0);
        for (int user : one.users)
            one.gain += measured[user].gain;
        one.step = 0;
        if (before == 0.0 || one.gain == 0.0)
            continue;
        const cdouble ratio = one.gain / before;
        const cdouble step = ratio * std::polar(1.0, -std::arg(one.turn) * periods);
        const double size = one.turn != 0.0 ? std::abs(step - 1.0) : 0;
        if (size > std::max(large_step, over_noise * std::sqrt(one.wander))) {
            one.step = step;
            stepped = true;
        }
        one.wander += (std::pow(std::min(size, large_step), 2) - one.wander) / memory;
        if (periods == 1)
            one.turn += (ratio / std::abs(ratio) - one.turn) / memory;
    }
    if (!stepped || frame < d_quiet_until)
        return;
    d_quiet_until = frame + d_quiet;
    for (size_t a = 0; a < d_radios.size(); a++)
        for (size_t b = a + 1; b < d_radios.size(); b++)
            if (std::abs(d_radios[a].step * d_radios[b].step - 1.0) < reciprocal &&
                others_steady(a, b))
                d_swaps.push_back({ frame, a, b });
}

//! A step of half a turn that all radios share is its own reciprocal, and is no swap.
bool swap_watch::others_steady(size_t a, size_t b) const
{
    for (size_t other = 0; other < d_radios.size(); other++)
        if (other != a && other != b && d_radios[other].step != 0.0)
            return false;
    return true;
}

std::vector<swap_watch::swap> swap_watch::take() { return std::exchange(d_swaps, {}); }

} // namespace gr::paffma
