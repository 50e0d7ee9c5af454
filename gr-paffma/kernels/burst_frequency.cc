// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst_frequency.h"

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
      d_turns(2 * d_snr.size())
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

    std::array<cfloat, burst_format::segments> segments;
    derotate(seen.segments.data(), format.segments,
             d_coarse.value() * format.segment_length, -middle(0, format.segments),
             segments.data());
    for (int user = 0; user < users; user++) {
        cfloat* slot = &d_pilots[user * length];
        derotate(slot, length, d_coarse.value(), -middle(0, length), slot);
        d_turns[user] = information_turn(user, information);
        d_turns[users + user] = preamble_turn(user, segments.data());
    }

    // Least squares about the likeliest value, without the preamble, where users overlap.
    const double guess = likeliest();
    double moment = 0, precision = tiny;
    for (int user = 0; user < users; user++) {
        const auto [phasor, lever] = d_turns[user];
        const double weight = std::sqrt(std::norm(phasor)) * lever;
        moment += weight * std::arg(phasor * std::polar(1.0, -guess * lever));
        precision += weight * lever;
    }
    d_fine.update(guess + moment / precision, 1 / precision);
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

burst_frequency::turn burst_frequency::preamble_turn(int user,
                                                     const cfloat* segments) const
{
    const burst_format& format = *d_format;
    const cdouble before =
        correlate(segments, format.segment_phases(user), format.segments);
    // The other users count as noise.
    const double gain = format.segment_length *
                        std::pow(format.preamble_level() / format.pilot_level(), 2);
    const double snr =
        format.segments * gain * d_snr[user] / (1 + gain * (d_total_snr - d_snr[user]));
    const double variance =
        0.5 / (snr + tiny) + 0.5 / (format.pilots() * d_snr[user] + tiny);
    return { with_magnitude(pilot_sum(user) * std::conj(before), 1 / variance),
             middle(format.pilots_at(user), format.pilots()) -
                 middle(0, format.preamble_length) };
}

double burst_frequency::likeliest()
{
    const double step = 0.1 / d_format->parity_at();
    const double variance = 2 * d_coarse.variance();
    const int side = std::min(4 * std::sqrt(variance), max_search) / step;
    const double lowest = d_coarse.value() - side * step;
    d_likelihood.resize(2 * side + 1);
    for (int i = 0; i <= 2 * side; i++)
        d_likelihood[i] = -std::pow((i - side) * step, 2) / (2 * variance);
    for (auto [phasor, lever] : d_turns) {
        const cdouble advance = std::polar(1.0, -step * lever);
        phasor *= std::polar(1.0, -lowest * lever);
        for (double& likelihood : d_likelihood) {
            likelihood += phasor.real();
            phasor *= advance;
        }
    }
    return lowest + step * (std::max_element(d_likelihood.begin(), d_likelihood.end()) -
                            d_likelihood.begin());
}

} // namespace gr::paffma
