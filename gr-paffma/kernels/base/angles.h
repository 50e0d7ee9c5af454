// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>

// Angles for trackers that need a few hundred of them in each burst. Both functions are
// good to 1e-7, the precision of a float sample, in a fifth of the library's time.

namespace gr::paffma {

//! The \p angle minus the nearest multiple of \p turn.
inline double wrapped(double angle, double turn = 2 * M_PI)
{
    return angle - turn * std::rint(angle * (1 / turn));
}

//! size exp(i angle), by Taylor's series for an eighth of it and three squarings.
inline std::complex<double> phasor(double angle, double size = 1)
{
    const double x = wrapped(angle) / 8, square = x * x;
    double re =
        1 + square * (-1.0 / 2 + square * (1.0 / 24 + square * (-1.0 / 720 +
                                                                square * (1.0 / 40320))));
    double im =
        x * (1 + square * (-1.0 / 6 +
                           square * (1.0 / 120 +
                                     square * (-1.0 / 5040 + square * (1.0 / 362880)))));
    for (int i = 0; i < 3; i++) {
        const double twice = 2 * re * im;
        re = re * re - im * im;
        im = twice;
    }
    return { size * re, size * im };
}

//! arg(value), by Taylor's series about the nearest multiple of an eighth of a turn.
inline double angle_of(std::complex<double> value)
{
    const double re = std::abs(value.real()), im = std::abs(value.imag());
    const double low = std::min(re, im), high = std::max(re, im) + 1e-300;
    const bool diagonal = low > (M_SQRT2 - 1) * high;
    const double x = diagonal ? (low - high) / (low + high) : low / high, square = x * x;
    double sum = 0;
    for (int n = 15; n > 0; n -= 2)
        sum = 1.0 / n - square * sum;
    double angle = x * sum + (diagonal ? M_PI / 4 : 0);
    angle = im > re ? M_PI / 2 - angle : angle;
    return std::copysign(value.real() < 0 ? M_PI - angle : angle, value.imag());
}

} // namespace gr::paffma
