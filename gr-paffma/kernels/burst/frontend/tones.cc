// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/frontend/tones.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::paffma {

namespace {

// A search costs as much as several bursts, so the pauses between them grow to this.
constexpr int longest_pause = 512, alert_pause = 16;
// Bins to each side of a line that belong to it, and that it is compared with.
constexpr int line_width = 4, neighbours = 40;
// A term of the envelope is used while its power is so many times that of noise.
constexpr double to_use = 3;
// Lines this far below the whole signal do no harm, even where there is no noise.
constexpr double negligible = 1e-4;
constexpr int memory = 8; // windows in each mean

} // namespace

tone_canceller::tone_canceller(const burst_window& window)
    : d_symbols(window.symbols() - 2 * burst_window::margin),
      d_carrier(d_symbols),
      d_fft(2 * d_symbols),
      d_since_alert(alert_pause)
{
    for (int n = 0; n < orders; n++) { // Gram-Schmidt on t times the one before
        auto& p = d_polynomials[n];
        for (int b = 0; b < blocks; b++)
            p[b] = n ? d_polynomials[n - 1][b] * (b - (blocks - 1) / 2.0) : 1;
        for (int m = 0; m <= n; m++) {
            const auto& q = d_polynomials[m];
            const double overlap = std::inner_product(p.begin(), p.end(), q.begin(), 0.0);
            for (int b = 0; b < blocks; b++)
                p[b] = m < n ? p[b] - overlap * q[b] : p[b] / std::sqrt(overlap);
        }
    }
    const size_t size = d_fft.size();
    for (int i = 0; i < 2 * d_symbols; i++) // Hann's, with unit energy
        d_taper.push_back(std::pow(std::sin(M_PI * (i + 0.5) / (2 * d_symbols)), 2) /
                          std::sqrt(0.375 * 2 * d_symbols));
    d_spectrum.resize(size);
    d_prominence.resize(size);
    d_sums.resize(size + 2 * neighbours + 1);
}

void tone_canceller::alert()
{
    if (d_since_alert >= alert_pause)
        d_wait = d_since_alert = 0;
}

void tone_canceller::clean(const burst_window& window)
{
    for (line& tone : d_lines)
        fit(window, tone, true);
    // Each fit has taken in a little of the tones that were still there.
    for (size_t i = 0; i + 1 < d_lines.size(); i++)
        subtract(window, d_lines[i],
                 envelope_of(d_lines[i], project(window, d_lines[i])));
    const auto gone = [](const line& tone) {
        return *std::max_element(tone.strength.begin(), tone.strength.end()) < to_use;
    };
    d_lines.erase(std::remove_if(d_lines.begin(), d_lines.end(), gone), d_lines.end());

    d_since_alert = std::min(d_since_alert + 1, alert_pause);
    if (d_wait-- <= 0) {
        while (d_lines.size() < max_tones && search(window))
            d_interval = 0;
        d_wait = d_interval;
        d_interval = std::min(d_interval + 1 + d_interval / 2, longest_pause);
    }
    std::sort(d_lines.begin(), d_lines.end(),
              [](const line& a, const line& b) { return a.power > b.power; });
}

std::vector<tone> tone_canceller::tones(const burst_window& window) const
{
    std::vector<tone> all(d_lines.begin(), d_lines.end());
    for (tone& one : all)
        one.power /= std::max(window.power_gain(one.frequency - window.tuning()), tiny);
    std::sort(all.begin(), all.end(),
              [](const tone& a, const tone& b) { return a.power > b.power; });
    return all;
}

//! Also leaves the tone's carrier in d_carrier.
tone_canceller::projection tone_canceller::project(const burst_window& window,
                                                   const line& tone)
{
    const double offset = tone.frequency - window.tuning();
    const cdouble half_step = std::polar(1.0, -offset / 2);
    split::tone(1, offset, d_symbols, d_carrier);

    projection result{};
    std::array<cdouble, 8> parts{};
    double all = 0;
    for (int b = 0; b < blocks; b++) {
        const int first = block_start(b), size = block_start(b + 1) - first;
        cdouble mean = 0;
        for (int h : { 1, 0 })
            mean = mean * half_step +
                   cdouble(split::dot(half(window, h) + first, d_carrier + first, size));
        mean /= 2 * size;
        all += std::norm(mean);
        parts[b / (blocks / parts.size())] += mean / double(blocks / parts.size());
        for (int n = 0; n < orders; n++)
            result.terms[n] += mean * d_polynomials[n][b];
    }
    // Each eighth of the window must have a fifth of the rms level.
    result.unbroken = std::all_of(parts.begin(), parts.end(), [&](cdouble part) {
        return std::norm(part) > 0.04 * all / blocks;
    });
    double left = all;
    for (cdouble term : result.terms)
        left -= std::norm(term);
    result.noise = std::max({ left, 1e-9 * all, tiny }) / (blocks - orders);
    return result;
}

tone_canceller::envelope tone_canceller::envelope_of(const line& tone,
                                                     const projection& found) const
{
    envelope result{};
    for (int n = 0; n < orders; n++)
        if (n == 0 || tone.strength[n] >= to_use)
            for (int b = 0; b < blocks; b++)
                result[b] += found.terms[n] * d_polynomials[n][b];
    return result;
}

