// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/estimator.h"

#include <numeric>
#include <utility>

namespace gr::paffma {

namespace {

// Responses are learned from so many bursts after a change, and then from one in so many.
// While the equalizer runs anyway, a steady one is learned from one in `steady_interval`.
constexpr int learning_bursts = 24, learning_interval = 64, steady_interval = 4;
// Passes over one burst, for the responses and for the frequencies. More gain nothing.
constexpr int most_passes = 5, most_searches = 3;
// Radians per symbol: half the range of carrier_search. The detector retunes by more only
// if the receiver itself has been retuned.
constexpr double retuned = 0.05;
// ISI calls for the equalizer above this share of the power that the users would have if
// all were as weak as the weakest, and above this share of the noise (0.4 dB).
constexpr double tolerable_isi = 0.03, noticeable = 0.1;
// Square radians. A phase that is predicted so well needs no help from the slot's code:
// an eighth of a turn is then ten deviations, which allows for the long tails of fading.
constexpr double sure_phase = 0.006;
// Nats. With twice the evidence and so many more, the detector overrules a response.
constexpr double clearly_better = 12;
// Once it runs, ISI must fall to this share of those for it to stop.
constexpr double hysteresis = 0.7;
// The fewest pilots of one user show less than this share of N0 once in 500 bursts.
constexpr double fallen_noise = 0.25;

std::vector<double> pilot_times(const burst_format& format)
{
    std::vector<double> times;
    for (int j = 0; j < format.code().users(); j++)
        times.push_back((format.pilots_at(j) + (format.pilots() - 1) / 2.0) /
                        (format.symbols() + format.guard()));
    return times;
}

//! The mean of a \p value over the users, weighted by their power.
template <typename Member>
double mean_of(const std::vector<user_channel>& channels, Member value)
{
    double moment = 0, power = tiny;
    for (const user_channel& channel : channels) {
        moment += std::pow(channel.shared.amplitude, 2) * channel.*value;
        power += std::pow(channel.shared.amplitude, 2);
    }
    return moment / power;
}

//! Absurd samples can overflow a tracker, which must then start afresh.
bool is_sound(const burst_estimate& result, double tuning)
{
    double sum = result.time + result.grid_time + result.grid_variance + result.n0;
    for (cfloat gain : result.gains)
        sum += std::norm(gain);
    // A whole turn within the fewest pilots would have hidden them from the detector.
    return std::isfinite(sum) && std::abs(result.frequency - tuning) < 2 * M_PI / 8;
}

} // namespace

burst_estimator::trackers::trackers(const burst_format& format, double frequency)
    : timing(format.code().users()),
      noise(format.code().users(), format.pilots() - 1),
      presence(format.code().users()),
      carrier(format),
      gains(pilot_times(format), frequency * (format.symbols() + format.guard()))
{
}

burst_estimator::burst_estimator(burst_format::sptr format)
    : d_format(format),
      d_trackers(*format, 0),
      d_saved(d_trackers),
      d_users(format->code().users()),
      d_equalizer(format),
      d_builder(format),
      d_errors(d_users.size())
{
    const auto basis = user_response::basis_of(format->pulse());
    for (size_t j = 0; j < d_users.size(); j++) {
        d_channels.push_back({ user_meter(format, j), user_response(basis) });
        d_users[j].readings.resize(1 + d_channels[j].meter.pieces());
        d_users[j].estimates.resize(d_users[j].readings.size());
    }
    if (format->code().is_slotted())
        d_orientation.emplace(format->shared_code());
    d_result.symbols.resize(format->code().length());
    d_result.gains.resize(d_users.size());
    d_result.measured.resize(d_users.size());
    d_result.tracked.resize(d_users.size());
    d_result.jumped.resize(d_users.size());
    d_result.pilots.resize(d_users.size());
}

const burst_estimate* burst_estimator::estimate(const burst_window& window,
                                                const detection& found,
                                                const burst_context& context)
{
    const burst in{ window, found, context };
    if (d_bursts == 0 || std::abs(window.tuning() - d_result.frequency) > retuned) {
        d_trackers = { *d_format, window.tuning() };
        for (user_channel& channel : d_channels)
            channel.response.forget();
        d_learning = learning_bursts;
        d_bursts = 0;
    }
    for (user_channel& channel : d_channels)
        channel.response.advance();
    const bool learning = d_learning > 0 || d_bursts % learning_interval == 0;
    const bool may_repeat = learning || d_trackers.equalized;
    if (may_repeat)
        d_saved = d_trackers;

    for (int pass = 1;; pass++) {
        if (!measure(in)) {
            // Either the detector is wrong, or what has been tracked is.
            return std::exchange(d_bursts, 0) ? estimate(window, found, context)
                                              : nullptr;
        }
        const bool equalized = needs_equalizer();
        const bool changed = (may_repeat || equalized) && separate(in, pass > 1);
        d_trackers.equalized = equalized;
        if (!changed || !may_repeat || pass == most_passes)
            break;
        d_trackers = d_saved;
        d_trackers.equalized = needs_equalizer();
    }
    d_learning = d_result.disturbed ? learning_bursts : std::max(d_learning - 1, 0);
    d_bursts++;
    keep_readings(in);
    finish(in);
    if (!is_sound(d_result, window.tuning()))
        d_bursts = 0;
    return d_bursts ? &d_result : nullptr;
}

//! Returns false if no user is present.
bool burst_estimator::measure(const burst& in)
{
    trackers& now = d_trackers;
    d_result.disturbed = d_loaded = false;
    now.timing.choose(in.found, in.context.periods, in.context.time_variance);
    const double elapsed = in.context.start + now.timing.time() - now.time;
    now.time = now.timing.time();
    now.gains.advance(d_bursts ? elapsed / period() : 0, in.context.periods);
    for (size_t j = 0; j < d_users.size(); j++) {
        sample(in, j);
        d_errors[j] = d_channels[j].meter.pilot_error();
    }
    // Neighbours reach into the pilots of an equalized burst, until separate() is done.
    // But they only add, so errors far below N0 show at once that it has fallen.
    const double error = std::accumulate(d_errors.begin(), d_errors.end(), 0.0);
    d_noise_pending = now.equalized && d_bursts > 0 &&
                      error > fallen_noise * d_errors.size() * now.noise.n0();
    if (!d_noise_pending)
        track_noise();
    if (!find_users(in))
        return false;
    if (in.context.truth.empty())
        find_carriers(in);
    track_gains(in);
    track_delays(in);
    return true;
}

void burst_estimator::sample(const burst& in, int user)
{
    const burst_format& format = *d_format;
    user_channel& channel = d_channels[user];
    timing_tracker& timing = d_trackers.timing;
    const double clock_offset = in.context.clock_offset;
    double frequency = d_trackers.gains.frequency(user) / period();
    if (!in.context.truth.empty()) {
        frequency = in.context.truth[user].frequency;
        timing.sample_at(user,
                         std::clamp<double>(in.context.truth[user].delay - timing.time(),
                                            -detection::reach, detection::reach));
    }
    if (channel.response.dispersive()) {
        if (!std::exchange(d_loaded, true))
            d_equalizer.load(in.window, timing.time(), clock_offset);
        channel.response.design(snr(user), format.code().bits_per_symbol() == 1);
    }
    const auto take = [&](int position, int count, split::view out) {
        if (channel.response.dispersive())
            d_equalizer.equalize(channel.response, position, count, out);
        else
            in.window.match(timing.time() + timing.sampled_at(user) +
                                position * (1 + clock_offset),
                            count, out, clock_offset);
    };
    take(format.pilots_at(user), format.pilots(), channel.meter.pilots());
    take(format.information_at(user), format.code().slot_symbols(user).size,
         channel.meter.slot());
    channel.offset = frequency - in.window.tuning();
    channel.meter.read_pilots({ in.window.tuning(), timing.time(), channel.offset });
}

//! Es/N0 in its slot, as last measured.
double burst_estimator::snr(int user) const
{
    const double amplitude = d_users[user].estimates.back().amplitude;
    return std::clamp(amplitude * amplitude * d_format->code().mu_inf() /
                          d_trackers.noise.n0(),
                      1e-2, 1e6);
}

void burst_estimator::track_noise()
{
    // The receiver's gain has changed if the pilots above the noise double or halve.
    double power = 0, users = 0;
    for (size_t j = 0; j < d_users.size(); j++) {
        const double pilots = std::norm(d_channels[j].meter.pilot_gain());
        if (pilots * d_format->bit_energy() > d_errors[j])
            power += pilots, users++;
    }
    double& level = d_trackers.level;
    const double before = std::exchange(level, users ? power / users : level);
    d_result.disturbed |=
        d_trackers.noise.update(d_errors, level > 2 * before || 2 * level < before);
}

void burst_estimator::read_slot(int user)
{
    user_channel& channel = d_channels[user];
    channel.noise = d_trackers.noise.of(user);
    channel.meter.read_slot(
        channel.noise * channel.response.noise_factor(), d_trackers.noise.variance(),
        d_trackers.gains.amplitude(user),
        d_trackers.gains.amplitude_deviation(user, way_to_slot(user)));
}

bool burst_estimator::find_users(const burst& in)
{
    bool anyone = false;
    d_result.unexplained = false;
    for (size_t j = 0; j < d_users.size(); j++) {
        user_presence& presence = d_trackers.presence[j];
        user_channel& channel = d_channels[j];
        const bool known = presence.known() && d_trackers.gains.started(j);
        read_slot(j);
        presence.update(channel.meter, in.found.users[j].evidence,
                        d_trackers.gains.amplitude(j),
                        d_trackers.noise.n0() * channel.response.noise_factor(),
                        in.context.overlapped);
        d_users[j].present = presence.present();
        anyone |= presence.present();
        d_result.unexplained |= presence.unexplained();
        d_result.disturbed |=
            presence.present() && (!known || channel.noise > 2 * d_trackers.noise.n0());
        // A response is wrong if one tap explains the pilots far better.
        const double best_lag = in.found.users[j].evidence;
        if (presence.unexplained() ||
            best_lag > 2 * channel.meter.pilot_evidence() + clearly_better)
            channel.response.forget();
    }
    return anyone;
}

//! In periods, from the user's pilots to its slot.
double burst_estimator::way_to_slot(int user) const
{
    const user_meter& meter = d_channels[user].meter;
    return (meter.slot_middle() - meter.pilots_middle()) / period();
}

//! The share of the user's gain in symbols that are sampled so \p late after time().
cdouble burst_estimator::main_tap(int user, double late) const
{
    const user_response& response = d_channels[user].response;
    return response.dispersive()
               ? cdouble(response.at(late))
               : d_format->pulse().response(d_trackers.timing.sampled_at(user) - late);
}

bool burst_estimator::is_doubtful(int user) const
{
    return d_users[user].present &&
           d_trackers.gains.phase_variance(user, way_to_slot(user)) > sure_phase;
}

void burst_estimator::orient_slots(const burst& in)
{
    if (!d_orientation)
        return;
    std::vector<double> amplitudes;
    for (size_t j = 0; j < d_users.size(); j++) {
        d_channels[j].meter.write_llrs(d_orientation->llrs(j));
        amplitudes.push_back(d_users[j].present * d_channels[j].meter.amplitude() *
                             std::abs(main_tap(j, 0)));
    }
    in.window.match(d_trackers.time +
                        d_format->parity_at() * (1 + in.context.clock_offset),
                    d_format->code().shared_symbols().size, d_orientation->shared());
    const auto& verdicts = d_orientation->run(amplitudes);
    for (size_t j = 0; j < d_users.size(); j++) {
        // A sure prediction errs more rarely than the code does.
        slot_orientation::verdict found = verdicts[j];
        if (!is_doubtful(j) && !d_trackers.carrier.is_new(j))
            found.ambiguity = slot_orientation::verdict().ambiguity;
        d_channels[j].meter.orient(found);
    }
}

void burst_estimator::find_carriers(const burst& in)
{
    carrier_search& carrier = d_trackers.carrier;
    const bool wanted = carrier.wants(d_users);
    bool doubtful = false;
    for (size_t j = 0; j < d_users.size() && d_orientation; j++)
        doubtful |= is_doubtful(j);
    if (wanted || doubtful)
        orient_slots(in);
    if (!wanted)
        return;
    for (int pass = 1; pass <= most_searches; pass++) {
        measure_carriers(in);
        if (!carrier.search(d_users, d_trackers.gains))
            break;
        for (size_t j = 0; j < d_users.size(); j++) {
            sample(in, j);
            read_slot(j);
        }
        orient_slots(in);
    }
    carrier.commit(d_users, d_trackers.gains);
}

/*
 * All users add up in the preamble. What their pilots predict of it is subtracted, and
 * each user's evidence is in the remainder with its own part put back. Each other user
 * takes the room of one segment: among many, wrong frequencies can explain one another.
 */
void burst_estimator::measure_carriers(const burst& in)
{
    constexpr int segments = burst_format::segments,
                  length = burst_format::segment_length;
    using preamble = std::array<cdouble, segments>;
    const auto predicted = [&](int j) {
        const user_channel& channel = d_channels[j];
        const cdouble share = main_tap(j, in.found.time - d_trackers.time);
        const double way = (length - 1) / 2.0 - channel.meter.pilots_middle();
        const cdouble turn = phasor(channel.offset * length);
        cdouble gain = channel.meter.pilot_gain() * share *
                       phasor(channel.offset * way, length * d_format->preamble_level());
        preamble values;
        for (int s = 0; s < segments; s++, gain *= turn)
            values[s] = gain * cdouble(d_format->segment_phases(j)[s]);
        return values;
    };

    double room = 1 + 1.0 / segments;
    for (const user_gains& user : d_users)
        room = std::max(room - double(user.present) / segments, 0.0);
    preamble left;
    std::copy(in.found.segments.begin(), in.found.segments.end(), left.begin());
    for (size_t j = 0; j < d_users.size(); j++)
        if (d_users[j].present && room > 0)
            std::transform(left.begin(), left.end(), predicted(j).begin(), left.begin(),
                           std::minus());
    double noise = 0;
    for (cdouble value : left)
        noise += std::norm(value) / segments;
    noise = std::max(noise, length * d_trackers.noise.n0()) / room;

    for (size_t j = 0; j < d_users.size(); j++) {
        if (!d_users[j].present)
            continue;
        const user_meter& meter = d_channels[j].meter;
        carrier_search::evidence found = meter.carrier_evidence();
        const cdouble unit =
            meter.pilot_gain() / (noise * magnitude(meter.pilot_gain()) + tiny);
        const preamble own = room > 0 ? predicted(j) : preamble{};
        for (int s = 0; s < segments && room > 0; s++)
            found.preamble[s * carrier_search::quarters / segments] +=
                (left[s] + own[s]) * std::conj(own[s]) * unit;
        d_trackers.carrier.measure(j, found, d_trackers.gains);
    }
}

double burst_estimator::shared_middle() const
{
    return (d_format->parity_at() + d_format->unused_at() - 1) / 2.0;
}

void burst_estimator::adopt_truth(const burst& in, int user)
{
    user_channel& channel = d_channels[user];
    const cdouble gain = in.context.truth[user].gain * d_format->amplitude();
    const double time = d_trackers.timing.time(),
                 late = d_trackers.timing.sampled_at(user);
    const auto at = [&](double position) {
        return gain_estimate{ std::abs(gain),
                              angle_of(gain) + channel.offset * (time + late + position) +
                                  in.window.tuning() * (time + position) };
    };
    for (size_t i = 0; i < d_users[user].readings.size(); i++)
        d_users[user].estimates[i] = at(d_users[user].readings[i].time * period());
    channel.shared = at(shared_middle());
    d_users[user].present = std::abs(gain) > 1e-15;
}

void burst_estimator::track_gains(const burst& in)
{
    gain_filter& gains = d_trackers.gains;
    for (size_t j = 0; j < d_users.size(); j++) {
        if (d_users[j].present)
            d_channels[j].meter.read_gains(d_users[j]);
        // No search runs then, and an unknown CFO would be reported as a phase jump.
        if (!in.context.truth.empty() && !gains.started(j))
            gains.set_frequency(j, in.context.truth[j].frequency * period(), 0, true);
    }
    gains.update(d_users);

    const double tuning = in.window.tuning();
    for (size_t j = 0; j < d_users.size(); j++) {
        user_channel& channel = d_channels[j];
        const user_gains& user = d_users[j];
        d_result.measured[j] = d_result.tracked[j] = {};
        d_result.jumped[j] = user.jumped;
        d_result.disturbed |= user.jumped;
        if (user.present && !in.context.truth.empty()) {
            adopt_truth(in, j);
        } else if (user.present) {
            channel.shared = gains.predict(j, shared_middle() / period());
            channel.offset = gains.frequency(j) / period() - tuning;
        }
        if (!user.present) {
            channel.shared = {};
            continue;
        }
        channel.shared.phase -= tuning * (d_trackers.time + shared_middle());
        const cdouble gain = phasor(channel.shared.phase,
                                    channel.shared.amplitude / d_format->amplitude());
        d_result.tracked[j] = { gain, 0, tuning + channel.offset };
        d_result.measured[j] = { gain * user.unfiltered(), 0, tuning + channel.offset };
    }
}

void burst_estimator::track_delays(const burst& in)
{
    timing_tracker& timing = d_trackers.timing;
    for (size_t j = 0; j < d_users.size(); j++) {
        if (!d_users[j].present)
            continue;
        const user_response& response = d_channels[j].response;
        const auto late = d_channels[j].meter.align(d_users[j].estimates);
        timing.measure(j, late, response.dispersive());
        d_result.measured[j].delay =
            std::clamp(late.value, -0.5, 0.5) +
            (response.dispersive() ? response.delay() : timing.sampled_at(j));
    }
    const auto [common, variance] = timing.update(in.found);
    d_result.grid_time = timing.time() + common;
    d_result.grid_variance = variance;

    for (size_t j = 0; j < d_users.size(); j++) {
        user_channel& channel = d_channels[j];
        const bool flat = !channel.response.dispersive();
        channel.delay = !in.context.truth.empty() ? timing.sampled_at(j)
                        : flat                    ? timing.arrival(j)
                                                  : common + channel.response.delay();
    }
    const double mean = mean_of(d_channels, &user_channel::delay);
    d_result.time = timing.time() + mean;
    for (size_t j = 0; j < d_users.size(); j++) {
        d_channels[j].delay -= mean;
        if (!d_users[j].present)
            continue;
        d_result.tracked[j].delay = d_channels[j].delay;
        d_result.measured[j].delay -= mean;
    }
}

bool burst_estimator::needs_equalizer() const
{
    double isi = 0, users = 0;
    for (size_t j = 0; j < d_users.size(); j++) {
        const user_channel& channel = d_channels[j];
        if (!d_users[j].present)
            continue;
        if (channel.response.dispersive())
            return true;
        isi += std::pow(channel.shared.amplitude, 2) *
               d_format->pulse().distortion(channel.delay);
        users++;
    }
    // Skew harms the shared section first, and a neighbour's slot only when it is large.
    const double shared = d_format->code().parities() ? d_format->code().mu_red() : 0;
    const double power = users * weakest_power(d_channels);
    isi /= d_trackers.equalized ? hysteresis : 1;
    return isi > tolerable_isi * power &&
           (isi * shared > noticeable * d_trackers.noise.n0() ||
            isi * d_format->code().mu_inf() > users * d_trackers.noise.n0());
}

//! Runs the equalizer, and learns from it. Returns whether another pass is worthwhile.
bool burst_estimator::separate(const burst& in, bool again)
{
    const burst_format& format = *d_format;
    const double centre = d_result.time - d_trackers.time;
    if (!d_loaded)
        d_equalizer.load(in.window, d_trackers.time, in.context.clock_offset);
    for (size_t j = 0; j < d_users.size(); j++) {
        user_channel& channel = d_channels[j];
        burst_equalizer::user& path = d_equalizer.path(j);
        path.response = &channel.response;
        path.power =
            d_users[j].present ? std::pow(d_users[j].estimates.back().amplitude, 2) : 0;
        if (!d_users[j].present)
            continue;
        channel.meter.trace(d_users[j].estimates, user_response::reach, path.pilot_gains,
                            path.slot_gains);
        channel.response.set_delay(centre + channel.delay);
        channel.response.design(snr(j), format.code().bits_per_symbol() == 1);
    }
    d_builder.gather(d_channels, d_users, d_trackers.noise.n0());
    d_equalizer.separate(d_builder.symbols(), d_builder.noise());

    if (d_noise_pending) {
        for (size_t j = 0; j < d_users.size(); j++) {
            const split::view left = d_equalizer.remainder(format.pilots_at(j));
            d_errors[j] = std::max<double>(
                split::dot(left, left, format.pilots()).real() / format.pilots(), 1e-30);
        }
        track_noise();
    }
    bool changed = false;
    for (size_t j = 0; j < d_users.size() && in.context.truth.empty(); j++) {
        const bool skipped = d_channels[j].response.steady() && d_learning == 0 &&
                             d_bursts % steady_interval != 0;
        if (!d_users[j].present ||
            (skipped && !d_equalizer.pilots_misfit(j, d_trackers.noise.n0())))
            continue;
        const auto lack = d_equalizer.lack_of(j, d_trackers.noise.n0());
        using outcome = user_response::outcome;
        const outcome learned =
            lack ? d_channels[j].response.learn(*lack, snr(j), again) : outcome::same;
        changed |= learned != outcome::same;
        if (learned == outcome::replaced) { // and has its own phase
            d_saved.carrier.forget(j);
            d_saved.gains.loosen(j);
            d_trackers.gains.loosen(j);
        }
    }
    return changed;
}

void burst_estimator::keep_readings(const burst& in)
{
    for (size_t j = 0; j < d_users.size(); j++) {
        const user_meter& meter = d_channels[j].meter;
        d_result.pilots[j] = {
            meter.pilot_gain() * (d_users[j].present * d_format->pilot_level()),
            in.window.tuning() * (d_trackers.time + meter.pilots_middle()),
            meter.pilot_error()
        };
    }
    const int count = d_result.silence.size();
    in.window.match(d_result.time - 2 - count, count, d_silence);
    split::interleave(d_silence, 1, count, d_result.silence.data());
}

void burst_estimator::finish(const burst& in)
{
    const burst_format& format = *d_format;
    const bool equalized = d_trackers.equalized;
    for (size_t j = 0; j < d_users.size(); j++) {
        user_channel& channel = d_channels[j];
        d_result.measured[j].spread = d_result.tracked[j].spread =
            channel.response.spread();
        if (d_users[j].present && !equalized)
            channel.meter.check_decisions(d_users[j].estimates.back().amplitude);
    }
    const double offset = mean_of(d_channels, &user_channel::offset);
    const double n0 = d_trackers.noise.n0();
    d_result.frequency = in.window.tuning() + offset;
    d_result.noise = n0 / std::pow(format.amplitude(), 2);
    if (!equalized)
        d_builder.gather(d_channels, d_users, n0);

    // The shared and the unused symbols, turned back by the users' mean frequency.
    const int first = format.parity_at(), count = format.symbols() - first;
    const split::view out = d_builder.symbols() + (first - format.information_at(0));
    in.window.match(d_result.time + first * (1 + in.context.clock_offset), count, out,
                    in.context.clock_offset);
    if (equalized)
        split::copy(d_equalizer.remainder(first), format.unused_at() - first, out);
    split::rotate(out, phasor(offset * (shared_middle() - first)), -offset, count, out);
    d_builder.build(d_channels, d_users, n0, offset, equalized, d_result);

    // The responses have room on both sides only while the mean delay is near zero.
    d_result.grid_shift = d_trackers.timing.recentre();
    for (size_t j = 0; j < d_users.size() && d_result.grid_shift != 0; j++)
        d_channels[j].response.shift(-d_result.grid_shift);
}

} // namespace gr::paffma
