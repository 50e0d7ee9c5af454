// SPDX-License-Identifier: GPL-3.0-or-later
#include "frontend.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::paffma::virtual_usrp {

namespace {

constexpr double flat_band = 0.4; // of the master clock, to each side of the oscillator
constexpr int droop_reach = 4;    // a droop is smooth, and needs few taps

} // namespace

void setting::set(double value, double time)
{
    if (d_commands.empty() && time == at_once)
        d_value = value;
    else if (value != latest())
        d_commands.push_back({ time, value });
}

void setting::run_until(double time)
{
    for (; next_change() < time; d_commands.pop_front())
        d_value = d_commands.front().value;
}

double setting::next_change() const
{
    return d_commands.empty() ? -at_once : d_commands.front().time;
}

void frontend::run_until(double time)
{
    for (setting* one : { &level, &oscillator, &shift })
        one->run_until(time);
}

double frontend::next_change() const
{
    return std::min(
        { level.next_change(), oscillator.next_change(), shift.next_change() });
}

// Each factor of two in the divisor D takes a half-band filter, which is flat, while
// there are some. The rest, R, is left to a CIC filter of four stages:
//
//     H(f) = [sin(pi f R / D) / (R sin(pi f / D))]^4.
//
// Beyond the flat band, the converter's own filter falls to nothing at half the clock.
double frontend::response(double f) const
{
    if (clock == 0)
        return 1;
    const int cic = divisor / std::gcd(divisor, 1 << halfbands);
    const double x = M_PI * f / divisor;
    const double stage = x == 0 ? 1 : std::sin(cic * x) / (cic * std::sin(x));
    const double from_oscillator = std::abs(shift.value() / clock + f / divisor);
    const double past =
        std::clamp((from_oscillator - flat_band) / (0.5 - flat_band), 0., 1.);
    return std::pow(stage, 4) * (1 + std::cos(M_PI * past)) / 2;
}

bool frontend::touches_edge() const
{
    return clock != 0 && std::abs(shift.value() / clock) + 0.5 / divisor > flat_band;
}

// The response's Fourier series. Halving the last term cancels most of what cutting it
// off would leave within the band.
fractional_delay filters(const frontend& tx, const frontend& rx)
{
    if (tx.clock == 0 && rx.clock == 0)
        return fractional_delay();
    constexpr int points = 128;
    const bool lopsided = tx.touches_edge() || rx.touches_edge();
    const int reach = lopsided ? filter_reach : droop_reach;
    std::vector<ray> taps;
    for (int k = -reach; k <= reach; k++) {
        std::complex<double> sum = 0;
        for (int i = 0; i < points; i++) {
            const double f = (i + 0.5) / points - 0.5;
            sum += tx.response(f) * rx.response(f) * std::polar(1.0, 2 * M_PI * f * k);
        }
        sum /= std::abs(k) == reach ? 2 * points : points;
        taps.push_back({ double(k), lopsided ? sum : sum.real() });
    }
    return fractional_delay(taps);
}

} // namespace gr::paffma::virtual_usrp
