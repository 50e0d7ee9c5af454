// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/acquire/detector.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

constexpr int length = burst_format::preamble_length,
              segment = burst_format::segment_length;
// A candidate must beat every rival within this many half symbols.
constexpr int rivals = 8;

// Evidence, in nats. Noise reaches the first two at about one time in 2000, and makes a
// candidate. It reaches the totals at about one time in 10^15, and one in 10^8.
constexpr float preamble_needed = 20, steps_needed = 8;
constexpr float total_needed = 60, total_when_due = 38;
// What another frequency must add, for the window to be tuned to it.
constexpr float retuning_needed = 6;

//! The share of \p energy that a sequence of \p count unit symbols explains.
float share(float correlation_power, float energy, int count)
{
    return std::min(correlation_power / (count * energy + 1e-30f), 0.9999f);
}

//! Where a parabola through three values has its top, from the middle one.
double vertex(double left, double middle, double right)
{
    const double bend = 2 * middle - left - right;
    return bend > 0 ? std::clamp((right - left) / (2 * bend), -0.5, 0.5) : 0;
}

} // namespace

float evidence_of(float explained, int length)
{
    return -(length - 1) * std::log(1 - explained);
}

float detection::pilot_match::evidence_at(double delay) const
{
    return evidence_of(
        explained[std::clamp<long>(std::lround(2 * (delay + reach)), 0, lags - 1)],
        pilots);
}

burst_detector::burst_detector(burst_format::sptr format)
    : d_format(std::move(format)),
      d_preamble(d_format->preamble(), length),
      d_steps(length),
      d_pilots(d_format->pilot_symbols(0), d_format->code().users() * d_format->pilots())
{
    for (int k = 0; k + 1 < length; k++)
        if ((k + 1) % segment) // the users' phases change from one segment to the next
            d_steps.set(k, d_preamble[k + 1] * std::conj(d_preamble[k]));
    const int searched = max_span() + rivals + length + split::block;
    d_searched.fill(split::signal(searched));
    d_examined.fill(split::signal(d_format->information_at(0)));
    d_scratch = d_sums = split::signal(searched);
    d_energies.resize(searched);
    d_product.resize(searched);
    d_unexplained.resize(2 * searched);
    d_step_evidence.resize(2 * searched);
    d_detection.users.resize(d_format->code().users());
}

const detection* burst_detector::search(burst_frontend& frontend, int span)
{
    const burst_window& window = frontend.window();
    const double first = burst_window::lead - rivals / 2;
    for (int half = 0; half < 2; half++) {
        window.match(first + half / 2.0, span + rivals + length, d_searched[half]);
        weigh_preambles(half, span + rivals);
        weigh_phase_steps(half, span + rivals);
    }
    const float most_unexplained = std::exp(-preamble_needed / (segment - 1));
    const double tuning = window.tuning();
    for (int i = rivals; i < rivals + 2 * span; i++) {
        const float *left = &d_unexplained[i], *steps = &d_step_evidence[i];
        const bool coherent = *left < most_unexplained &&
                              std::min_element(left - rivals, left + rivals + 1) == left;
        if (!coherent && (*steps < steps_needed ||
                          std::max_element(steps - rivals, steps + rivals + 1) != steps))
            continue;
        if (const detection* found =
                examine(frontend, first + i / 2.0, *steps >= steps_needed))
            return found;
        if (window.tuning() != tuning)
            frontend.retune(tuning);
    }
    return nullptr;
}

const detection* burst_detector::confirm(const burst_window& window, double time)
{
    const float preamble = preamble_evidence(window, time);
    const float pilots = pilot_evidence(window);
    return pilots > 0 && preamble + pilots >= total_when_due ? &d_detection : nullptr;
}

void burst_detector::weigh_preambles(int half, int count)
{
    const split::view symbols = d_searched[half], sums = d_sums;
    split::sliding_energy(symbols, segment, count + length - segment, d_energies.data());
    std::fill_n(d_product.begin(), count, 1.f);
    for (int start = 0; start < length; start += segment) {
        split::clear(sums, count);
        split::correlate(symbols + start, d_preamble + start, segment, count, sums);
        for (int i = 0; i < count; i++)
            d_product[i] *= 1 - share(std::norm(sums[i]), d_energies[start + i], segment);
    }
    for (int i = 0; i < count; i++)
        d_unexplained[2 * i + half] = d_product[i];
}

void burst_detector::weigh_phase_steps(int half, int count)
{
    const split::view y = d_searched[half], steps = d_scratch, sums = d_sums;
    float* inverse = d_energies.data();
    for (int k = 0; k < count + length; k++)
        inverse[k] = 1 / std::sqrt(std::norm(y[k]) + 1e-30f);
    for (int k = 0; k + 1 < count + length; k++)
        steps.re[k] =
            (y.re[k + 1] * y.re[k] + y.im[k + 1] * y.im[k]) * inverse[k] * inverse[k + 1];
    for (int k = 0; k + 1 < count + length; k++)
        steps.im[k] =
            (y.im[k + 1] * y.re[k] - y.re[k + 1] * y.im[k]) * inverse[k] * inverse[k + 1];
    split::clear(sums, count);
    split::correlate(steps, d_steps, length - 1, count, sums);
    for (int i = 0; i < count; i++)
        d_step_evidence[2 * i + half] =
            std::norm(sums[i]) / (length - burst_format::segments);
}

