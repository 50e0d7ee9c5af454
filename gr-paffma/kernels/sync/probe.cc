// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/sync/probe.h"

#include "kernels/base/fft.h"
#include "kernels/base/random.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// 27 dB of processing gain for each part, which finds a radio under the others' bursts.
constexpr int longest_half = 512;
// Other radios' probes share the chirp, so several of its peaks are tried.
constexpr int candidates = 8;
// 8 peaks with 512 points each: noise passes in under one search of 10^7.
constexpr double least_evidence = 25;
// Of a bin over the median. Noise and bursts exceed it in one bin of 2^16.
constexpr float spur_power = 16;
// In symbols, and in cycles over one part: the first and the last step of the refinement.
constexpr double widest_step = 0.25, finest_step = 1.0 / 256;

//! Cuts DC, spurs and narrowband blockers down to the level of the band in \p wanted.
void limit_spurs(std::vector<cfloat>& bins, const std::vector<cfloat>& wanted)
{
    double mean = 0;
    for (const cfloat bin : wanted)
        mean += std::norm(bin) / wanted.size();
    std::vector<float> powers;
    for (size_t k = 0; k < bins.size(); k++)
        if (std::norm(wanted[k]) >= mean)
            powers.push_back(std::norm(bins[k]));
    const auto median = powers.begin() + powers.size() / 2;
    std::nth_element(powers.begin(), median, powers.end());
    for (cfloat& bin : bins)
        if (const float power = std::norm(bin); power > spur_power * *median)
            bin *= std::sqrt(*median / power);
}

} // namespace

timing_probe::timing_probe(const burst_format& format, int signature)
    : d_format(format),
      d_step(format.samples_per_symbol()),
      d_half(std::min(format.symbols() / 2, longest_half))
{
    for (int k = 0; k < d_half; k++)
        d_symbols.emplace_back(
            std::polar(1.0, M_PI * std::pow(k - d_half / 2.0, 2) / d_half));
    random_stream random(0, purpose::pilot, 3, signature);
    for (int k = 0; k < d_half; k++)
        d_symbols.emplace_back(std::polar(1.0, M_PI / 2 * (random() >> 62)));
}

void timing_probe::add_to(cfloat* samples, double fraction) const
{
    d_format.pulse().shape(d_symbols.data(), 2 * d_half,
                           d_format.amplitude() * d_format.pilot_level(),
                           burst_format::edge * d_step + fraction, samples);
}

//! The samples of one part, from the peak of its \p first symbol on.
std::vector<cfloat> timing_probe::waveform(int first) const
{
    const int tail = burst_pulse::reach * d_step;
    std::vector<cfloat> samples(d_half * d_step + 2 * tail);
    d_format.pulse().shape(&d_symbols[first], d_half, 1, tail, samples.data());
    return { samples.begin() + tail, samples.end() - tail };
}

std::optional<timing_probe::arrival> timing_probe::find(std::vector<cfloat> samples) const
{
    for (cfloat& sample : samples)
        if (!std::isfinite(std::norm(sample)))
            sample = 0;
    std::vector<float> matches = match_chirp(samples);
    for (int tried = 0; tried < candidates && !matches.empty(); tried++) {
        const auto peak = std::max_element(matches.begin(), matches.end());
        const point best = match_signature(samples, peak - matches.begin());
        if (-(d_half - 1) * std::log1p(-explained(samples, best, d_half)) >
            least_evidence) {
            // The whole probe has sidelobes in frequency, which the signature alone has
            // not.
            const point exact = climb(samples, climb(samples, best, d_half), 0);
            return arrival{ exact.time - burst_format::edge * d_step,
                            exact.offset / d_step };
        }
        const ptrdiff_t lobe = burst_pulse::reach * d_step;
        std::fill(peak - std::min(lobe, peak - matches.begin()),
                  peak + std::min(lobe, matches.end() - peak), 0.0f);
    }
    return {};
}

