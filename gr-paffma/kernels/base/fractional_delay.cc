// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/fractional_delay.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::paffma {

namespace {

double blackman_sinc(double t, int reach)
{
    const double angle = M_PI * t / reach;
    const double window = 0.42 + 0.5 * std::cos(angle) + 0.08 * std::cos(2 * angle);
    return t == 0 ? 1 : window * std::sin(M_PI * t) / (M_PI * t);
}

//! The first and last k at which a ray adds to h[k].
std::pair<int64_t, int64_t> extent(const ray& one, int reach)
{
    const auto whole = int64_t(std::floor(one.delay));
    if (whole == one.delay)
        return { whole, whole };
    return { whole + 1 - reach, whole + reach };
}

//! Real taps on interleaved I and Q. The sums of \p width outputs stay in registers.
template <size_t width>
std::array<float, 2 * width> filtered(const std::vector<float>& taps, const float* in)
{
    std::array<float, 2 * width> sums{};
    for (const float tap : taps) {
#pragma GCC unroll 32
        for (size_t i = 0; i < 2 * width; i++)
            sums[i] += tap * in[i];
        in += 2;
    }
    return sums;
}

template <size_t width>
void filter(const std::vector<float>& real,
            const std::vector<float>& imag,
            const std::complex<float>* in,
            std::complex<float>* out)
{
    const auto* parts = reinterpret_cast<const float*>(in);
    const auto a = filtered<width>(real, parts), b = filtered<width>(imag, parts);
    for (size_t i = 0; i < width; i++)
        out[i] = { a[2 * i] - b[2 * i + 1], a[2 * i + 1] + b[2 * i] };
}

} // namespace

fractional_delay::fractional_delay(const std::vector<ray>& rays, int reach)
{
    auto [shortest, longest] = extent(rays.at(0), reach);
    for (const ray& one : rays) {
        shortest = std::min(shortest, extent(one, reach).first);
        longest = std::max(longest, extent(one, reach).second);
    }
    std::vector<std::complex<double>> taps(longest + 1 - shortest);
    for (const ray& one : rays)
        for (auto [k, last] = extent(one, reach); k <= last; k++)
            taps[longest - k] += one.gain * blackman_sinc(k - one.delay, reach);

    d_longest = longest;
    for (const auto& tap : taps) {
        d_real.push_back(float(tap.real()));
        d_imag.push_back(float(tap.imag()));
    }
    if (std::all_of(d_imag.begin(), d_imag.end(), [](float tap) { return tap == 0; }))
        d_imag.clear();
}

void fractional_delay::apply(const std::complex<float>* in,
                             size_t count,
                             std::complex<float>* out) const
{
    constexpr size_t width = 16;
    size_t n = 0;
    for (; n + width <= count; n += width)
        filter<width>(d_real, d_imag, in + n, out + n);
    for (; n < count; n++)
        filter<1>(d_real, d_imag, in + n, out + n);
}

} // namespace gr::paffma