const detection*
burst_detector::examine(burst_frontend& frontend, double time, bool steps_match)
{
    const burst_window& window = frontend.window();
    // Most candidates are noise, so the cheapest test that can reject one comes first.
    if (!steps_match) {
        const float preamble = preamble_evidence(window, time);
        if (preamble + pilot_evidence(window) < total_needed)
            return nullptr;
    }
    window.match(time, length, d_examined[0]);
    if (const double offset = best_offset(); offset != 0)
        frontend.retune(window.tuning() + offset);
    const float tuned = preamble_evidence(window, time);
    if (tuned < preamble_needed)
        return nullptr;
    const float pilots = pilot_evidence(window);
    return pilots > 0 && tuned + pilots >= total_needed ? &d_detection : nullptr;
}

//! Of the preamble in d_examined. Zero unless another is clearly better, and will do.
double burst_detector::best_offset()
{
    constexpr int side = 25;
    constexpr double spacing = max_offset / side;
    std::array<float, 2 * side + 1> evidence;
    for (int i = -side; i <= side; i++) {
        split::rotate(d_examined[0], 1, -i * spacing, length, d_scratch);
        evidence[i + side] = preamble_evidence(d_scratch);
    }
    const float* best = std::max_element(evidence.begin() + 1, evidence.end() - 1);
    if (*best < std::max(evidence[side] + retuning_needed, preamble_needed))
        return 0;
    return (best - &evidence[side] + vertex(best[-1], best[0], best[1])) * spacing;
}

float burst_detector::preamble_evidence(split::view symbols)
{
    float unexplained = 1;
    for (int s = 0; s < burst_format::segments; s++) {
        const split::view part = symbols + s * segment;
        d_detection.segments[s] = split::dot(part, d_preamble + s * segment, segment);
        unexplained *= 1 - share(std::norm(d_detection.segments[s]),
                                 split::dot(part, part, segment).real(), segment);
    }
    return -(segment - 1) * std::log(unexplained);
}

float burst_detector::preamble_evidence(const burst_window& window, double time)
{
    d_detection.time = time;
    window.match(time, length, d_examined[0]);
    return preamble_evidence(d_examined[0]);
}

float burst_detector::pilot_evidence(const burst_window& window)
{
    const burst_format& format = *d_format;
    const int users = format.code().users();
    const double first = d_detection.time + format.pilots_at(0) - detection::reach;
    const int count =
        format.information_at(0) - format.pilots_at(0) + 2 * detection::reach;
    for (int half = 0; half < 2; half++)
        window.match(first + half / 2.0, count, d_examined[half]);
    // The best of so many slots and lags gets this far by chance.
    const float chance = std::log(20.f * users);
    float sum = 0;
    for (int user = 0; user < users; user++) {
        match_pilots(user);
        sum += std::max(0.f, d_detection.users[user].evidence - chance);
    }
    return sum;
}

void burst_detector::match_pilots(int user)
{
    constexpr int lags = detection::lags;
    const int count = d_format->pilots();
    const int first = d_format->pilots_at(user) - d_format->pilots_at(0);
    detection::pilot_match& match = d_detection.users[user];
    std::array<float, lags> power;
    for (int half = 0; half < 2; half++) {
        const split::view symbols = d_examined[half] + first;
        split::clear(d_sums, split::block);
        split::correlate(symbols, d_pilots + user * count, count, split::block, d_sums);
        split::sliding_energy(symbols, count, split::block, d_energies.data());
        std::array<float, split::block> powers, shares;
        for (int i = 0; i < split::block; i++) { // a whole block, so that it vectorises
            powers[i] = std::norm(d_sums[i]);
            shares[i] = share(powers[i], d_energies[i], count);
        }
        for (int lag = half; lag < lags; lag += 2) {
            power[lag] = powers[lag / 2];
            match.explained[lag] = shares[lag / 2];
        }
    }
    // By the share, since a strong neighbour can fill the outer lags with more power.
    const auto& shares = match.explained;
    const int best = std::max_element(shares.begin(), shares.end()) - shares.begin();
    match.delay = best / 2.0 - detection::reach;
    match.evidence = 0;
    match.pilots = count;
    if (best == 0 || best == lags - 1) // the peak lies beyond reach
        return;
    match.delay += vertex(std::sqrt(power[best - 1]), std::sqrt(power[best]),
                          std::sqrt(power[best + 1])) /
                   2;
    match.evidence = evidence_of(match.explained[best], count);
}

} // namespace gr::paffma
