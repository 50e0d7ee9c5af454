// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/frame_builder.h"

#include "kernels/burst/estimate/noise.h"
#include "kernels/burst/frontend/window.h"

namespace gr::paffma {

namespace {

// A tap with less of the weakest user's power is left to the noise, for speed.
constexpr float least_tap = 0.003f;
// With more of the shared section's power beside the main taps, gains do not explain it.
constexpr double most_echo = 0.03;
// Noise powers within this factor count as equal, for which the decoders are faster. To
// weigh two equal parts so wrongly would cost 0.17 dB, and the shared section is a fifth.
constexpr float even_enough = 1.5;
// Many users add up to something like noise, and on one axis if they are aligned. Sixteen
// such symbols exceed their mean power by this factor once in 10^7.
constexpr double shared_limit = 4;

// A gain has one error for the whole section, so unlike noise it does not average out.
// Where it dominates, it counts so many times, and 99 right frames in 100 still fit.
constexpr double cautious = 4;

double power_of(const gain_estimate& gain) { return gain.amplitude * gain.amplitude; }

} // namespace

double weakest_power(const std::vector<user_channel>& channels)
{
    double weakest = INFINITY;
    for (const user_channel& channel : channels)
        if (channel.shared.amplitude > 0)
            weakest = std::min(weakest, power_of(channel.shared));
    return weakest;
}

frame_builder::frame_builder(burst_format::sptr format)
    : d_format(std::move(format)),
      d_symbols(d_format->code().length()),
      d_noise(d_format->code().length()),
      d_moments(split::blocks_in(d_format->code().shared_symbols().size)),
      d_levels(d_moments.size())
{
}

void frame_builder::gather(const std::vector<user_channel>& channels,
                           const std::vector<user_gains>& users,
                           double n0)
{
    const int slot = d_format->code().slot_symbols(0).size;
    std::fill(d_noise.begin(), d_noise.end(), n0);
    for (size_t j = 0; j < users.size(); j++) {
        const user_channel& channel = channels[j];
        split::copy(channel.meter.slot(), slot, d_symbols + j * slot);
        if (!users[j].present || (channel.noise == n0 && !channel.meter.slot_hit()))
            continue;
        const float factor = channel.response.noise_factor();
        for (int k = 0; k < slot; k++)
            d_noise[j * slot + k] = channel.meter.levels()[k / split::block] / factor;
    }
}

//! Adds it to the shared section's noise, and returns how many symbols it has hit.
double frame_builder::find_shared_interference(double signal, double n0)
{
    const int first = d_format->slots_part().in_frame.size;
    const int count = d_format->code().shared_symbols().size;
    const split::view symbols = d_symbols + first;
    const double unit = signal + n0;
    std::fill(d_levels.begin(), d_levels.end(), n0);
    split::block_moments(symbols, 1 / std::sqrt(unit), false, count, d_moments.data());
    if (!find_interference([&](int b) { return d_moments[b].energy * unit; }, count,
                           signal, shared_limit * unit, d_levels.data()))
        return 0;

    // Payloads of zeros are no interference, though their parities add up in phase.
    cdouble sum = 0;
    for (int r = 0; r < count; r++)
        sum += symbols[r];
    if (2 * std::norm(sum) / count > split::dot(symbols, symbols, count).real())
        return 0;
    double hit = 0;
    for (int r = 0; r < count; r++) {
        d_noise[first + r] += d_levels[r / split::block] - n0;
        hit += d_levels[r / split::block] > 2 * n0;
    }
    return hit;
}

//! For now on the scale of a gain of one. Returns the power of those left out.
double frame_builder::set_taps(const std::vector<user_channel>& channels,
                               burst_estimate& result) const
{
    constexpr int taps = user_response::taps;
    const double least = least_tap * weakest_power(channels);
    double left_out = 0, echo = 0, all = 0;
    result.taps.assign(channels.size() * taps, 0);
    for (size_t j = 0; j < channels.size(); j++) {
        const double power = power_of(channels[j].shared);
        all += power;
        for (int t = 0; t < taps && power > 0; t++) {
            const cfloat tap = channels[j].response.response()[0][t];
            echo += power * std::norm(tap) * (t != user_response::main);
            if (power * std::norm(tap) < least)
                left_out += power * std::norm(tap);
            else
                result.taps[j * taps + t] = tap;
        }
    }
    result.dispersive = echo > most_echo * all;
    return left_out;
}

//! Without the equalizer, half of a neighbour's ISI falls on the symbol next to it.
void frame_builder::add_neighbours(const std::vector<user_channel>& channels)
{
    const code& code = d_format->code();
    const int slot = code.slot_symbols(0).size;
    double signal = 0;
    for (size_t j = 0; j < channels.size(); j++) {
        signal += power_of(channels[j].shared);
        if (j == 0)
            continue;
        const double share =
            code.mu_inf() *
            d_format->pulse().distortion(channels[j].delay - channels[j - 1].delay) / 2;
        d_noise[j * slot - 1] += share * power_of(channels[j].shared);
        d_noise[j * slot] += share * power_of(channels[j - 1].shared);
    }
    if (code.parities() > 0)
        d_noise[channels.size() * slot - 1] +=
            signal * code.mu_red() * d_format->pulse().distortion(channels.back().delay);
}

void frame_builder::build(const std::vector<user_channel>& channels,
                          const std::vector<user_gains>& users,
                          double n0,
                          double offset,
                          bool equalized,
                          burst_estimate& result)
{
    const code& code = d_format->code();
    const int slot = code.slot_symbols(0).size, shared = code.shared_symbols().size;
    const int slots = users.size() * slot;
    if (!equalized)
        add_neighbours(channels);
    result.taps.clear();
    result.dispersive = false;
    double error = equalized && shared ? set_taps(channels, result) : 0;
    double unknown = 0, turning = 0, signal = 0, amplitudes = 0, present = 0, hit = 0;
    cdouble sum = 0;
    for (size_t j = 0; j < users.size(); j++) {
        const user_channel& channel = channels[j];
        if (!users[j].present)
            continue;
        const double power = power_of(channel.shared);
        unknown += channel.shared.variance +
                   power * (channel.response.error() / 2 + channel.response.motion());
        error +=
            (channel.noise - n0) / d_format->bit_energy() + power * burst_window::isi;
        error += equalized ? 0 : power * d_format->pulse().distortion(channel.delay);
        // The user turns against the section, for all of which it has one gain. The cap
        // makes the mean error twice its power, as for a phase that is not known at all.
        turning +=
            power * std::min(std::pow((channel.offset - offset) * shared, 2), 24.0);
        signal += power;
        sum += result.tracked[j].gain;
        amplitudes += channel.shared.amplitude;
        present++;
        for (float level : channel.meter.levels())
            hit += split::block *
                   (channel.meter.slot_hit() && level > 2 * channel.meter.noise());
    }
    const double mu = shared ? code.mu_red() : 0;
    error +=
        unknown * (1 + (cautious - 1) * mu * unknown / (mu * (unknown + error) + n0));
    hit += find_shared_interference(signal * mu, n0);
    result.interference = std::min(hit / (slots + shared), 1.0);
    for (int r = 0; r < shared; r++) {
        const double place = (r - (shared - 1) / 2.0) / shared;
        d_noise[slots + r] += mu * (error + turning * place * place);
    }

    const cdouble scale = phasor(-angle_of(sum), present / std::max(amplitudes, 1e-15));
    const float usual = n0 + mu * (error + turning / 12);
    for (size_t j = 0; j < users.size(); j++) {
        const user_channel& channel = channels[j];
        const cfloat gain = result.gains[j] =
            cfloat(result.tracked[j].gain * d_format->amplitude() * scale);
        split::interleave(d_symbols + j * slot, users[j].present ? gain : cfloat(scale),
                          slot, &result.symbols[j * slot]);
        for (int t = 0; t < user_response::taps && !result.taps.empty(); t++)
            result.taps[j * user_response::taps + t] *= gain;
        for (int i = 0; i < channel.meter.pieces() && users[j].present; i++) {
            const gain_estimate& own = users[j].estimates[i + 1];
            const float added = own.variance * code.mu_inf();
            const float factor = power_of(channel.shared) / power_of(own);
            float* noise = &d_noise[j * slot + channel.meter.piece(i).first];
            for (int k = 0, count = channel.meter.piece(i).size; k < count; k++)
                noise[k] = (noise[k] + added) * factor;
        }
    }
    for (const auto& [in_frame, position] :
         { d_format->shared_part(), d_format->unused_part() })
        split::interleave(d_symbols + (position - d_format->information_at(0)),
                          cfloat(scale), in_frame.size,
                          result.symbols.data() + in_frame.first);
    result.n0 = std::clamp(usual * std::norm(scale), 1e-30, 1e30);

    int uneven = equalized || hit;
    for (int k = 0; k < slots + shared; k++)
        uneven |= (d_noise[k] > usual * even_enough) | (d_noise[k] < usual / even_enough);
    result.uneven_noise.resize(uneven ? code.length() : 0);
    for (const auto& [in_frame, position] :
         { d_format->slots_part(), d_format->shared_part(), d_format->unused_part() }) {
        const float *from = &d_noise[0] + (position - d_format->information_at(0)),
                    unit = 1 / usual;
        for (int k = 0; k < in_frame.size && uneven; k++)
            result.uneven_noise[in_frame.first + k] =
                std::max(1e-6f, std::min(1e12f, from[k] * unit)); // and NaN is 1e12
    }
}

} // namespace gr::paffma
