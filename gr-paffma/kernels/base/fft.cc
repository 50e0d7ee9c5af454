// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/fft.h"

namespace gr::paffma {

fft::fft(size_t least)
{
    for (size_t half = 1; half < least; half *= 2)
        for (size_t k = 0; k < half; k++) {
            d_twiddles.emplace_back(std::polar(1.0, -M_PI * k / half));
            d_places[k] *= 2; // a bin's new highest bit is its place's lowest
            d_places.push_back(d_places[k] + 1);
        }
}

// The products are written out, since that of std::complex checks for NaN.

//! a, b = a + b, (a - b) w. On floats that do not overlap, the compiler vectorises it.
static void
butterflies(float* __restrict a, float* __restrict b, const float* w, size_t count)
{
    for (size_t re = 0, im = 1; re < 2 * count; re += 2, im += 2) {
        const float x = a[re] - b[re], y = a[im] - b[im];
        a[re] += b[re], a[im] += b[im];
        b[re] = x * w[re] - y * w[im], b[im] = x * w[im] + y * w[re];
    }
}

void fft::forward(values& samples) const
{
    samples.resize(size());
    for (size_t half = size() / 2; half > 0; half /= 2)
        for (size_t first = 0; first < size(); first += 2 * half)
            butterflies(reinterpret_cast<float*>(&samples[first]),
                        reinterpret_cast<float*>(&samples[first + half]),
                        reinterpret_cast<const float*>(&d_twiddles[half]), half);
}

void fft::inverse(values& bins) const
{
    for (size_t half = 1; half < size(); half *= 2)
        for (size_t first = 0; first < size(); first += 2 * half)
            for (size_t k = 0; k < half; k++) {
                auto &a = bins[first + k], &b = bins[first + half + k];
                const auto w = d_twiddles[half + k];
                const std::complex<float> c{ b.real() * w.real() + b.imag() * w.imag(),
                                             b.imag() * w.real() - b.real() * w.imag() };
                b = a - c;
                a += c;
            }
}

} // namespace gr::paffma
