// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/estimate/user_meter.h"

#include "kernels/burst/estimate/interference.h"

#include <cmath>

namespace gr::paffma {

namespace {

// Evidence, in nats, for pilots_match(), pilots_prove() and occupied().
constexpr double to_match = 10, to_prove = 20, to_occupy = 6;
// A neighbour's tails may fill three symbols of a silent user's pilots, but no more.
constexpr double min_explained = 3;
// Radians by which the phase may wander between any two places, whatever the noise.
constexpr double wander = 0.03;
constexpr double tiny = 1e-60;

double magnitude(cdouble value) { return std::sqrt(std::norm(value)); }

//! The phasor of the angle between two, whose magnitudes are about \p ka and \p kb.
cdouble advance(cdouble later, cdouble earlier, double ka, double kb, double error)
{
    const cdouble phasor = later * std::conj(earlier) / (ka + kb + 2);
    return phasor / (1 + magnitude(phasor) * error * error);
}

//! Mueller and Muller's timing error: what each symbol leaks forward, less backward.
cdouble leakage(split::view values, split::view known, int count)
{
    return count < 2 ? 0
                     : split::dot(values + 1, known, count - 1) -
                           split::dot(values, known + 1, count - 1);
}

} // namespace

user_meter::user_meter(burst_format::sptr format, int user)
    : d_format(std::move(format)),
      d_qpsk(d_format->code().bits_per_symbol() == 2),
      d_whole(d_format->code().slot_size() / d_format->code().bits_per_symbol()),
      d_pilots_middle(d_format->pilots_at(user) + (d_format->pilots() - 1) / 2.0),
      d_slot_middle(d_format->information_at(user) + (d_whole - 1) / 2.0),
      d_timing_slope((d_format->pulse().response(0.9) - d_format->pulse().response(1.1)) /
                     0.1),
      d_known(d_format->pilot_symbols(user), d_format->pilots()),
      d_pilots(d_format->pilots()),
      d_slot(d_whole + 1),
      d_decided(d_whole),
      d_moments(split::blocks_in(d_whole)),
      d_levels(split::blocks_in(d_whole + 1)),
      d_errors(d_moments.size()),
      d_stripped(d_moments.size())
{
}

void user_meter::read_pilots(double frequency)
{
    const int count = d_format->pilots(), half = count / 2;
    const auto turn_back = [&](split::view symbols, int size, double middle) {
        if (std::abs(frequency) * size > 0.01)
            split::rotate(symbols, std::polar(1.0, frequency * middle), -frequency, size,
                          symbols);
    };
    turn_back(d_pilots, count, (count - 1) / 2.0);
    turn_back(d_slot, d_format->code().slot_symbols(0).size, (d_whole - 1) / 2.0);
    for (int i = 0; i < 2; i++)
        d_pilot_halves[i] = split::dot(d_pilots + i * half, d_known + i * half, half);
    const cdouble sum = d_pilot_halves[0] + d_pilot_halves[1];
    d_pilot_gain = sum / (count * d_format->pilot_level());
    const double energy = split::dot(d_pilots, d_pilots, count).real();
    d_pilot_power = energy / count;
    d_pilot_error =
        std::max({ energy - std::norm(sum) / count, 1e-5 * energy, 1e-30 }) / (count - 1);
}

double user_meter::pilot_error_limit(double noise, double slack) const
{
    return noise * (1 + 8 / std::sqrt(d_format->pilots() - 1.0)) +
           slack * std::norm(d_pilot_gain) * d_format->bit_energy();
}

double user_meter::pilot_precision() const
{
    return 2 * d_format->pilots() * d_format->bit_energy() * std::norm(d_pilot_gain) /
           d_pilot_noise;
}

void user_meter::read_slot(double noise, double slack, double amplitude, bool echoing)
{
    const double mu = d_format->code().mu_inf();
    const double pilot_energy = d_format->pilots() * d_format->bit_energy();
    d_noise = noise;
    d_echoing = echoing;
    d_pilot_noise =
        d_pilot_error > pilot_error_limit(noise, slack) ? d_pilot_error : noise;
    const double by_pilots = std::norm(d_pilot_gain) - d_pilot_noise / pilot_energy;
    const double expected =
        mu * std::max({ amplitude * amplitude, pilots_usable() ? by_pilots : 0,
                        echoing ? (d_pilot_power - noise) / d_format->bit_energy() : 0 });

    const double unit = expected + noise; // of power, so that none overflows
    split::block_moments(d_slot, 1 / std::sqrt(unit), d_qpsk, d_whole, d_moments.data());
    std::fill(d_levels.begin(), d_levels.end(), noise);
    d_slot_hit =
        find_interference([&](int b) { return d_moments[b].energy * unit; }, d_whole,
                          expected, power_limit(expected, noise), d_levels.data());
    d_count = d_energy = d_fourth = 0;
    for (size_t b = 0; b < d_moments.size(); b++) {
        const bool clean = d_levels[b] < 3 * noise;
        d_count += clean * std::min<int>(split::block, d_whole - b * split::block);
        d_energy += clean * d_moments[b].energy * unit;
        d_fourth += clean * d_moments[b].fourth * unit * unit;
        d_stripped[b] = clean ? d_moments[b].stripped : 0;
    }

    const double by_slot = d_count ? (d_energy / d_count - noise) / mu : 0;
    const double guess = std::max(amplitude * amplitude, by_pilots);
    const double pilots_weight = pilot_energy * noise / d_pilot_noise,
                 slot_weight = d_count * mu / (1 + noise / (2 * mu * guess + tiny));
    d_gain_energy = pilots_weight + slot_weight;
    d_gain_power =
        std::max((by_pilots * pilots_weight + by_slot * slot_weight) / d_gain_energy,
                 0.1 * noise / pilot_energy);

    const double signal = d_gain_power * mu, x = noise / signal;
    d_precision = d_qpsk ? 2 / (16 * x * (1 + x * (4.5 + x * (6 + 1.5 * x))))
                         : 2 / (4 * x * (1 + x / 2));
    const double scale = d_precision * unit / signal * (d_qpsk ? unit / signal : 1);
    d_stripped_sum = 0;
    for (cdouble& sum : d_stripped)
        d_stripped_sum += sum *= scale;
}

int user_meter::symbols_hit() const
{
    const auto hit = [&](float level) { return level > 2 * d_noise; };
    return std::min<int>(
        split::block * std::count_if(d_levels.begin(), d_levels.end(), hit), d_whole);
}

bool user_meter::pilots_match() const
{
    const double explained = pilot_precision() / 2;
    return explained > to_match &&
           explained * d_pilot_noise > min_explained * d_pilot_power;
}

bool user_meter::pilots_prove() const
{
    return pilots_match() && pilot_precision() / 2 > to_prove;
}

bool user_meter::occupied() const
{
    // Scaled so, the few symbols that a neighbour reaches give a nat each at most.
    const double excess = std::max(d_energy - d_count * d_noise, 0.0);
    const double evidence = excess * excess / (d_fourth + tiny);
    return evidence > std::min(to_occupy, d_whole / 2.0) &&
           (d_pilot_power - d_noise) / d_format->bit_energy() >
               0.4 * excess / (d_count * d_format->code().mu_inf());
}

double user_meter::evidence_for(double amplitude) const
{
    const double pilot_energy = d_format->pilots() * d_format->bit_energy();
    const double snr = amplitude * amplitude * d_format->code().mu_inf() / d_noise;
    return amplitude * (2 * magnitude(d_pilot_gain) - amplitude) * pilot_energy /
               d_pilot_noise +
           snr * (d_energy / d_noise - d_count * (1 + snr / 2)) / (1 + snr);
}

user_meter::measurement user_meter::amplitude() const
{
    return { std::sqrt(d_gain_power), d_noise / (2 * d_gain_energy) };
}

std::array<cdouble, burst_frequency::terms> user_meter::advances(double frequency) const
{
    const int power = d_qpsk ? 4 : 2, blocks = d_stripped.size();
    const double energy = d_format->pilots() * d_format->bit_energy();
    const double by_pilots = 2 * energy * d_gain_power / d_pilot_noise;
    const double scale =
        2 * std::sqrt(d_gain_power) * d_format->pilot_level() / d_pilot_noise;
    std::array<cdouble, burst_frequency::terms> result{};
    result[burst_frequency::pilot_halves] =
        advance(d_pilot_halves[1] * scale, d_pilot_halves[0] * scale, by_pilots / 2,
                by_pilots / 2, wander);

    const double each = d_precision * split::block, all = d_precision * d_count;
    cdouble steps = 0;
    for (int b = 0; b + 1 < blocks; b++)
        steps += d_stripped[b + 1] * std::conj(d_stripped[b]);
    result[burst_frequency::slot_blocks] =
        advance(steps, 1, each, each, 0.3 * power * wander);
    cdouble early = 0;
    for (int b = 0; b < blocks / 2; b++)
        early += d_stripped[b];
    result[burst_frequency::slot_halves] =
        advance(d_stripped_sum - early, early, all / 2, all / 2, power * wander);

    cdouble pilots = d_pilot_gain * d_pilot_gain / (std::norm(d_pilot_gain) + tiny);
    pilots *= d_qpsk ? pilots : 1;
    const double stripped = by_pilots / (power * power);
    result[burst_frequency::pilots_to_slot] =
        advance(d_stripped_sum, pilots * stripped, all, stripped, power * wander) *
        std::polar(1.0, -frequency * power * (d_slot_middle - d_pilots_middle));
    return result;
}

user_meter::measurement user_meter::phase(measurement frequency, double expected) const
{
    const int power = d_qpsk ? 4 : 2;
    const double way = d_slot_middle - d_pilots_middle;
    const double reference = pilots_usable() ? std::arg(d_pilot_gain) : expected;
    const double by_pilots = pilots_usable() ? pilot_precision() : 0;
    // Weak stripped sums have long tails, and count for less than their variance says.
    const double stripped = magnitude(d_stripped_sum);
    const double by_slot =
        1 / ((stripped + 1) / (power * power * stripped * stripped + tiny) +
             frequency.variance * way * way);
    const double differs = std::remainder(std::arg(d_stripped_sum) -
                                              power * (reference + frequency.value * way),
                                          2 * M_PI) /
                           power;
    const double precision = by_pilots + by_slot + 1e-3;
    return { reference + differs * by_slot / precision, 1 / precision };
}

user_meter::measurement user_meter::align(cdouble gain, cdouble gain_at_pilots)
{
    const code& code = d_format->code();
    const int pilots = d_format->pilots();
    split::rotate(d_slot, 1.0 / gain, 0, code.slot_symbols(0).size, d_slot);
    split::decide(d_slot, code.slot_amplitude(), d_qpsk, d_whole, d_decided,
                  d_errors.data());
    double leaked = 0, energy = tiny;
    if (!d_slot_hit) {
        // Wrong decisions flatten the detector's slope.
        const double snr =
            std::norm(gain) * code.mu_inf() / (d_noise * code.bits_per_symbol());
        const double slope = snr / (snr + 1 / (snr + 0.3));
        leaked += slope * leakage(d_slot, d_decided, d_whole).real();
        energy += slope * slope * std::max(d_whole - 1, 0) * code.mu_inf();
    }
    const double weight = d_noise / d_pilot_noise;
    leaked += weight * (leakage(d_pilots, d_known, pilots) / gain_at_pilots).real() *
              d_format->pilot_level();
    energy += weight * (pilots - 1) * d_format->bit_energy();
    return { leaked / (energy * d_timing_slope),
             d_noise / (std::norm(gain) * energy * d_timing_slope * d_timing_slope) };
}

void user_meter::check_decisions(double amplitude)
{
    const double power = amplitude * amplitude;
    const double limit = 3.3 * d_noise + 0.05 * power * d_format->code().mu_inf();
    d_slot_hit |= find_interference([&](int b) { return d_errors[b] * power; }, d_whole,
                                    0, limit, d_levels.data());
}

} // namespace gr::paffma