void tone_canceller::subtract(const burst_window& window,
                              const line& tone,
                              const envelope& levels)
{
    const cdouble half_step = std::polar(1.0, (tone.frequency - window.tuning()) / 2);
    for (int b = 0; b < blocks; b++) {
        const int first = block_start(b), size = block_start(b + 1) - first;
        cdouble level = -levels[b];
        for (int h = 0; h < 2; h++, level *= half_step)
            split::add(d_carrier + first, cfloat(level), size, half(window, h) + first);
    }
}

//! Measures the tone, corrects its frequency, and subtracts it if that is \p settled.
void tone_canceller::fit(const burst_window& window, line& tone, bool settled)
{
    const projection found = project(window, tone);
    tone.windows = settled ? std::min(tone.windows + 1, memory) : 0;
    const double weight = 1.0 / std::max(tone.windows, 1);
    for (int n = 0; n < orders; n++) {
        // Capped, so that a strong tone is soon forgotten when it ends.
        const double strength =
            std::min(std::norm(found.terms[n]) / found.noise, 10 * to_use);
        tone.strength[n] += (strength - tone.strength[n]) * weight;
    }
    envelope levels = envelope_of(tone, found);
    if (settled)
        subtract(window, tone, levels);
    for (int b = 0; b < blocks && tone.strength[1] < to_use; b++) // for the frequency
        levels[b] += found.terms[1] * d_polynomials[1][b];

    double power = -found.noise;
    cdouble advance = found.noise; // which keeps a faint tone from wandering
    for (int b = 0; b < blocks; b++) {
        power += std::norm(levels[b]);
        advance += b ? levels[b] * std::conj(levels[b - 1]) : 0;
    }
    power = std::max(power / blocks, tiny);
    tone.power +=
        ((tone.windows > 1 ? std::min(power, 10 * tone.power) : power) - tone.power) *
        weight;
    tone.frequency +=
        std::arg(advance) * blocks / d_symbols * (tone.strength[1] < to_use ? weight : 1);
}

void tone_canceller::measure_spectrum(const burst_window& window)
{
    const size_t size = d_fft.size();
    d_bins.clear();
    for (int i = 0; i < 2 * d_symbols; i++)
        d_bins.push_back(half(window, i % 2)[i / 2] * d_taper[i]);
    d_fft.forward(d_bins);
    for (size_t i = 0; i < size; i++)
        d_spectrum[i] = std::norm(cdouble(d_bins[d_fft.place_of(i)]));
    // The middle half of the signal's band is flat, and has twice a sample's power. A
    // median is ln 2 of white noise's mean.
    for (size_t i = 0; i < size / 4; i++)
        d_sums[i] = d_spectrum[(i - size / 8) & (size - 1)];
    std::nth_element(&d_sums[0], &d_sums[size / 8], &d_sums[size / 4]);
    d_floor = d_sums[size / 8] / (2 * M_LN2);

    d_sums[0] = 0;
    for (size_t i = 1; i < d_sums.size(); i++)
        d_sums[i] = d_sums[i - 1] + d_spectrum[(i - 1 + size - neighbours) & (size - 1)];
}

//! Adds and subtracts the strongest new tone. Returns false if there is none.
bool tone_canceller::search(const burst_window& window)
{
    measure_spectrum(window);
    const int size = d_fft.size();
    const double bin_width = 4 * M_PI / size;
    // The signal's power as one line. Hann's window has a noise bandwidth of 1.5 bins.
    const double least = std::max(
        negligible * d_sums.back() * 2 * d_symbols / (1.5 * size), 2 * to_use * d_floor);
    // Noise passes this in one search of 10^5, and so do the bursts' known symbols.
    d_averaged = std::min(d_averaged + 1, memory);
    const float threshold = 10 + 16.f / d_averaged;
    const auto is_known = [&](int bin) {
        return std::any_of(d_lines.begin(), d_lines.end(), [&](const line& tone) {
            return std::abs(std::remainder(
                       (tone.frequency - window.tuning()) / bin_width - bin, size)) <
                   line_width;
        });
    };

    int best = -1;
    for (int i = 0; i < size; i++) {
        const double* sums = &d_sums[i + neighbours];
        const double around = (sums[neighbours + 1] - sums[line_width + 1] +
                               sums[-line_width] - sums[-neighbours]) /
                              (2 * (neighbours - line_width));
        const float here = std::min(d_spectrum[i] / (std::abs(around) + tiny), 1e3);
        d_prominence[i] += (here - d_prominence[i]) / d_averaged;
        if (d_prominence[i] > threshold && here > to_use && d_spectrum[i] > least &&
            (best < 0 || d_spectrum[i] > d_spectrum[best]) && !is_known(i))
            best = i;
    }
    if (best < 0)
        return false;

    line& tone = d_lines.emplace_back();
    tone.frequency = window.tuning() + std::remainder(best, size) * bin_width;
    tone.power = 0;
    fit(window, tone, false);
    fit(window, tone, false);
    if (!project(window, tone).unbroken) {
        d_lines.pop_back();
        return false;
    }
    fit(window, tone, true);
    d_averaged = 0;
    return true;
}

} // namespace gr::paffma
