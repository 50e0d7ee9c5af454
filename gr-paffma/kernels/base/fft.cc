// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/fft.h"

namespace gr::paffma {

fft::fft(size_t least)
{
    for (size_t half = 1; half < least; half *= 2)
        for (size_t k = 0; k < half; k++)
            d_twiddles.emplace_back(std::polar(1.0, -M_PI * k / half));
}

// The products are written out, since that of std::complex checks for NaN.

void fft::forward(values& samples) const
{
    samples.resize(size());
    for (size_t half = size() / 2; half > 0; half /= 2)
        for (size_t first = 0; first < size(); first += 2 * half)
            for (size_t k = 0; k < half; k++) {
                auto &a = samples[first + k], &b = samples[first + half + k];
                const auto w = d_twiddles[half + k], c = a - b;
                a += b;
                b = { c.real() * w.real() - c.imag() * w.imag(),
                      c.real() * w.imag() + c.imag() * w.real() };
            }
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
