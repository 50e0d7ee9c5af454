// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/channel/fading.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

//! Linear interpolation between values of h that are x Doppler cycles apart is off by at
//! most (2 pi x)^2 / 8, which this holds under -80 dB.
constexpr double cycles_between_values = 0.004;

} // namespace

std::complex<double> block_fade(double scattered, uint64_t seed, uint64_t frame, int user)
{
    float normal[2] = {};
    if (scattered > 0)
        random_stream(seed, purpose::fading, frame, user).add_noise(normal, 2, 1);
    return std::sqrt(1 - scattered) +
           std::sqrt(scattered / 2) * std::complex<double>(normal[0], normal[1]);
}

doppler_fading::doppler_fading(double doppler, double k_factor, random_stream random)
    : d_scattered(1 / (1 + k_factor))
{
    if (doppler > 0)
        d_spacing = int64_t(std::clamp(cycles_between_values / doppler, 1.0, 65536.0));
    for (int k = 0; k < sinusoids; k++) {
        d_frequencies[k] = doppler * std::cos(M_PI * (k + random.uniform()) / sinusoids);
        d_phases[k] = random.uniform();
    }
}

std::complex<double> doppler_fading::at(double n) const
{
    if (is_ideal())
        return 1;
    std::complex<double> sum = 0;
    for (int k = 0; k < sinusoids; k++) {
        const double cycles = d_frequencies[k] * n + d_phases[k];
        sum += std::polar(1.0f, float(2 * M_PI * (cycles - std::floor(cycles))));
    }
    return std::sqrt(1 - d_scattered) + std::sqrt(d_scattered / sinusoids) * sum;
}

void doppler_fading::apply(std::complex<float>* samples, size_t count, int64_t first)
{
    if (is_ideal())
        return;
    for (int64_t n = first, end = first + int64_t(count); n < end;) {
        const int64_t start = round_down(n, d_spacing);
        if (start != d_start) {
            d_from = start - d_spacing == d_start ? d_to : std::complex<float>(at(start));
            d_to = std::complex<float>(at(start + d_spacing));
            d_start = start;
        }
        const std::complex<float> from = d_from, slope = (d_to - from) / float(d_spacing);
        for (const int64_t stop = std::min(end, start + d_spacing); n < stop; n++)
            samples[n - first] =
                times(samples[n - first], from + slope * float(n - start));
    }
}

} // namespace gr::paffma