//! For each time, how much of the energy from there on the chirp explains. It also rids
//! \p samples of spurs.
std::vector<float> timing_probe::match_chirp(std::vector<cfloat>& samples) const
{
    std::vector<cfloat> chirp = waveform(0);
    const size_t count = samples.size(), length = chirp.size();
    if (count < 2 * length)
        return {};
    const fft transform(count);
    transform.forward(chirp);
    transform.forward(samples);
    limit_spurs(samples, chirp);
    for (size_t k = 0; k < chirp.size(); k++) {
        samples[k] /= transform.size();
        chirp[k] = samples[k] * std::conj(chirp[k]);
    }
    transform.inverse(chirp);
    transform.inverse(samples);
    samples.resize(count);

    std::vector<double> energies{ 0 };
    for (const cfloat sample : samples)
        energies.push_back(energies.back() + std::norm(sample));
    // Where samples were lost, rounding errors alone must not look like a match.
    const double least = 1e-3 * energies.back() * length / count + 1e-30;
    std::vector<float> matches(count - length);
    for (size_t n = 0; n < matches.size(); n++)
        matches[n] = std::norm(chirp[n]) / (energies[n + length] - energies[n] + least);
    return matches;
}

//! Tries the line through the chirp's \p peak at every half symbol.
timing_probe::point timing_probe::match_signature(const std::vector<cfloat>& samples,
                                                  size_t peak) const
{
    const std::vector<cfloat> signature = waveform(d_half);
    const int length = signature.size(), reach = max_offset * length;
    std::vector<cfloat> tuned(length);
    point best{ double(peak), 0 };
    float most = 0;
    for (int shift = -reach; shift <= reach; shift += d_step / 2) {
        const int64_t first = int64_t(peak) + shift + length;
        if (first < length || first + length > int64_t(samples.size()))
            continue;
        const double offset = double(shift) / length;
        derotate(&samples[first], length, 2 * M_PI * offset / d_step, 0, tuned.data());
        const float power = std::norm(correlate(tuned.data(), signature.data(), length));
        if (power > most) {
            most = power;
            best = { double(first - length), offset };
        }
    }
    return best;
}

//! The share of the matched filter's energy that the symbols from \p first on explain.
double
timing_probe::explained(const std::vector<cfloat>& samples, point at, int first) const
{
    const int count = 2 * d_half - first, margin = (burst_pulse::reach + 1) * d_step;
    const double time = at.time + first * d_step;
    const int64_t from = int64_t(time) - margin, length = count * d_step + 2 * margin;
    if (from < 0 || from + length > int64_t(samples.size()))
        return 0;
    std::vector<cfloat> tuned(length), symbols(count);
    derotate(&samples[from], length, 2 * M_PI * at.offset / d_step, 0, tuned.data());
    d_format.pulse().match(tuned.data(), time - from, count, symbols.data());
    const double energy = correlate(symbols.data(), symbols.data(), count).real();
    const double match = std::norm(correlate(symbols.data(), &d_symbols[first], count));
    return energy > 0 ? std::min(match / (count * energy), 1.0) : 0;
}

//! A pattern search for the best match, in ever finer steps.
timing_probe::point
timing_probe::climb(const std::vector<cfloat>& samples, point from, int first) const
{
    double best = explained(samples, from, first);
    for (double step = widest_step; step >= finest_step;) {
        const point centre = from;
        const double before = best, time = step * d_step, offset = step / d_half / 2;
        for (const point next : { point{ centre.time - time, centre.offset },
                                  point{ centre.time + time, centre.offset },
                                  point{ centre.time, centre.offset - offset },
                                  point{ centre.time, centre.offset + offset } })
            if (const double share = explained(samples, next, first); share > best) {
                best = share;
                from = next;
            }
        step /= best > before ? 1 : 2;
    }
    return from;
}

} // namespace gr::paffma
