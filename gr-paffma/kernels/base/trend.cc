// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/trend.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::paffma {

namespace {

// The floor of q2, in units. The filter then averages over (16 / q2)^(1/4) periods.
constexpr double least_noise = 1e-6, memory = 64; // which is that many
// Innovations may be this much too large, which costs nothing that can be measured. It
// makes q1 sink to its floor when nothing moves, and not wander above it.
constexpr double tolerated = 1.15;
// Noise alone lifts the running mean of e^2 this high once in 50,000 measurements. Beyond
// it, q1 is far too small to be raised step by step.
constexpr double surprising = 4;
// Noise is below this one time in 20. There q1 falls three times as fast.
constexpr double overstated = 0.5;

} // namespace

trend::trend(double smoothness, double walk)
    : d_smoothness(smoothness),
      d_floor(least_noise / smoothness),
      d_walk(walk),
      d_span(walk > 0 ? 1 : span)
{
}

void trend::set_floor(double unit)
{
    d_unit = unit;
    d_walk = std::max(d_walk, d_floor * unit);
}

void trend::set_unit(double unit)
{
    const double scale = d_unit > 0 ? unit / d_unit : 1;
    d_walk *= scale;
    set_floor(unit);
    for (vector& row : d_covariance)
        for (double& entry : row)
            entry *= scale;
}

void trend::predict(double time, double boundaries, const trend* added)
{
    auto& p = d_covariance;
    const double q1 = d_walk + (added ? added->d_walk : 0);
    const double q2 =
        d_walk * d_smoothness + (added ? added->d_walk * added->d_smoothness : 0);
    d_elapsed += time;
    d_age = std::min(d_age + time, memory);
    // Under a random walk neither is known better than this, whatever the filter believed
    // before it had learned of that walk.
    if (p[slope][slope] * (d_age + 1) < q1)
        p[slope][slope] = q1 / (d_age + 1);
    if (boundaries > 0)
        p[step][step] = std::max(p[step][step], q1 / memory);
    state[value] += state[slope] * time + state[step] * boundaries;
    for (int i = 0; i < 3; i++)
        p[value][i] += p[slope][i] * time + p[step][i] * boundaries;
    p[value][value] += p[value][slope] * time + p[value][step] * boundaries +
                       time * (q1 + q2 * time * time * (1.0 / 3));
    p[slope][value] = p[value][slope] += q2 * time * time / 2;
    p[step][value] = p[value][step];
    p[slope][slope] += q2 * time;
}

double trend::wander(double time) const
{
    return d_walk * time * (1 + d_smoothness * time * time * (1.0 / 3));
}

double trend::variance_after(double time) const
{
    return variance_along({ 1, time, 0 }) + wander(time);
}

double trend::variance_along(const vector& direction) const
{
    double sum = 0;
    for (int i = 0; i < 3; i++)
        for (int k = 0; k < 3; k++)
            sum += direction[i] * direction[k] * d_covariance[i][k];
    return std::max(sum, 0.0);
}

void trend::damp(double factor)
{
    state[slope] *= factor;
    for (int i = 0; i < 3; i++) {
        d_covariance[slope][i] *= factor;
        d_covariance[i][slope] *= factor;
    }
}

void trend::widen(const vector& direction, double variance)
{
    for (int i = 0; i < 3; i++)
        for (int k = 0; k < 3; k++)
            d_covariance[i][k] += direction[i] * direction[k] * variance;
}

void trend::correct(double error, double variance, int index)
{
    const vector column = d_covariance[index];
    if (!(column[index] + variance > 0))
        return;
    const double inverse = 1 / (column[index] + variance);
    for (int i = 0; i < 3; i++)
        state[i] += column[i] * error * inverse;
    widen(column, -inverse);
    for (int i = 0; i < 3; i++) // rounding must not leave a negative variance
        d_covariance[i][i] = std::max(d_covariance[i][i], 0.0);
}

//! The q1 that would add this \p variance between the latest two tests.
double trend::explaining(double variance) const
{
    return variance / (d_interval * (1 + d_smoothness * d_interval * d_interval));
}

double trend::test(double error, double variance)
{
    const double time = std::max(std::exchange(d_elapsed, 0), 1 / span);
    const double expected = d_covariance[value][value] + variance;
    const double square = std::min(error * error / expected, jump);
    d_expected = expected, d_interval = time;
    const bool jumped = square == jump, moving = jumped && d_calm < 2;
    d_calm = jumped ? 0 : std::min(d_calm + 1, 2);
    if (moving) {
        d_walk = std::max(d_walk, explaining(error * error) / span);
        widen({ 0, 1, 0 }, d_walk * d_smoothness);
    }
    if (jumped)
        widen({ 1, 0, 0 }, error * error);
    // A lone jump says nothing of the process noise.
    return jumped && !moving ? 1 : square;
}

void trend::learn(double square)
{
    d_square += (square - d_square) * (d_span < span ? 1 / d_span : 1 / span);
    d_span = std::min(d_span + 1, span);
    if (d_square > surprising)
        d_walk =
            std::max(d_walk, explaining(d_expected) * (d_square + 1 - surprising) / span);
    const double factor = (7 * tolerated + 9 * d_square) / (9 * tolerated + 7 * d_square);
    d_walk *= d_square < overstated ? factor * factor * factor : factor;
    set_floor(d_unit);
}

bool trend::observe(double measured, double variance)
{
    if (!std::exchange(d_started, true)) {
        state[value] = measured;
        for (int i = 0; i < 3; i++)
            d_covariance[value][i] = d_covariance[i][value] = i == value ? variance : 0;
        return false;
    }
    const double error = measured - state[value];
    learn(test(error, variance));
    correct(error, variance);
    return d_calm == 0;
}

} // namespace gr::paffma
