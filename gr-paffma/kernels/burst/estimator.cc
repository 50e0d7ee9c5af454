// SPDX-License-Identifier: GPL-3.0-or-later
// Measures and tracks the channel. estimator_output.cc makes a frame of the result.
#include "kernels/burst/estimator.h"

#include <cmath>

namespace gr::paffma {

namespace {

// Pilots this far from a user's tracked delay, in symbols and in nats, overrule it.
constexpr double timing_jump = 0.25, timing_evidence = 9;
// Radians. A smaller jump is not reported, and a phase is never taken to be surer.
constexpr double phase_jump = 0.3, phase_floor = 0.02;
// Responses are learned from so many bursts after a change, and then from one in so many.
constexpr int learning_bursts = 24, learning_interval = 32;
constexpr int max_looks = 5;
// A user whom interference hides is presumed present for so many bursts.
constexpr int max_unheard = 8;
// Pilots that do not fit so often in a row suffer from echoes, not from interference.
constexpr int echoing_after = 3;

//! Reorders the values. Zero if there are none.
double median(std::vector<double>& values)
{
    if (values.empty())
        return 0;
    std::sort(values.begin(), values.end());
    return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

double wrapped(double angle) { return angle - 2 * M_PI * std::rint(angle / (2 * M_PI)); }

double within_reach(double delay)
{
    return std::clamp<double>(delay, -detection::reach, detection::reach);
}

} // namespace

burst_estimator::burst_estimator(burst_format::sptr format)
    : d_format(format),
      d_state{ std::vector<user_state>(format->code().users()), burst_frequency(format) },
      d_saved(d_state),
      d_responses(format->code().users(),
                  user_response(user_response::basis_of(format->pulse()))),
      d_equalizer(format),
      d_readings(d_responses.size()),
      d_advances(d_responses.size()),
      d_paths(d_responses.size()),
      d_symbols(format->code().length()),
      d_powers(format->code().length()),
      d_errors(d_responses.size()),
      d_moments(split::blocks_in(format->code().shared_symbols().size)),
      d_levels(d_moments.size())
{
    for (size_t j = 0; j < d_responses.size(); j++)
        d_meters.emplace_back(format, j);
    d_result.symbols.resize(format->code().length());
    d_result.gains.resize(d_responses.size());
    d_result.measured.resize(d_responses.size());
    d_result.tracked.resize(d_responses.size());
    d_result.jumped.resize(d_responses.size());
}

const burst_estimate* burst_estimator::estimate(const burst_window& window,
                                                const detection& found,
                                                const burst_context& context)
{
    d_window = &window;
    d_found = &found;
    d_context = &context;
    const bool undo = context.seam && d_bursts > 1; // the burst before may have been cut
    if (undo)
        d_state = d_saved;
    for (user_response& response : d_responses)
        undo ? response.undo() : response.save();
    // The detector has moved the tuning, so the frequencies known so far are wrong.
    const bool fresh =
        d_bursts == 0 || std::abs(window.tuning() - d_result.frequency) > 0.05;
    if (fresh) {
        d_state.frequency = burst_frequency(d_format);
        d_state.frequency.assume(window.tuning());
        d_learning = learning_bursts;
    }
    const bool learning = d_learning > 0 || d_bursts % learning_interval == 0;
    const bool may_repeat = learning || d_equalized;
    d_saved = d_state;

    for (int look = 1;; look++) {
        const bool was_equalized = d_equalized;
        if (!measure()) {
            // Either the detector is wrong, or what has been tracked is.
            const bool tracked = d_bursts > 0;
            forget();
            return tracked ? estimate(window, found, context) : nullptr;
        }
        d_equalized = needs_equalizer();
        const bool changed =
            (learning || was_equalized || d_equalized) && separate(look > 1);
        if (!may_repeat || look == max_looks || !(changed || (fresh && look < 3)))
            break;
        for (size_t j = 0; j < d_meters.size(); j++)
            d_saved.frequency.assume(j, d_state.frequency.value(j));
        d_state = d_saved;
    }
    d_learning = d_result.disturbed ? learning_bursts : std::max(d_learning - 1, 0);
    d_bursts++;
    assemble();
    return &d_result;
}

void burst_estimator::forget()
{
    d_state = { std::vector<user_state>(d_meters.size()), burst_frequency(d_format) };
    for (user_response& response : d_responses)
        response.forget();
    d_equalized = false;
    d_bursts = d_centre = 0;
}

//! Returns false if no user is present.
bool burst_estimator::measure()
{
    const int users = d_meters.size();
    d_result.disturbed = d_loaded = false;
    choose_times();
    for (int j = 0; j < users; j++) {
        sample(j);
        d_errors[j] = d_meters[j].pilot_error();
    }
    // Neighbours reach into the pilots of an equalized burst, until separate() is done.
    d_votes = d_errors;
    d_noise_pending = d_equalized && median(d_votes) > 0.3 * d_noise;
    if (!d_noise_pending)
        track_noise(d_errors);
    if (!find_users())
        return false;
    track_frequencies();
    track_phases();
    track_gains();
    track_delays();
    if (!d_context->truth.empty())
        adopt_truth();
    return true;
}

void burst_estimator::choose_times()
{
    const std::vector<detection::pilot_match>& matches = d_found->users;
    const double origin = d_context->periods ? -d_centre : 0;
    d_votes.clear();
    for (size_t j = 0; j < matches.size(); j++)
        if (present(j) && matches[j].evidence > 6)
            d_votes.push_back(matches[j].delay - d_state.users[j].delay.value());
    const bool known = !d_votes.empty() || d_context->time_is_sure;
    double common = d_votes.empty() ? origin : median(d_votes);
    if (d_context->time_is_sure) { // and better than the votes, unless samples were lost
        double kept = 0.1, moved = 0;
        for (size_t j = 0; j < matches.size(); j++) {
            const double delay = d_state.users[j].delay.value();
            kept += present(j) * 1.15 * matches[j].explained_at(origin + delay);
            moved += present(j) * matches[j].explained_at(common + delay);
        }
        common =
            moved > kept && std::abs(common - origin) > timing_jump ? common : origin;
    }
    d_time = d_found->time + common;

    for (size_t j = 0; j < matches.size(); j++) {
        const level_tracker& delay = d_state.users[j].delay;
        const double seen = matches[j].delay - common;
        const bool moved =
            std::abs(seen - delay.value()) > timing_jump &&
            matches[j].evidence >
                timing_evidence +
                    std::max(4.f,
                             evidence_of(matches[j].explained_at(common + delay.value()),
                                         d_format->pilots()));
        d_readings[j].sampled_at =
            known && delay.started() && !moved ? delay.value() : seen;
        if (!d_context->truth.empty()) {
            d_readings[j].sampled_at = within_reach(d_context->truth[j].delay - d_time);
            d_state.frequency.assume(j, d_context->truth[j].frequency);
        }
    }
}

void burst_estimator::sample(int user)
{
    const burst_format& format = *d_format;
    user_meter& meter = d_meters[user];
    user_response& response = d_responses[user];
    if (response.dispersive()) {
        load_equalizer();
        response.design(snr(user), format.code().bits_per_symbol() == 1);
    }
    const auto take = [&](int position, int count, split::view out) {
        const double stretch = d_context->stretch;
        if (response.dispersive())
            d_equalizer.equalize(response, position, count, out);
        else
            d_window->match(d_time + d_readings[user].sampled_at +
                                position * (1 + stretch),
                            count, out, stretch);
    };
    take(format.pilots_at(user), format.pilots(), meter.pilots());
    take(format.information_at(user), format.code().slot_symbols(user).size,
         meter.slot());
    d_readings[user].offset = d_state.frequency.value(user) - d_window->tuning();
    meter.read_pilots(d_readings[user].offset);
}

void burst_estimator::load_equalizer()
{
    if (!d_loaded)
        d_equalizer.load(*d_window, d_time, d_context->stretch);
    d_loaded = true;
}

//! Es/N0 in its slot, as last measured.
double burst_estimator::snr(int user) const
{
    const double amplitude = d_readings[user].amplitude;
    return std::max(amplitude * amplitude * d_format->code().mu_inf() / d_noise, 0.01);
}

double burst_estimator::noise_factor(int user) const
{
    return d_responses[user].dispersive() ? d_responses[user].linear().noise : 1;
}

//! \p errors are the powers left under each user's pilots.
void burst_estimator::track_noise(const std::vector<double>& errors)
{
    const int users = errors.size(), degrees = d_format->pilots() - 1;
    double sum = 0, count = 0;
    const auto add_those_near = [&](double noise) {
        sum = count = 0;
        for (int j = 0; j < users; j++)
            if (errors[j] <= d_meters[j].pilot_error_limit(noise, 0))
                sum += errors[j], count++;
    };
    // More noise under most pilots is interference once, and then the new floor.
    level_tracker& tracker = d_state.log_noise;
    if (tracker.started())
        add_those_near(std::exp(tracker.value()));
    const bool rose = 2 * count < users;
    const bool waits = rose && tracker.started() && !d_state.noise_rose;
    d_state.noise_rose = waits;
    d_result.disturbed |= rose;
    if (rose && !waits) {
        d_votes = errors;
        add_those_near(median(d_votes));
    }
    // The logarithm has one variance at any level, and a bias that is known.
    if (!waits)
        d_result.disturbed |= tracker.update(
            std::log(sum / count) + 0.5 / (count * degrees), 1.2 / (count * degrees));
    d_noise = std::exp(tracker.value());
}

/*
 * Where echoes share a user's power, no one lag explains enough of its pilots to prove it
 * present, and so to start learning them. But one lag does better than chance in burst
 * after burst. The known symbols of a stray burst may do that too.
 */
bool burst_estimator::is_heard(int index)
{
    user_state& user = d_state.users[index];
    const user_meter& meter = d_meters[index];
    float steady = 0;
    for (int lag = 1; lag + 1 < detection::lags; lag++) {
        user.explained[lag] +=
            (d_found->users[index].explained[lag] - user.explained[lag]) / 8;
        steady = std::max(steady, user.explained[lag]);
    }
    if (user.present ? meter.pilots_match() : meter.pilots_prove())
        return true;
    if (!meter.occupied())
        return false;
    d_result.unexplained |= !user.present;
    const double needed = std::max(0.18, 2.4 / d_format->pilots());
    return d_context->strays ? steady > 1.8 * needed
                             : steady > needed || meter.pilots_match();
}

bool burst_estimator::find_users()
{
    bool anyone = false;
    d_result.unexplained = false;
    for (size_t j = 0; j < d_meters.size(); j++) {
        user_state& user = d_state.users[j];
        user_meter& meter = d_meters[j];
        const double amplitude = user.present ? user.amplitude.value() : 0;
        meter.read_slot(d_noise * noise_factor(j), d_equalized ? 0.2 : 0.03, amplitude,
                        !user.present || user.pilots_hit >= echoing_after);
        if (!meter.pilots_hit())
            user.pilots_hit = 0;
        else
            user.pilots_hit = user.present ? std::min(user.pilots_hit + 1, echoing_after)
                                           : echoing_after;
        const bool heard = is_heard(j);
        user.unheard = heard ? 0 : std::min(user.unheard, max_unheard) + 1;
        const bool presumed = user.present && user.unheard <= max_unheard &&
                              meter.evidence_for(amplitude) > -3;
        d_result.disturbed |=
            heard && (!user.present || user.pilots_hit == echoing_after);
        user.present = heard || presumed;
        anyone |= heard;
        if (!user.present)
            d_responses[j].forget();
    }
    return anyone || (d_context->periods &&
                      std::any_of(d_state.users.begin(), d_state.users.end(),
                                  [](const user_state& user) { return user.present; }));
}

void burst_estimator::track_frequencies()
{
    bool same = d_learning == 0;
    for (size_t j = 0; j < d_meters.size(); j++) {
        same &= d_advances[j].present == present(j);
        d_readings[j].retuned = false;
    }
    if (!d_context->truth.empty() || (same && d_state.frequency.rests()))
        return;

    for (size_t j = 0; j < d_meters.size(); j++) {
        burst_frequency::reading& reading = d_advances[j];
        const user_meter& meter = d_meters[j];
        reading = { present(j), d_responses[j].dispersive() };
        if (!reading.present)
            continue;
        reading.advances = meter.advances(d_readings[j].offset);
        reading.drift = d_state.users[j].phase.slope();
        reading.drift_variance = d_state.users[j].phase.slope_variance();
        if (!meter.pilots_usable())
            continue;
        const double late = d_time + d_readings[j].sampled_at - d_found->time;
        const cdouble share =
            d_responses[j].dispersive()
                ? cdouble(d_responses[j].at(d_found->time - d_time))
                : 1 - std::min(1.9 * late * late / (1 + late * late), 1.0);
        reading.in_preamble = meter.pilot_gain() * share;
    }

    d_state.frequency.update(d_advances, *d_found, d_window->tuning(), d_noise);
    for (size_t j = 0; j < d_meters.size(); j++) {
        const double offset = d_state.frequency.value(j) - d_window->tuning();
        d_readings[j].retuned =
            std::abs(offset - d_readings[j].offset) * d_format->symbols() > phase_jump;
        d_readings[j].offset = offset;
    }
}

//! The mean of the innovations near their median, so that one radio's jump leaves the
//! others alone. Only users whose drift is known count, if there are any.
std::optional<user_meter::measurement> burst_estimator::common_phase()
{
    for (const double most_variance : { 0.25, 1e9 }) {
        const auto counts = [&](size_t j) {
            const ramp_tracker& phase = d_state.users[j].phase;
            return present(j) && d_meters[j].pilots_usable() && phase.started() &&
                   phase.variance() < most_variance;
        };
        cdouble sum = 0;
        for (size_t j = 0; j < d_meters.size(); j++) {
            d_errors[j] = d_readings[j].phase.value - d_state.users[j].phase.value();
            if (counts(j))
                sum += std::polar(1.0, d_errors[j]);
        }
        const double mean = std::arg(sum);
        d_votes.clear();
        for (size_t j = 0; j < d_meters.size(); j++)
            if (counts(j))
                d_votes.push_back(wrapped(d_errors[j] - mean));
        if (d_votes.empty())
            continue;
        const double middle = mean + median(d_votes);
        double moment = 0, precision = 1e-3;
        for (size_t j = 0; j < d_meters.size(); j++) {
            const double error = wrapped(d_errors[j] - middle),
                         variance = d_readings[j].phase.variance;
            if (counts(j) && error * error < 12 * variance)
                moment += error / variance, precision += 1 / variance;
        }
        return user_meter::measurement{ middle + moment / precision, 1 / precision };
    }
    return {};
}

void burst_estimator::track_phases()
{
    // Phases are tracked as they would be without the tuning, which may change.
    const double tuning = d_window->tuning(), periods = d_context->periods;
    const auto measure = [&](int j, double expected) {
        const double turned = tuning * d_meters[j].pilots_middle();
        d_readings[j].phase = d_meters[j].phase(
            { d_readings[j].offset, d_state.frequency.variance(j) }, expected - turned);
        d_readings[j].phase.value += turned;
        d_readings[j].phase.variance += phase_floor * phase_floor;
    };
    for (size_t j = 0; j < d_meters.size(); j++) {
        ramp_tracker& phase = d_state.users[j].phase;
        phase.advance(periods);
        // An unknown drift can be learned only from two bursts in a row.
        if (!periods || (phase.variance() > 0.25 && phase.age() > 1))
            phase.forget_value();
        if (present(j))
            measure(j, std::arg(d_meters[j].pilot_gain()));
    }

    // What the tuning adds to the phase from one burst to the next, at an exact period.
    const double period = d_format->symbols() + d_format->guard();
    const double carried = (d_state.tuning - tuning) * d_state.time +
                           tuning * (d_context->start - periods * period);
    d_state.tuning = tuning;
    d_state.time = d_time;
    const auto common = common_phase();
    const double previous = d_state.common_phase + carried;
    d_state.common_phase =
        wrapped(common ? common->value : previous + periods * d_state.common_step);
    if (common && periods == 1 && d_state.common_variance > 0) {
        d_state.common_step = d_state.common_phase - previous;
        d_state.frequency.update_step(std::polar(
            1 / (common->variance + d_state.common_variance), d_state.common_step));
    }
    d_state.common_variance = common ? common->variance : 0;

    for (size_t j = 0; j < d_meters.size(); j++) {
        ramp_tracker& phase = d_state.users[j].phase;
        d_result.jumped[j] = false;
        if (!present(j))
            continue;
        const double expected = d_state.common_phase + phase.value();
        if (!d_meters[j].pilots_usable())
            measure(j, expected);
        const double error = wrapped(d_readings[j].phase.value - expected);
        // When the pilots err, they also mislead about the slot's ambiguity.
        const double variance = d_readings[j].phase.variance;
        const bool jumped = phase.update(
            error, variance, variance + 1 / (d_meters[j].pilot_precision() + 1));
        d_result.jumped[j] =
            jumped && std::abs(error) > phase_jump && !d_readings[j].retuned;
        d_result.disturbed |= d_result.jumped[j];
    }
}

void burst_estimator::track_gains()
{
    const double tuning = d_window->tuning();
    for (size_t j = 0; j < d_meters.size(); j++) {
        user_state& user = d_state.users[j];
        user_reading& reading = d_readings[j];
        user_meter& meter = d_meters[j];
        d_result.measured[j] = d_result.tracked[j] = {};
        reading.gain = 0;
        if (!user.present)
            continue;
        const auto [amplitude, variance] = meter.amplitude();
        const double floor = phase_floor * amplitude / 2;
        if (!user.unheard)
            user.amplitude.update(amplitude, variance + floor * floor);
        reading.amplitude = user.amplitude.value();

        const double phase =
            d_state.common_phase + user.phase.value() - tuning * meter.pilots_middle();
        const auto gain_at = [&](double position) {
            return std::polar(reading.amplitude,
                              phase +
                                  reading.offset * (position - meter.pilots_middle()));
        };
        reading.gain = gain_at(0);
        reading.delay =
            meter.align(gain_at(meter.slot_middle()), gain_at(meter.pilots_middle()));
        const double error =
            reading.phase.value - d_state.common_phase - user.phase.value();
        d_result.tracked[j].gain = gain_at(shared_middle());
        d_result.measured[j].gain =
            d_result.tracked[j].gain * std::polar(amplitude / reading.amplitude, error);
    }
}

void burst_estimator::track_delays()
{
    // How late each user is against what was tracked. Their median is the burst's.
    d_votes.clear();
    double precision = 1e-3;
    for (size_t j = 0; j < d_meters.size(); j++) {
        user_reading& reading = d_readings[j];
        const level_tracker& delay = d_state.users[j].delay;
        if (!present(j))
            continue;
        const bool flat = !d_responses[j].dispersive();
        reading.delay.value = std::clamp(reading.delay.value, -timing_jump, timing_jump) +
                              (flat ? reading.sampled_at : d_responses[j].delay());
        if (flat && !delay.started())
            continue;
        precision += 1 / reading.delay.variance;
        d_votes.push_back(reading.delay.value -
                          (flat ? delay.value() : d_responses[j].delay()));
    }
    const double common = median(d_votes);
    d_result.time_variance = (d_votes.empty() ? 0.01 : 2 / precision) + 1e-4;

    double moment = 0, power = 1e-60;
    for (size_t j = 0; j < d_meters.size(); j++) {
        level_tracker& delay = d_state.users[j].delay;
        const auto [measured, variance] = d_readings[j].delay;
        if (!present(j))
            continue;
        if (d_responses[j].dispersive()) { // where its pilots peak, for choose_times()
            if (d_found->users[j].evidence > 6)
                delay.update(d_found->time + d_found->users[j].delay - d_time, 0.03);
            d_result.tracked[j].delay = common + d_responses[j].delay();
        } else {
            delay.update(within_reach(measured - common), variance + 1e-4);
            d_result.tracked[j].delay = common + delay.value();
        }
        d_result.measured[j].delay = measured;
        moment += std::norm(d_readings[j].gain) * d_result.tracked[j].delay;
        power += std::norm(d_readings[j].gain);
    }
    d_common_delay = common;
    d_centre = within_reach(moment / power) - common;
}

void burst_estimator::adopt_truth()
{
    double moment = 0, power = 1e-60;
    for (size_t j = 0; j < d_meters.size(); j++) {
        user_reading& reading = d_readings[j];
        if (!present(j))
            continue;
        const cdouble gain =
            d_context->truth[j].gain * d_format->amplitude() *
            std::polar(1.0, reading.offset * (d_time + reading.sampled_at));
        const split::view slot = d_meters[j].slot();
        if (gain != 0.0)
            split::rotate(slot, reading.gain / gain, 0,
                          d_format->code().slot_symbols(j).size, slot);
        reading.gain = gain;
        d_result.tracked[j].gain =
            gain * std::polar(1.0, reading.offset * shared_middle());
        d_result.tracked[j].delay = reading.sampled_at;
        moment += std::norm(gain) * reading.sampled_at;
        power += std::norm(gain);
    }
    d_common_delay = 0;
    d_centre = moment / power;
}

bool burst_estimator::needs_equalizer()
{
    double power = 0, distortion = 0;
    for (size_t j = 0; j < d_meters.size(); j++) {
        if (present(j) && d_responses[j].dispersive())
            return true;
        const double skew = d_result.tracked[j].delay - d_common_delay - d_centre;
        power += std::norm(d_readings[j].gain);
        distortion += std::norm(d_readings[j].gain) * d_format->pulse().distortion(skew);
    }
    d_distortion = distortion;
    // Skew harms the shared section first, and a neighbour's slot only when it is large.
    const double shared = d_format->code().parities() ? d_format->code().mu_red() : 0;
    const double margin = d_equalized ? 0.7 : 1;
    return distortion > margin * 0.1 * power ||
           (distortion > margin * 0.03 * power &&
            distortion * shared > margin * 0.1 * d_noise);
}

//! Runs the equalizer, and learns from it. Returns whether another look is worthwhile.
bool burst_estimator::separate(bool again)
{
    const burst_format& format = *d_format;
    const int users = d_meters.size(), slot = format.code().slot_symbols(0).size;
    load_equalizer();
    for (int j = 0; j < users; j++) {
        d_paths[j] = { d_readings[j].gain, d_readings[j].offset, &d_responses[j] };
        if (!present(j))
            continue;
        d_responses[j].set_delay(d_result.tracked[j].delay);
        d_responses[j].design(snr(j), format.code().bits_per_symbol() == 1);
        split::copy(d_meters[j].slot(), slot, d_symbols + j * slot);
    }
    gather_noise();
    d_equalizer.separate(d_paths, d_symbols, d_powers.data());

    if (d_noise_pending) {
        for (int j = 0; j < users; j++) {
            const split::view left = d_equalizer.remainder(format.pilots_at(j));
            d_errors[j] = std::max<double>(
                split::dot(left, left, format.pilots()).real() / format.pilots(), 1e-30);
        }
        track_noise(d_errors);
    }
    bool changed = false;
    for (int j = 0; j < users && d_context->truth.empty(); j++) {
        if (!present(j) || d_state.users[j].unheard)
            continue;
        const auto lack = d_equalizer.lack_of(j, d_paths[j], d_noise);
        if (!lack || !d_responses[j].learn(*lack, snr(j), again))
            continue;
        // What was measured through the old response would mislead.
        d_saved.frequency.forget(j);
        d_saved.users[j].phase.forget_value();
        changed = true;
    }
    return changed;
}

} // namespace gr::paffma
