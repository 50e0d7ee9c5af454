// SPDX-License-Identifier: GPL-3.0-or-later
// The estimator's last step: from the tracked channel to a frame for a detector.
#include "kernels/burst/estimate/interference.h"
#include "kernels/burst/estimator.h"

#include <cmath>

namespace gr::paffma {

namespace {

// A tap with less of its user's power is left to the noise, which saves the decoder time.
constexpr float least_tap = 0.003f;
// With more of the shared section's power beside the main taps, gains do not explain it.
constexpr double most_echo = 0.03;
// Symbols by which the users' mean delay may stray from the middle of the responses.
constexpr double most_off_centre = 0.25;

} // namespace

double burst_estimator::shared_middle() const
{
    return (d_format->parity_at() + d_format->unused_at() - 1) / 2.0;
}

void burst_estimator::assemble()
{
    const code& code = d_format->code();
    const int users = code.users(), slot = code.slot_symbols(0).size;
    double moment = 0, power = 1e-60, hit = 0;
    for (int j = 0; j < users; j++) {
        user_meter& meter = d_meters[j];
        moment += std::norm(d_readings[j].gain) * d_readings[j].offset;
        power += std::norm(d_readings[j].gain);
        if (present(j) && !d_equalized)
            meter.check_decisions(d_readings[j].amplitude);
        if (present(j) && meter.slot_hit())
            hit += meter.symbols_hit();
    }
    const double offset = moment / power;
    d_result.frequency = d_window->tuning() + offset;
    d_result.time = d_time + d_common_delay + d_centre;

    sample_shared(offset);
    const bool shared_hit = check_shared();
    const double error = shared_error(), turning = turning_error(offset);
    // Little of it may as well be spread evenly, since decoders are faster then.
    const bool turns = turning > 0.05 * d_noise && turning > 0.01 * power * code.mu_red();
    const double n0 = d_noise + error + (turns ? 0 : turning);
    d_uneven = d_equalized || hit || shared_hit || turns;
    if (d_uneven && !d_equalized)
        gather_noise();
    const int shared = code.shared_symbols().size;
    for (int r = 0; r < shared && d_uneven; r++) {
        // The mean square of a ramp over the section is a twelfth of its size squared.
        const double place = (r - (shared - 1) / 2.0) / shared;
        const float level = d_levels[r / split::block];
        d_powers[users * slot + r] +=
            level - d_noise + error + 12 * turning * place * place;
        hit += level > 2 * d_noise;
    }
    d_result.interference = hit / (users * slot + shared);
    normalise(n0);
    recentre();
}

//! Sets d_powers to the noise and interference at the matched filter's output.
void burst_estimator::gather_noise()
{
    const int slot = d_format->code().slot_symbols(0).size;
    std::fill(d_powers.begin(), d_powers.end(), d_noise);
    for (size_t j = 0; j < d_meters.size(); j++)
        if (present(j) && d_meters[j].slot_hit())
            for (int k = 0; k < slot; k++)
                d_powers[j * slot + k] = std::max(
                    d_meters[j].levels()[k / split::block] / noise_factor(j), d_noise);
}

//! The shared and the unused symbols, turned back by the users' mean \p offset.
void burst_estimator::sample_shared(double offset)
{
    const burst_format& format = *d_format;
    const int first = format.parity_at(), count = format.symbols() - first;
    const split::view out = d_symbols + (first - format.information_at(0));
    d_window->match(d_result.time + first * (1 + d_context->stretch), count, out,
                    d_context->stretch);
    if (d_equalized)
        split::copy(d_equalizer.remainder(first), format.unused_at() - first, out);
    split::rotate(out, std::polar(1.0, offset * (shared_middle() - first)), -offset,
                  count, out);
}

//! Sets d_levels for the shared section, and returns whether interference has hit it.
bool burst_estimator::check_shared()
{
    const code& code = d_format->code();
    const int count = code.shared_symbols().size;
    std::fill(d_levels.begin(), d_levels.end(), d_noise);
    double signal = 0;
    for (const user_reading& user : d_readings)
        signal += std::norm(user.gain) * code.mu_red();
    const double unit = signal + d_noise;
    const split::view symbols = d_symbols + d_format->slots_part().in_frame.size;
    split::block_moments(symbols, 1 / std::sqrt(unit), false, count, d_moments.data());
    const auto energy = [&](int b) { return d_moments[b].energy * unit; };
    // Many users add up to something like noise, and on one axis if they are aligned.
    if (!find_interference(energy, count, signal, 4 * unit, d_levels.data()))
        return false;

    // Payloads of zeros are no interference, though their parities add up in phase.
    cdouble mean = 0;
    double spread = 0;
    for (int r = 0; r < count; r++)
        mean += cdouble(symbols[r]) / double(count);
    for (int r = 0; r < count; r++)
        spread += std::norm(cdouble(symbols[r]) - mean) / count;
    if (spread > std::norm(mean))
        return true;
    std::fill(d_levels.begin(), d_levels.end(), d_noise);
    return false;
}

//! The power by which a shared symbol differs from what the gains or the taps predict,
//! noise aside. It also sets the taps, for now on the scale of a gain of one.
double burst_estimator::shared_error()
{
    constexpr int taps = user_response::taps;
    const code& code = d_format->code();
    const bool tapped = d_equalized && code.parities() > 0;
    d_result.taps.assign(tapped ? code.users() * taps : 0, 0);
    double error = d_equalized ? 0 : d_distortion, echo = 0, all = 0;
    for (int j = 0; j < code.users(); j++) {
        if (!present(j))
            continue;
        const user_state& user = d_state.users[j];
        const double power = std::norm(d_readings[j].gain);
        const double way = shared_middle() - d_meters[j].pilots_middle();
        if (d_context->truth.empty())
            error +=
                user.amplitude.variance() +
                power * std::min(1.0, user.phase.variance() + d_state.common_variance +
                                          d_state.frequency.variance(j) * way * way);
        error += power * d_responses[j].error() / 2;
        all += power;
        for (int t = 0; t < taps && tapped; t++) {
            const cfloat tap = d_responses[j].response()[0][t];
            echo += power * std::norm(tap) * (t != user_response::main);
            if (std::norm(tap) < least_tap)
                error += power * std::norm(tap);
            else
                d_result.taps[j * taps + t] = tap;
        }
    }
    d_result.dispersive = echo > most_echo * all;
    return code.parities() > 0 ? error * code.mu_red() : 0;
}

//! The mean power of the error that users leave by turning against each other within the
//! shared section, for all of which they have one gain.
double burst_estimator::turning_error(double offset)
{
    const code& code = d_format->code();
    double error = 0;
    for (const user_reading& user : d_readings) {
        const double turn = (user.offset - offset) * code.shared_symbols().size;
        error += std::norm(user.gain) * std::min(turn * turn / 12, 2.0);
    }
    return error * code.mu_red();
}

void burst_estimator::normalise(double n0)
{
    const burst_format& format = *d_format;
    const int users = d_meters.size(), slot = format.code().slot_symbols(0).size;
    cdouble sum = 0;
    double magnitude = 0, heard = 0;
    for (int j = 0; j < users; j++) {
        sum += d_result.tracked[j].gain;
        magnitude += std::sqrt(std::norm(d_result.tracked[j].gain));
        heard += present(j);
    }
    const cdouble scale = std::polar(heard / std::max(magnitude, 1e-15), -std::arg(sum));
    d_result.n0 = std::clamp(n0 * std::norm(scale), 1e-30, 1e30);
    const double amplitude = format.amplitude();
    d_result.noise = d_noise / (amplitude * amplitude);

    for (int j = 0; j < users; j++) {
        user_estimate &tracked = d_result.tracked[j], &measured = d_result.measured[j];
        const cfloat gain = d_result.gains[j] = cfloat(tracked.gain * scale);
        const bool equalized = d_equalized && d_readings[j].gain != 0.0;
        split::interleave(equalized ? d_symbols + j * slot : d_meters[j].slot(),
                          present(j) ? gain : cfloat(scale), slot,
                          &d_result.symbols[j * slot]);
        for (int t = 0; t < user_response::taps && !d_result.taps.empty(); t++)
            d_result.taps[j * user_response::taps + t] *= gain;
        for (user_estimate* user : { &tracked, &measured }) {
            user->gain /= amplitude;
            user->delay -= d_common_delay + d_centre;
            user->frequency = d_state.frequency.value(j);
            user->spread = d_responses[j].spread();
        }
    }
    for (const auto& [in_frame, position] :
         { format.shared_part(), format.unused_part() })
        split::interleave(d_symbols + (position - format.information_at(0)),
                          cfloat(scale), in_frame.size,
                          d_result.symbols.data() + in_frame.first);

    d_result.uneven_noise.resize(d_uneven ? format.code().length() : 0);
    const float unit = 1 / n0;
    for (const auto& [in_frame, position] :
         { format.slots_part(), format.shared_part(), format.unused_part() })
        for (int k = 0; k < in_frame.size && d_uneven; k++)
            d_result.uneven_noise[in_frame.first + k] = std::clamp(
                d_powers[position - format.information_at(0) + k] * unit, 1e-6f, 1e12f);
}

//! Keeps the users' mean delay near zero, where the responses have room on both sides.
void burst_estimator::recentre()
{
    if (std::abs(d_centre) < most_off_centre)
        return;
    for (size_t j = 0; j < d_meters.size(); j++) {
        d_state.users[j].delay.shift(-d_centre);
        d_responses[j].shift(-d_centre);
    }
    d_centre = 0;
}

} // namespace gr::paffma
