// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/estimator.h"

#include <cmath>

namespace gr::paffma {

namespace {

// Evidence, in nats, for a user to count as present, and to stay so.
constexpr double to_appear = 20, to_stay = 9;
// A neighbour's tails may fill a symbol or two of a silent user's pilot slot, but no
// more.
constexpr double min_explained = 3;
// Pilots this far from a user's tracked delay, in symbols and in nats, overrule it.
constexpr double timing_jump = 0.25, timing_evidence = 4;
// Radians. Less is not reported, however clearly it is measured.
constexpr double phase_jump = 0.3;

//! Reorders the values. Zero if there are none.
double median(std::vector<double>& values)
{
    if (values.empty())
        return 0;
    std::sort(values.begin(), values.end());
    return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

double within_reach(double delay)
{
    return std::clamp<double>(delay, -burst_format::slot_gap, burst_format::slot_gap);
}

//! Mueller and Muller's timing error: what each symbol leaks forward, less backward.
cdouble leakage(const cfloat* values, const cfloat* known, int count)
{
    return count < 2 ? 0
                     : correlate(values + 1, known, count - 1) -
                           correlate(values, known + 1, count - 1);
}

} // namespace

burst_estimator::burst_estimator(burst_format::sptr format)
    : d_format(format),
      d_frequency(format),
      d_users(format->code().users()),
      d_pilots(d_users.size() * format->pilots()),
      d_decisions(format->code().bits())
{
    d_result.symbols.resize(format->code().length());
    d_result.gains.resize(d_users.size());
    d_result.measured.resize(d_users.size());
    d_result.tracked.resize(d_users.size());
    d_result.jumped.resize(d_users.size());
}

const burst_estimate* burst_estimator::estimate(const cfloat* samples,
                                                const sighting& seen,
                                                const true_channel* truth)
{
    const burst_format& format = *d_format;
    const code& code = format.code();
    const int users = code.users(), step = format.samples_per_symbol();
    cfloat* symbols = d_result.symbols.data();

    choose_times(seen);
    for (int j = 0; j < users; j++) {
        if (truth)
            d_users[j].sampled_at = within_reach(truth->users[j].delay);
        const double time = seen.time + d_users[j].sampled_at * step;
        format.pulse().match(samples, time + format.pilots_at(j) * step, format.pilots(),
                             pilots(j));
        format.pulse().match(samples, time + format.information_at(j) * step, code.bits(),
                             information(j));
    }
    d_frequency.update(seen, d_pilots.data(), symbols);
    d_rotation = truth ? truth->frequency : d_frequency.value();
    for (int j = 0; j < users; j++)
        derotate(pilots(j), format.pilots(), d_rotation, format.pilots_at(j), pilots(j));
    derotate(symbols, code.payload_bits(), d_rotation, format.information_at(0), symbols);

    track_noise();
    bool anyone = false;
    for (int j = 0; j < users; j++) {
        measure_gain(j);
        if (d_users[j].present)
            measure_delay(j);
        anyone |= d_users[j].present;
    }
    if (!anyone)
        return nullptr;
    track_gains();
    track_delays();
    if (truth)
        adopt(*truth);
    d_result.time = seen.time + centre_delays() * step;
    d_result.frequency = d_rotation / (2 * M_PI);

    const int used = code.payload_bits();
    sample(samples, d_result.time, format.parity_at(), code.parities(),
           symbols + code.eps());
    sample(samples, d_result.time, format.unused_at(), code.eps() - used, symbols + used);
    normalise(d_noise + parity_error(!truth));
    return &d_result;
}

void burst_estimator::choose_times(const sighting& seen)
{
    d_votes.clear();
    for (size_t j = 0; j < d_users.size(); j++) {
        const auto& evidence = seen.slots[j].evidence;
        if (d_users[j].present && *std::max_element(evidence.begin(), evidence.end()) > 6)
            d_votes.push_back(seen.slots[j].delay - d_users[j].delay.value());
    }
    const double common = median(d_votes);
    for (size_t j = 0; j < d_users.size(); j++) {
        const sighting::slot& slot = seen.slots[j];
        const auto evidence_at = [&](double delay) {
            return slot.evidence[std::lround(2 * delay) + sighting::reach];
        };
        const double tracked = within_reach(common + d_users[j].delay.value());
        const bool moved =
            std::abs(slot.delay - tracked) > timing_jump &&
            evidence_at(slot.delay) > evidence_at(tracked) + timing_evidence;
        const bool known = d_users[j].delay.started() && !d_votes.empty();
        d_users[j].sampled_at = known && !moved ? tracked : slot.delay;
    }
}

void burst_estimator::sample(
    const cfloat* samples, double time, int first, int count, cfloat* out) const
{
    d_format->pulse().match(samples, time + first * d_format->samples_per_symbol(), count,
                            out);
    derotate(out, count, d_rotation, first, out);
}

void burst_estimator::track_noise()
{
    const int users = d_users.size(), length = d_format->pilots();
    const double energy =
        correlate(d_pilots.data(), d_pilots.data(), d_pilots.size()).real();
    double left = energy;
    for (int j = 0; j < users; j++)
        left -= std::norm(cdouble(correlate(&d_pilots[j * length],
                                            d_format->pilot_symbols(j), length))) /
                length;
    const double degrees = users * (length - 1);
    const double noise = std::max({ left, 1e-5 * energy, 1e-30 }) / degrees;
    // The logarithm has one variance at any level, and a bias that is known.
    d_log_noise.update(std::log(noise) + 0.5 / degrees, 1 / degrees);
    d_noise = std::exp(d_log_noise.value());
}

void burst_estimator::measure_gain(int user)
{
    const burst_format& format = *d_format;
    const int length = format.pilots(), bits = format.code().bits();
    const double noise = d_noise, mu_inf = format.code().mu_inf();
    const cdouble pilot = correlate(pilots(user), format.pilot_symbols(user), length);
    const cdouble squares = sum_of_squares(information(user), bits);
    const double explained = std::norm(pilot) / length;
    // Scaled so, the few symbols that a neighbour reaches give a nat each at most.
    double fourth_powers = 1e-100;
    for (int k = 0; k < bits; k++)
        fourth_powers += std::pow(double(std::norm(information(user)[k])), 2);
    const double evidence = explained / noise + std::norm(squares) / fourth_powers;
    const double mean_power =
        correlate(pilots(user), pilots(user), length).real() / length;
    user_state& state = d_users[user];
    state.present = evidence > (state.present ? to_stay : to_appear) &&
                    explained > min_explained * mean_power;

    // Both give the square of the gain; only the pilots give its sign.
    const double pilot_energy = length * format.bit_energy();
    const double weight = 1 / squaring_loss(explained / pilot_energy * mu_inf / noise);
    const double energy = pilot_energy + weight * bits * mu_inf;
    const cdouble root =
        std::sqrt((pilot * pilot / double(length) + weight * squares) / energy);
    state.present &= std::norm(root) > 0;
    state.gain_variance = noise / energy;
    d_result.measured[user] = {};
    if (state.present)
        d_result.measured[user].gain =
            (root * std::conj(pilot)).real() < 0 ? -root : root;
}

void burst_estimator::measure_delay(int user)
{
    const burst_format& format = *d_format;
    const int length = format.pilots(), bits = format.code().bits();
    const cdouble gain = d_result.measured[user].gain;
    const cfloat* y = information(user);
    const float re = gain.real(), im = gain.imag(),
                level = std::sqrt(format.code().mu_inf());
    for (int k = 0; k < bits; k++)
        d_decisions[k] = std::copysign(level, y[k].real() * re + y[k].imag() * im);
    const cdouble leaked =
        leakage(y, d_decisions.data(), bits) +
        leakage(pilots(user), format.pilot_symbols(user), length) * format.pilot_level();
    const double energy =
        (bits - 1) * format.code().mu_inf() + (length - 1) * format.bit_energy();
    const double slope =
        (format.pulse().response(0.9) - format.pulse().response(1.1)) / 0.1;
    const double error = (leaked / gain).real() / (energy * slope);
    d_result.measured[user].delay =
        d_users[user].sampled_at + std::clamp(error, -timing_jump, timing_jump);
    d_users[user].delay_variance = d_noise / (std::norm(gain) * energy * slope * slope);
}

void burst_estimator::track_gains()
{
    // The common phase is the median, so that one radio's jump leaves the others alone.
    const auto turn = [&](size_t j) {
        return d_result.measured[j].gain * std::conj(d_users[j].gain.value());
    };
    cdouble mean = 0;
    for (size_t j = 0; j < d_users.size(); j++)
        mean += turn(j);
    d_votes.clear();
    for (size_t j = 0; j < d_users.size(); j++)
        if (d_users[j].present && d_users[j].gain.started())
            d_votes.push_back(std::arg(turn(j) * std::conj(mean)));
    const cdouble common = std::polar(1.0, std::arg(mean) + median(d_votes));

    for (size_t j = 0; j < d_users.size(); j++) {
        user_state& user = d_users[j];
        d_result.tracked[j] = {};
        d_result.jumped[j] = false;
        if (!user.present)
            continue;
        const bool turned = std::abs(std::arg(turn(j) * std::conj(common))) > phase_jump;
        const bool restarted = user.gain.update(
            d_result.measured[j].gain * std::conj(common), user.gain_variance);
        d_result.jumped[j] = turned && restarted;
        d_result.tracked[j].gain = user.gain.value() * common;
    }
}

void burst_estimator::track_delays()
{
    d_votes.clear();
    for (size_t j = 0; j < d_users.size(); j++)
        if (d_users[j].present && d_users[j].delay.started())
            d_votes.push_back(d_result.measured[j].delay - d_users[j].delay.value());
    const double common = median(d_votes);
    for (size_t j = 0; j < d_users.size(); j++) {
        user_state& user = d_users[j];
        if (!user.present)
            continue;
        user.delay.update(d_result.measured[j].delay - common, user.delay_variance);
        d_result.tracked[j].delay = common + user.delay.value();
    }
}

void burst_estimator::adopt(const true_channel& truth)
{
    for (size_t j = 0; j < d_users.size(); j++)
        if (d_users[j].present)
            d_result.tracked[j] = { truth.users[j].gain * d_format->amplitude(),
                                    d_users[j].sampled_at };
}

//! Returns the users' mean delay, and makes their own delays relative to it.
double burst_estimator::centre_delays()
{
    double moment = 0, power = 0;
    for (size_t j = 0; j < d_users.size(); j++) {
        moment += std::norm(d_result.measured[j].gain) * d_result.tracked[j].delay;
        power += std::norm(d_result.measured[j].gain);
    }
    const double mean = within_reach(moment / power);
    for (size_t j = 0; j < d_users.size(); j++) {
        d_result.measured[j].delay -= mean;
        d_result.tracked[j].delay -= mean;
    }
    return mean;
}

//! The power by which a parity symbol differs from what the gains predict, noise aside.
double burst_estimator::parity_error(bool estimated) const
{
    const burst_format& format = *d_format;
    double error = 0;
    for (size_t j = 0; j < d_users.size(); j++) {
        if (!d_users[j].present)
            continue;
        const auto [gain, delay] = d_result.tracked[j];
        const double lever =
            (format.parity_at() + format.unused_at()) / 2 - format.information_at(j);
        const double turn = std::min(1.0, d_frequency.variance() * lever * lever);
        error += std::norm(gain) * format.pulse().distortion(delay);
        if (estimated)
            error += d_users[j].gain.variance() + std::norm(gain) * turn;
    }
    return error * format.code().mu_red();
}

void burst_estimator::normalise(double noise)
{
    cdouble sum = 0;
    double magnitude = 0, present = 0;
    for (size_t j = 0; j < d_users.size(); j++) {
        sum += d_result.tracked[j].gain;
        magnitude += std::sqrt(std::norm(d_result.tracked[j].gain));
        present += d_users[j].present;
    }
    const cdouble scale =
        std::polar(present / std::max(magnitude, 1e-15), -std::arg(sum));
    const float re = scale.real(), im = scale.imag();
    for (cfloat& y : d_result.symbols)
        y = { y.real() * re - y.imag() * im, y.real() * im + y.imag() * re };
    d_result.n0 = std::clamp(noise * std::norm(scale), 1e-30, 1e30);

    const double amplitude = d_format->amplitude();
    d_result.noise = d_noise / (amplitude * amplitude);
    for (size_t j = 0; j < d_users.size(); j++) {
        d_result.gains[j] = cfloat(d_result.tracked[j].gain * scale);
        d_result.tracked[j].gain /= amplitude;
        d_result.measured[j].gain /= amplitude;
    }
}

} // namespace gr::paffma
