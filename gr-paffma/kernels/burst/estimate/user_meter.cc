// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/estimate/user_meter.h"

#include "kernels/burst/acquire/detector.h"
#include "kernels/burst/estimate/noise.h"

#include <utility>

namespace gr::paffma {

namespace {

// Symbols that share one gain. A linewidth of 10^-4 symbol rates leaves them -22 dB.
constexpr int piece_length = 64;
// A slot may have this many times the power of its pilots, in a channel that moves.
constexpr double power_slack = 1.5;
// An error this far below the slot's power (-13 dB) turns no decision.
constexpr double harmless = 0.05;
// The code's vote on a slot's axis or sign counts for at most twice so many nats a burst.
constexpr double most_for_side = 3;
const double block_limit = noise_limit(1, 2 * split::block);

//! Mueller and Muller's timing error: what each symbol leaks forward, less backward.
cdouble leakage(split::view values, split::view known, int count)
{
    return count < 2 ? 0
                     : split::dot(values + 1, known, count - 1) -
                           split::dot(values, known + 1, count - 1);
}

} // namespace

//! The precision of the stripped phase by how well the blocks agree, which also shows
//! ISI. It rests on few blocks, so it is doubled, and only bounds what the SNR promises.
double user_meter::slot_piece::coherence() const
{
    const double blocks = count / split::block,
                 scatter = squares - std::norm(stripped) / blocks;
    return blocks >= 4 && scatter > 0
               ? 4 * std::norm(stripped) * (blocks - 1) / (blocks * scatter)
               : INFINITY;
}

user_meter::user_meter(burst_format::sptr format, int user)
    : d_format(std::move(format)),
      d_order(2 * d_format->code().bits_per_symbol()),
      d_whole(d_format->code().slot_size() / d_format->code().bits_per_symbol()),
      d_pilots_middle(d_format->pilots_at(user) + (d_format->pilots() - 1) / 2.0),
      d_slot_middle(d_format->information_at(user) + (d_whole - 1) / 2.0),
      d_timing_slope((d_format->pulse().response(0.9) - d_format->pulse().response(1.1)) /
                     0.1),
      d_pilots_limit(noise_limit(1, d_format->pilots() - 1)),
      d_known(d_format->pilot_symbols(user), d_format->pilots()),
      d_pilots(d_format->pilots()),
      d_slot(d_whole + 1),
      d_decided(d_whole),
      d_moments(split::blocks_in(d_whole)),
      d_levels(split::blocks_in(d_whole + 1)),
      d_errors(d_moments.size())
{
    const int count = std::max((d_whole + piece_length / 2) / piece_length, 1);
    const auto start = [&](int i) {
        return i < count ? int(d_moments.size()) * i / count * split::block
                         : d_format->code().slot_symbols(user).size;
    };
    for (int i = 0; i < count; i++)
        d_pieces.push_back(
            { { start(i), start(i + 1) - start(i) },
              d_format->information_at(user) + (start(i) + start(i + 1) - 1) / 2.0 });
}

void user_meter::read_pilots(const mixing& mixed)
{
    d_mixed = mixed;
    const int count = d_format->pilots(), half = count / 2;
    const auto turn_back = [&](split::view symbols, int size, double middle) {
        if (std::pow(mixed.offset * size, 2) / 12 > burst_window::isi)
            split::rotate(symbols, phasor(mixed.offset * middle), -mixed.offset, size,
                          symbols);
    };
    turn_back(d_pilots, count, (count - 1) / 2.0);
    turn_back(d_slot, d_format->code().slot_symbols(0).size, (d_whole - 1) / 2.0);
    for (int i = 0; i < 2; i++)
        d_pilot_halves[i] = split::dot(d_pilots + i * half, d_known + i * half, half);
    const cdouble sum = d_pilot_halves[0] + d_pilot_halves[1];
    d_pilot_gain = sum / (count * d_format->pilot_level());
    const double energy = split::dot(d_pilots, d_pilots, count).real();
    d_pilot_error =
        std::max({ energy - std::norm(sum) / count, burst_window::isi * energy, 1e-30 }) /
        (count - 1);
}

void user_meter::read_slot(double noise, double doubt, double amplitude, double deviation)
{
    const double mu = d_format->code().mu_inf();
    d_noise = noise;
    d_doubt = doubt;
    d_oriented = {};
    const bool pilots_hit = pilots_filled(noise);
    d_pilot_noise = pilots_hit ? d_pilot_error : noise;
    const double pilots_variance = d_pilot_noise / pilot_energy();
    const double by_pilots = std::norm(d_pilot_gain) - pilots_variance;
    const bool credible = !pilots_hit || by_pilots > trend::jump / 2 * pilots_variance;
    const double expected =
        mu * std::max(amplitude * amplitude, credible ? by_pilots : 0);

    // A symbol's power has the variance N (2 S + N).
    const double unit = expected + noise; // of power, so that none overflows
    const double most =
        std::pow(std::sqrt(expected) + rare * deviation * std::sqrt(mu), 2);
    const double limit = power_slack * most + noise * block_limit +
                         rare * std::sqrt(noise * expected / split::block);
    split::block_moments(d_slot, 1 / std::sqrt(unit), d_order == 4, d_whole,
                         d_moments.data());
    std::fill(d_levels.begin(), d_levels.end(), noise);
    d_slot_hit = find_interference([&](int b) { return d_moments[b].energy * unit; },
                                   d_whole, expected, limit, d_levels.data());
    sum_pieces(unit);

    double count = 0, energy = 0;
    for (const slot_piece& piece : d_pieces)
        count += piece.count, energy += piece.energy;
    const double by_slot = count ? (energy / count - noise) / mu : 0;
    const double pilots_weight = noise / pilots_variance,
                 slot_weight = count * mu / (1 + noise / (2 * expected + tiny));
    d_power = std::max((by_pilots * pilots_weight + by_slot * slot_weight) /
                           (pilots_weight + slot_weight),
                       0.1 * noise / pilot_energy());

    const double signal = d_power * mu, x = noise / signal;
    d_precision = d_order == 4 ? 2 / (16 * x * (1 + x * (4.5 + x * (6 + 1.5 * x))))
                               : 2 / (4 * x * (1 + x / 2));
    d_stripped_scale = d_precision * unit / signal * (d_order == 4 ? unit / signal : 1);
}

//! Adds up the blocks that are not hit. Their moments count power in this \p unit.
void user_meter::sum_pieces(double unit)
{
    // A neighbour's ISI reaches the first and the last block, and may be far stronger.
    const int last = d_moments.size() - 1;
    d_inner = 0;
    for (int b = last > 1; b <= last - (last > 1); b++)
        d_inner += d_moments[b].energy;
    d_inner *= unit / std::max(inner_symbols(), 1);
    const double inner_limit =
        split::block *
        (d_inner + rare * std::sqrt(2 * d_noise * d_inner / split::block)) / unit;
    for (slot_piece& piece : d_pieces) {
        piece = { piece.symbols, piece.middle };
        const int end = std::min(piece.symbols.end(), d_whole);
        for (int k = piece.symbols.first; k < end; k += split::block) {
            split::moments& block = d_moments[k / split::block];
            if (d_levels[k / split::block] > float(d_noise) ||
                ((k == 0 || k == last * split::block) && block.energy > inner_limit)) {
                block.stripped = 0;
                continue;
            }
            piece.count += std::min(split::block, end - k);
            piece.energy += block.energy * unit;
            piece.stripped += block.stripped;
            piece.squares += std::norm(block.stripped);
            if (2 * k + split::block < piece.symbols.first + end)
                piece.early = piece.stripped;
        }
    }
}

bool user_meter::pilots_filled(double n0) const
{
    return d_pilot_error > n0 * d_pilots_limit;
}

double user_meter::pilot_evidence() const
{
    const int count = d_format->pilots();
    const double explained = std::norm(d_pilot_gain) * pilot_energy();
    return evidence_of(explained / (explained + (count - 1) * d_pilot_error), count);
}

int user_meter::inner_symbols() const
{
    return d_moments.size() > 2 ? (d_moments.size() - 2) * split::block : d_whole;
}

double user_meter::slot_evidence(double n0) const
{
    const double power = d_inner / n0;
    return power > 1 ? inner_symbols() * (power - 1 - std::log(power)) : 0;
}

double user_meter::evidence_for(double amplitude, double most) const
{
    const double snr = amplitude * amplitude * d_format->code().mu_inf() / d_noise;
    double slot = 0;
    for (const slot_piece& piece : d_pieces)
        slot += piece.energy / d_noise * snr / (1 + snr) - piece.count * std::log1p(snr);
    return amplitude * (2 * magnitude(d_pilot_gain) - amplitude) * pilot_energy() /
               d_pilot_noise +
           std::min(slot, most);
}

//! Of the whole slot, as read_pilots() has left it.
double user_meter::oriented_phase() const
{
    cdouble sum = 0;
    for (const slot_piece& piece : d_pieces)
        sum += piece.stripped;
    return angle_of(sum) / d_order + d_oriented.quarters * M_PI / 2;
}

void user_meter::write_llrs(cfloat* out) const
{
    const int count = d_format->code().slot_symbols(0).size;
    const double size =
        4 * d_format->code().slot_amplitude() * std::sqrt(d_power) / d_noise;
    split::interleave(d_slot, cfloat(phasor(-oriented_phase(), size)), count, out);
    for (int k = 0; k < count && d_slot_hit; k++)
        out[k] *= d_noise / d_levels[k / split::block];
}

carrier_search::evidence user_meter::carrier_evidence() const
{
    carrier_search::evidence found;
    const double scale = std::sqrt(d_power) * d_format->pilot_level() / d_pilot_noise;
    found.pilots = { d_pilot_halves[0] * scale, d_pilot_halves[1] * scale };
    const int blocks = d_moments.size();
    cdouble before = 0, steps = 0;
    for (int b = 0; b < blocks; b++) {
        const cdouble block = cdouble(d_moments[b].stripped) * d_stripped_scale;
        found.slot[b >= blocks / 2] += block;
        steps += block * std::conj(std::exchange(before, block));
    }
    found.slot_steps = steps / (2 * d_precision * split::block + 2);
    // A stripped sum has long tails, so none counts for more than the SNR promises.
    const auto bound = [](cdouble& sum, double most) {
        sum *= std::min(1.0, most / (magnitude(sum) + tiny));
    };
    // Nor for more than the blocks' agreement shows.
    double coherence = 0, squares = tiny;
    for (const slot_piece& piece : d_pieces)
        coherence += piece.coherence(), squares += piece.squares;
    const double alike =
        std::min(std::norm(steps * (blocks / std::max(blocks - 1.0, 1.0)) /
                           (squares * d_stripped_scale * d_stripped_scale + tiny)),
                 0.999);
    bound(found.slot_steps, 2 * blocks * alike / (1 - alike));
    const double way = d_slot_middle - d_pilots_middle;
    for (cdouble& half : found.slot)
        bound(half *= phasor(-d_order * d_mixed.offset * way),
              std::min(d_precision * d_whole, coherence) / 2);
    // Its angle is the stripped sum's, which already counts, so it only votes for a side.
    const cdouble side = phasor(oriented_phase() - d_mixed.offset * way);
    found.axis = side * side * std::min(d_oriented.axis / 2, most_for_side);
    found.sign = side * std::min(d_oriented.sign / 2, most_for_side);
    bound(found.slot_steps, d_precision * d_whole / 2);
    return found;
}

//! What the mixers and read_pilots() have taken from the phase of a piece.
double user_meter::slot_phase(const slot_piece& piece) const
{
    return d_mixed.phase_at(piece.middle) +
           d_mixed.offset * (piece.middle - d_slot_middle);
}

void user_meter::read_gains(user_gains& user) const
{
    const double period = d_format->symbols() + d_format->guard();
    const double mu = d_format->code().mu_inf();
    const double variance = d_pilot_noise / (2 * pilot_energy());
    const double pilots = std::max(std::norm(d_pilot_gain) - variance, variance / 4);
    user.noise = d_noise / (2 * pilot_energy());
    user.readings[0] = { d_pilots_middle / period, std::sqrt(pilots), variance,
                         angle_of(d_pilot_gain) + d_mixed.phase_at(d_pilots_middle),
                         variance / std::min(pilots, power_slack * d_power) };

    for (size_t i = 0; i < d_pieces.size(); i++) {
        const slot_piece& piece = d_pieces[i];
        // An error of the noise level is the same in every piece, so it does not average.
        const double power =
            piece.count ? (piece.energy / piece.count - d_noise) / mu : d_power;
        const double noise = d_noise / mu;
        const double power_variance =
            noise * (2 * d_power + noise) / (piece.count + 1e-6) +
            noise * noise * d_doubt * d_pieces.size();
        // The root of a weak power is biased, so it is linearised about a surer one.
        // An N0 that is far too high would then give a huge negative amplitude.
        const double sure = d_power * d_power / (d_power * d_power + 4 * power_variance);
        const double about = std::max(d_power + sure * (power - d_power), d_power / 16);
        const double sharpness =
            std::min({ magnitude(piece.stripped) * d_stripped_scale,
                       d_precision * piece.count, piece.coherence() });
        user.readings[i + 1] = { piece.middle / period,
                                 std::max(power + about, 0.0) / (2 * std::sqrt(about)),
                                 power_variance / (4 * d_power),
                                 angle_of(piece.stripped) / d_order + slot_phase(piece),
                                 (sharpness + 1) /
                                     (std::pow(d_order * sharpness, 2) + 1e-9),
                                 d_order };
        if (d_oriented.ambiguity < d_order) {
            const double axis = oriented_phase() + slot_phase(piece);
            user.readings[i + 1].phase =
                axis + wrapped(user.readings[i + 1].phase - axis, 2 * M_PI / d_order);
            user.readings[i + 1].ambiguity = d_oriented.ambiguity;
        }
        const cdouble twist = (piece.stripped - piece.early) * std::conj(piece.early);
        if (!d_slot_hit && twist != 0.0) {
            user.readings[i + 1].twist = twist.imag() / magnitude(twist) / d_order;
            user.readings[i + 1].half = piece.symbols.size / (2 * period);
        }
    }
}

user_meter::measurement user_meter::align(const std::vector<gain_estimate>& gains)
{
    const code& code = d_format->code();
    const int pilots = d_format->pilots();
    for (size_t i = 0; i < d_pieces.size(); i++) {
        const auto [first, count] = d_pieces[i].symbols;
        const gain_estimate& gain = gains[i + 1];
        split::rotate(d_slot + first,
                      phasor(slot_phase(d_pieces[i]) - gain.phase, 1 / gain.amplitude), 0,
                      count, d_slot + first);
    }
    split::decide(d_slot, code.slot_amplitude(), d_order == 4, d_whole, d_decided,
                  d_errors.data());
    double leaked = 0, energy = tiny;
    if (!d_slot_hit) {
        // Wrong decisions flatten the detector's slope.
        const double snr = d_power * code.mu_inf() / (d_noise * code.bits_per_symbol());
        const double slope = snr / (snr + 1 / (snr + 0.3));
        leaked += slope * leakage(d_slot, d_decided, d_whole).real();
        energy += slope * slope * std::max(d_whole - 1, 0) * code.mu_inf();
    }
    const double weight = d_noise / d_pilot_noise;
    const cdouble inverse = phasor(d_mixed.phase_at(d_pilots_middle) - gains[0].phase,
                                   1 / gains[0].amplitude);
    leaked += weight * (leakage(d_pilots, d_known, pilots) * inverse).real() *
              d_format->pilot_level();
    energy += weight * (pilots - 1) * d_format->bit_energy();
    return { leaked / (energy * d_timing_slope),
             d_noise / (d_power * energy * d_timing_slope * d_timing_slope) };
}

void user_meter::check_decisions(double amplitude)
{
    const double power = amplitude * amplitude;
    const double limit =
        d_noise * block_limit + harmless * power * d_format->code().mu_inf();
    d_slot_hit |= find_interference([&](int b) { return d_errors[b] * power; }, d_whole,
                                    0, limit, d_levels.data());
}

void user_meter::trace(const std::vector<gain_estimate>& gains,
                       int margin,
                       split::view pilots,
                       split::view slot) const
{
    const auto fill = [&](const gain_estimate& gain, double middle, double first,
                          int count, split::view out) {
        const double phase =
            gain.phase - d_mixed.phase_at(middle) + d_mixed.offset * (first - middle);
        split::tone(phasor(phase, gain.amplitude), d_mixed.offset, count, out);
    };
    const int count = d_format->pilots();
    fill(gains[0], d_pilots_middle, d_pilots_middle - (count - 1) / 2.0, count, pilots);
    const double start = d_slot_middle - (d_whole - 1) / 2.0;
    for (size_t i = 0; i < d_pieces.size(); i++) {
        const int first = i ? d_pieces[i].symbols.first : -margin;
        fill(gains[i + 1], d_pieces[i].middle, start + first,
             d_pieces[i].symbols.end() + margin - first, slot + first);
    }
}

} // namespace gr::paffma
