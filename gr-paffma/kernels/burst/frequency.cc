// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/frequency.h"

#include <cmath>

namespace gr::paffma {

namespace {

// Squared symbols are summed in runs this long: the slope is sure within pi / 32 a
// symbol.
constexpr int max_run = 16;
constexpr double max_search = 0.1;
constexpr double tiny = 1e-12;

cdouble sum(const cfloat* values, int count)
{
    cfloat total = 0;
    for (int i = 0; i < count; i++)
        total += values[i];
    return total;
}

cdouble with_magnitude(cdouble phasor, double magnitude)
{
    const double norm = std::norm(phasor);
    return norm > 0 ? phasor * (magnitude / std::sqrt(norm)) : 0;
}

double middle(int first, int count) { return first + (count - 1) / 2.0; }

} // namespace

cdouble sum_of_squares(const cfloat* symbols, int count)
{
    float real = 0, half_imaginary = 0;
    for (int i = 0; i < count; i++) {
        const float x = symbols[i].real(), y = symbols[i].imag();
        real += x * x - y * y;
        half_imaginary += x * y;
    }
    return { real, 2 * half_imaginary };
}

burst_frequency::burst_frequency(burst_format::sptr format)
    : d_format(std::move(format)),
      d_pilots(d_format->code().users() * d_format->pilots()),
      d_scratch(d_format->code().bits()),
      d_snr(d_format->code().users()),
      d_turns(d_snr.size())
{
}

void burst_frequency::update(const sighting& seen,
                             const cfloat* pilots,
                             const cfloat* information)
{
    const burst_format& format = *d_format;
    const int users = format.code().users(), length = format.pilots();
    measure_levels(pilots);
    if (d_total_snr <= 0)
        return;
    measure_slope(information);

    double precision = tiny;
    for (int user = 0; user < users; user++) {
        cfloat* slot = &d_pilots[user * length];
        derotate(slot, length, d_coarse.value(), -middle(0, length), slot);
        const auto [phasor, lever] = d_turns[user] = information_turn(user, information);
        precision += std::sqrt(std::norm(phasor)) * lever * lever;
    }
    d_fine.update(likeliest(seen), 1 / precision);
}

void burst_frequency::measure_levels(const cfloat* pilots)
{
    const int users = d_snr.size(), length = d_format->pilots();
    const cfloat* known = d_format->pilot_symbols(0);
    for (size_t i = 0; i < d_pilots.size(); i++)
        d_pilots[i] = pilots[i] * std::conj(known[i]);
    const double energy = correlate(pilots, pilots, d_pilots.size()).real();
    double left = energy;
    for (int user = 0; user < users; user++)
        left -= d_snr[user] = std::norm(pilot_sum(user)) / length;
    const double noise =
        std::max({ left, 1e-5 * energy, 1e-30 }) / (users * (length - 1));
    d_total_snr = 0;
    // A slot that holds little more than noise would only add noise.
    for (double& snr : d_snr)
        d_total_snr += snr = snr > 4 * noise ? (snr / noise - 1) / length : 0;
}

void burst_frequency::measure_slope(const cfloat* information)
{
    const code& code = d_format->code();
    const int half = d_format->pilots() / 2;
    const int run = std::clamp(code.bits() / 2, 1, max_run),
              steps = code.bits() / run - 1;
    cdouble pilot_step = 0, information_step = 0;
    double run_precision = tiny, heard = 0;
    for (int user = 0; user < code.users(); user++) {
        if (d_snr[user] == 0)
            continue;
        const cfloat* slot = &d_pilots[2 * half * user];
        pilot_step += sum(slot + half, half) * std::conj(sum(slot, half));
        cdouble previous = 0;
        for (int i = 0; i <= steps; i++) {
            const cdouble next =
                sum_of_squares(information + user * code.bits() + i * run, run);
            information_step += next * std::conj(previous);
            previous = next;
        }
        const double snr = d_snr[user] * code.mu_inf() / d_format->bit_energy();
        run_precision += run * snr / (2 * squaring_loss(snr));
        heard++;
    }
    // Between runs the errors cancel, but for the two ends and the noise times itself.
    const double by_information = std::pow(2.0 * run * steps, 2) * run_precision /
                                  (2 + 2 * steps * heard / run_precision);
    const double by_pilots =
        std::pow(half, 3) * d_total_snr / squaring_loss(half * d_total_snr / heard);
    const double precision = by_information + by_pilots + tiny;
    d_coarse.update((by_information * std::arg(information_step) / (2 * run) +
                     by_pilots * std::arg(pilot_step) / half) /
                        precision,
                    1 / precision);
}

cdouble burst_frequency::pilot_sum(int user) const
{
    return sum(&d_pilots[user * d_format->pilots()], d_format->pilots());
}

burst_frequency::turn burst_frequency::information_turn(int user,
                                                        const cfloat* information)
{
    const burst_format& format = *d_format;
    const int bits = format.code().bits();
    derotate(information + user * bits, bits, d_coarse.value(), -middle(0, bits),
             d_scratch.data());
    const double snr = d_snr[user] * format.code().mu_inf() / format.bit_energy() + tiny;
    const double variance = 2 / (format.pilots() * d_snr[user] + tiny) +
                            2 * squaring_loss(snr) / (bits * snr);
    const cdouble before = std::conj(pilot_sum(user));
    return { with_magnitude(sum_of_squares(d_scratch.data(), bits) * before * before,
                            1 / variance),
             2 * (middle(format.information_at(user), bits) -
                  middle(format.pilots_at(user), format.pilots())) };
}

double burst_frequency::likeliest(const sighting& seen)
{
    find_candidates();
    if (d_candidates.size() == 1)
        return refined(d_candidates[0]);
    double best = d_coarse.value(), best_score = -INFINITY;
    for (double candidate : d_candidates) {
        const double frequency = refined(candidate);
        double score =
            preamble_fit(seen, frequency) -
            std::pow(frequency - d_coarse.value(), 2) / (4 * d_coarse.variance());
        for (const auto& [phasor, lever] : d_turns)
            score += (phasor * std::polar(1.0, -frequency * lever)).real();
        if (score > best_score) {
            best = frequency;
            best_score = score;
        }
    }
    return best;
}

//! The frequencies near the coarse one at which the turns' likelihood has a peak.
void burst_frequency::find_candidates()
{
    const double step = 0.2 / d_format->parity_at();
    const int side = std::min(6 * std::sqrt(d_coarse.variance()), max_search) / step;
    const double lowest = d_coarse.value() - side * step;
    d_likelihood.assign(2 * side + 1, 0);
    for (auto [phasor, lever] : d_turns) {
        const cdouble advance = std::polar(1.0, -step * lever);
        phasor *= std::polar(1.0, -lowest * lever);
        for (double& likelihood : d_likelihood) {
            likelihood += phasor.real();
            phasor *= advance;
        }
    }
    d_candidates.clear();
    for (int i = 0; i <= 2 * side; i++)
        if ((i == 0 || d_likelihood[i] > d_likelihood[i - 1]) &&
            (i == 2 * side || d_likelihood[i] >= d_likelihood[i + 1]))
            d_candidates.push_back(lowest + i * step);
}

//! The least-squares fit to the turns, each taken as the value nearest to what \p guess
//! gives.
double burst_frequency::refined(double guess) const
{
    double moment = 0, precision = tiny;
    for (const auto& [phasor, lever] : d_turns) {
        const double weight = std::sqrt(std::norm(phasor)) * lever;
        moment += weight * std::arg(phasor * std::polar(1.0, -guess * lever));
        precision += weight * lever;
    }
    return guess + moment / precision;
}

//! The evidence, in nats, that the pilots turned back at \p frequency give the preamble.
double burst_frequency::preamble_fit(const sighting& seen, double frequency) const
{
    constexpr int segments = burst_format::segments;
    const burst_format& format = *d_format;
    std::array<cfloat, segments> observed;
    derotate(seen.segments.data(), segments, frequency * format.segment_length,
             -middle(0, segments), observed.data());
    std::array<cdouble, segments> predicted{};
    for (int user = 0; user < format.code().users(); user++) {
        const double lever = middle(format.pilots_at(user), format.pilots()) -
                             middle(0, format.preamble_length);
        const cdouble gain =
            pilot_sum(user) * std::polar(double(d_snr[user] > 0), -frequency * lever);
        for (int s = 0; s < segments; s++)
            predicted[s] += gain * cdouble(format.segment_phases(user)[s]);
    }
    double agreement = 0, ours = 1e-100, theirs = 1e-100;
    for (int s = 0; s < segments; s++) {
        agreement += (cdouble(observed[s]) * std::conj(predicted[s])).real();
        ours += std::norm(predicted[s]);
        theirs += std::norm(cdouble(observed[s]));
    }
    // Skew keeps even the right frequency from explaining all of it.
    const double explained =
        0.97 * std::pow(std::max(agreement, 0.0), 2) / (ours * theirs);
    return -(segments - 0.5) * std::log(1 - explained);
}

} // namespace gr::paffma
