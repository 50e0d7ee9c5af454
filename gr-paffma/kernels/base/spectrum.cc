// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/spectrum.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// The longest gap grows by this with each segment: 350 are taken of the first 1e6
// samples.
constexpr size_t gap_growth = 32;
// A mean gap of half this leaves 15 segments a second at 1 MS/s, which a display needs.
constexpr size_t longest_gap = 1 << 17;

} // namespace

spectrum_meter::spectrum_meter()
{
    const double scale = std::sqrt(8.0 / 3) / bins; // Hann's mean square is 3/8.
    for (size_t k = 0; k < bins; k++)
        d_window.push_back(scale * std::pow(std::sin(M_PI * k / bins), 2));
}

void spectrum_meter::push(const std::complex<float>* samples, size_t count)
{
    while (count) {
        const size_t skipped = std::min(count, d_gap - d_skipped);
        const size_t taken = std::min(count - skipped, bins - d_segment.size());
        d_segment.insert(d_segment.end(), samples + skipped, samples + skipped + taken);
        d_skipped += skipped;
        samples += skipped + taken;
        count -= skipped + taken;
        if (d_segment.size() == bins)
            measure();
    }
}

void spectrum_meter::measure()
{
    for (size_t k = 0; k < bins; k++)
        d_segment[k] *= d_window[k];
    d_fft.forward(d_segment);
    const auto is_finite = [](std::complex<float> bin) {
        return std::isfinite(std::norm(bin));
    };
    const size_t reach = std::min(++d_segments * gap_growth, longest_gap);
    if (std::all_of(d_segment.begin(), d_segment.end(), is_finite)) {
        const double weight = bins + reach / 2;
        for (size_t k = 0; k < bins; k++)
            d_totals.sums[k] += weight * std::norm(d_segment[k]);
        d_totals.weight += weight;
    }
    d_segment.clear();
    d_random = 1664525 * d_random + 1013904223;
    d_gap = uint64_t(d_random) * reach >> 32;
    d_skipped = 0;
}

spectrum_meter::reading spectrum_meter::read() const
{
    reading ordered = d_totals;
    for (size_t k = 0; k < bins; k++)
        ordered.sums[(k + bins / 2) % bins] = d_totals.sums[d_fft.place_of(k)];
    return ordered;
}

} // namespace gr::paffma
