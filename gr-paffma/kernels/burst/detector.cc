// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/detector.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// A preamble must beat every rival within this many half symbols.
constexpr int rivals = 8;

struct thresholds {
    float preamble, total;
};
// Noise reaches these totals at about one time in 10^15, and one in 10^8.
constexpr thresholds anywhere{ 22, 56 }, when_due{ 12, 38 };

//! The fraction of \p energy that a sequence of \p length unit symbols leaves
//! unexplained.
float unexplained(float correlation_power, float energy, int length)
{
    return std::max(1 - correlation_power / (length * energy + 1e-30f), 1e-4f);
}

} // namespace

void burst_detector::half_symbols::fill(
    const burst_format& format, const cfloat* samples, double time, int count, int window)
{
    for (int half = 0; half < 2; half++) {
        std::vector<cfloat>& y = values[half];
        std::vector<float>& energy = energies[half];
        y.resize(count);
        powers.resize(count);
        format.pulse().match(samples, time + half * format.samples_per_symbol() / 2.0,
                             count, y.data());
        std::transform(y.begin(), y.end(), powers.begin(),
                       [](cfloat v) { return std::norm(v); });
        // Summed afresh for each window: a running sum would not survive one huge sample.
        energy.assign(count - window + 1, 0);
        for (int k = 0; k < window; k++)
            for (size_t i = 0; i < energy.size(); i++)
                energy[i] += powers[i + k];
    }
}

burst_detector::burst_detector(burst_format::sptr format) : d_format(std::move(format))
{
    d_sighting.slots.resize(d_format->code().users());
}

const sighting* burst_detector::search(const cfloat* samples, int span, bool expected)
{
    const burst_format& format = *d_format;
    const thresholds needed = expected ? when_due : anywhere;
    const double half_symbol = format.samples_per_symbol() / 2.0;
    d_preamble.fill(format, samples, -rivals * half_symbol,
                    span + rivals + format.preamble_length, format.segment_length);
    d_evidence.resize(2 * (span + rivals));
    for (int half = 0; half < 2; half++)
        weigh_preambles(half, span + rivals);

    for (int i = rivals; i < rivals + 2 * span; i++) {
        const float* here = &d_evidence[i];
        if (*here < needed.preamble ||
            std::max_element(here - rivals, here + rivals + 1) != here)
            continue;
        d_sighting.time = (i - rivals) * half_symbol;
        const float pilots = pilot_evidence(samples);
        if (pilots == 0 || *here + pilots < needed.total)
            continue;
        for (int s = 0, length = format.segment_length; s < format.segments; s++)
            d_sighting.segments[s] = correlate(d_preamble.from(i + 2 * s * length),
                                               format.preamble() + s * length, length);
        return &d_sighting;
    }
    return nullptr;
}

/*
 * The evidence for a preamble at each of \p count symbols. While no burst is due this
 * runs at every sample, so it takes a tile of them at a time, which the compiler keeps in
 * vector registers. A dot product for each would take four times as long.
 */
void burst_detector::weigh_preambles(int half, int count)
{
    constexpr int length = burst_format::segment_length, tile = 16;
    const std::vector<cfloat>& values = d_preamble.values[half];
    d_real.resize(values.size() + tile);
    d_imaginary.resize(d_real.size());
    d_preamble.energies[half].resize(d_real.size());
    for (size_t i = 0; i < values.size(); i++) {
        d_real[i] = values[i].real();
        d_imaginary[i] = values[i].imag();
    }
    for (int first = 0; first < count; first += tile) {
        std::array<float, tile> product;
        product.fill(1);
        for (int start = 0; start < burst_format::preamble_length; start += length) {
            std::array<float, tile> re{}, im{};
            for (int k = start; k < start + length; k++) {
                // Each known symbol is 1, -1, j or -j.
                const cfloat known = d_format->preamble()[k];
                const float sign = known.real() + known.imag(),
                            other = known.real() - known.imag();
                const float* a =
                    (known.imag() == 0 ? d_real : d_imaginary).data() + first + k;
                const float* b =
                    (known.imag() == 0 ? d_imaginary : d_real).data() + first + k;
                for (int i = 0; i < tile; i++) {
                    re[i] += sign * a[i];
                    im[i] += other * b[i];
                }
            }
            const float* energy = &d_preamble.energies[half][first + start];
            for (int i = 0; i < tile; i++)
                product[i] *=
                    unexplained(re[i] * re[i] + im[i] * im[i], energy[i], length);
        }
        for (int i = first; i < std::min(count, first + tile); i++)
            d_evidence[2 * i + half] = -(length - 1) * std::log(product[i - first]);
    }
}

float burst_detector::pilot_evidence(const cfloat* samples)
{
    const burst_format& format = *d_format;
    const int users = format.code().users();
    d_slots.fill(format, samples,
                 d_sighting.time + format.preamble_length * format.samples_per_symbol(),
                 format.information_at(0) - format.preamble_length, format.pilots());
    // The best of so many slots and lags gets this far by chance.
    const float chance = std::log(16.f * users);
    float sum = 0;
    for (int user = 0; user < users; user++)
        sum += std::max(0.f, time_slot(user) - chance);
    return sum;
}

float burst_detector::time_slot(int user)
{
    const burst_format& format = *d_format;
    const int length = format.pilots(), lags = 2 * sighting::reach + 1;
    const int first = 2 * (format.pilots_at(user) - format.pilots_at(0));
    sighting::slot& slot = d_sighting.slots[user];
    std::array<float, lags> height;
    for (int lag = 0; lag < lags; lag++) {
        const cfloat sum =
            correlate(d_slots.from(first + lag), format.pilot_symbols(user), length);
        height[lag] = std::sqrt(std::norm(sum));
        slot.evidence[lag] =
            -(length - 1) *
            std::log(unexplained(std::norm(sum), d_slots.energy(first + lag), length));
    }
    const int best = std::max_element(height.begin(), height.end()) - height.begin();
    double lag = best;
    if (best > 0 && best < lags - 1) { // the top of a parabola through three points
        const double left = height[best] - height[best - 1],
                     right = height[best] - height[best + 1];
        lag += (left - right) / (2 * (left + right));
    }
    slot.delay = (lag - sighting::reach) / 2;
    return slot.evidence[best];
}

} // namespace gr::paffma
