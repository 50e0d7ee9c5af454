// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/estimate/gain_filter.h"

#include "kernels/burst/estimate/noise.h"

#include <utility>

namespace gr::paffma {

namespace {

constexpr int value = trend::value, slope = trend::slope, step = trend::step;
// A variance, in square radians, that stands for knowing nothing of a phase.
constexpr double unknown = 100;
// A predicted phase with more variance may be a whole turn off: pi is 4.4 deviations.
constexpr double ambiguous = 0.5;
// Means, and the CFO of a fading user, follow over so many readings.
constexpr double span = 8;
// The variance of each part of h's velocity, over its power, that the model allows. It is
// Rayleigh fading at an eighth of the burst rate. Faster fading is not extrapolated.
constexpr double fastest = 0.15;
// The straight line holds for so many periods without a reading.
constexpr double straight = 2;
// After a jump between bursts, a user's turn is in doubt until it has held for so many.
constexpr int calm_bursts = 3;
// A jump is reported if it exceeds so many radians, which cost 0.4 dB, and if so many
// readings before it had none in a slot. A filter that is still learning sees jumps all
// the time.
constexpr double reported_jump = 0.3;
constexpr int calm_readings = 4;
// A jump is certain at an e^2 that noise gives once in 10^10 pilots. A slot's phase comes
// from the M-th power of its symbols, which has long tails, so it needs M times as much.
constexpr double certain_jump = 42;
// The filters of h hold variances on the scale of its mean power. If clear pilots are 30
// dB from that (0.1% of the time in Rayleigh fading), they restart and keep only the CFO.
constexpr double level_step = 1000;

double square(double x) { return x * x; }

//! A reading adds little, and can teach nothing, if its ambiguous phase may lie anywhere.
bool is_sharp(const gain_reading& reading)
{
    return reading.phase_variance * square(reading.ambiguity) < ambiguous;
}

//! Turns the velocity of h by \p turn.
void turn_velocity(trend& along, trend& across, cdouble turn)
{
    const cdouble velocity = cdouble(along.state[slope], across.state[slope]) * turn;
    along.state[slope] = velocity.real();
    across.state[slope] = velocity.imag();
}

} // namespace

cdouble user_gains::unfiltered() const
{
    double amplitude = 0, amplitude_weight = tiny, phase = 0, phase_weight = tiny;
    for (size_t i = 0; i < readings.size(); i++) {
        const gain_reading& reading = readings[i];
        amplitude +=
            reading.amplitude / estimates[i].amplitude / reading.amplitude_variance;
        amplitude_weight += 1 / reading.amplitude_variance;
        phase +=
            wrapped(reading.phase - estimates[i].phase, 2 * M_PI / reading.ambiguity) /
            reading.phase_variance;
        phase_weight += 1 / reading.phase_variance;
    }
    // Zero would mean that the user is absent.
    return phasor(phase / phase_weight, std::max(amplitude / amplitude_weight, 1e-3));
}

//! The share of its velocity that h keeps through half of a \p time. A velocity that is
//! driven by q2 and decays at the rate d has the variance q2 / (2 d).
double gain_filter::user_state::damping(double time) const
{
    const double rate = along.walk() * fading_smoothness / (2 * fastest * power + tiny);
    return 1 / (1 + rate * time / 2);
}

void gain_filter::user_state::advance(double to, double boundaries)
{
    const double elapsed = std::max(to - time, 0.0);
    time = to;
    if (unseen > straight) {
        take_up_rotation(1);
        along.state[slope] = across.state[slope] = 0;
    }
    const double kept = damping(elapsed);
    along.damp(kept), across.damp(kept);
    along.predict(elapsed);
    across.predict(elapsed, boundaries, &along);
    along.damp(kept), across.damp(kept);
    const cdouble h(along.state[value], across.state[value]);
    const double size = magnitude(h);
    along.state[value] = size;
    across.state[value] = 0;
    angle = wrapped(angle + carrier * elapsed + step * boundaries + angle_of(h));
    if (size > 0)
        turn_velocity(along, across, std::conj(h) / size);
}

//! How fast h turns. The abrupt turn within a fade, which is no CFO, counts for little.
double gain_filter::user_state::rotation() const
{
    const double size = along.state[value];
    return across.state[slope] * size / std::max(size * size, power + tiny);
}

//! Moves a \p share of the rotation of h to the carrier.
void gain_filter::user_state::take_up_rotation(double share)
{
    const double rate = share * rotation();
    carrier += rate;
    across.state[slope] -= rate * along.state[value];
}

gain_filter::gain_filter(const std::vector<double>& pilots, double frequency)
{
    for (double time : pilots)
        d_users.push_back({ time });
    d_seen.resize(pilots.size());
    d_common.state[slope] = frequency;
}

void gain_filter::advance(double time, double periods)
{
    const double middle = (d_users.front().pilots + d_users.back().pilots) / 2;
    d_common.predict(std::max(time + middle - d_common_time, 0.0));
    d_common.state[value] = wrapped(d_common.state[value]);
    d_common_time = middle;
    // A theta that has been lost is defined anew, and each user's phase counts from it.
    const bool lost = periods == 0 || d_common.variance() > ambiguous;
    if (lost) {
        d_common.forget_value();
        d_common.observe(0, 0);
    }
    for (user_state& user : d_users) {
        if (!user.started)
            continue;
        user.unseen += lost ? INFINITY : periods;
        user.time -= time;
        user.advance(user.pilots, periods);
    }
}

double gain_filter::frequency(int index) const
{
    const user_state& user = d_users[index];
    return d_common.state[slope] + user.carrier + user.rotation();
}

double gain_filter::amplitude_wander(int index, double time) const
{
    return d_users[index].along.wander(time) / (square(amplitude(index)) + tiny);
}

double gain_filter::phase_variance(int index, double time) const
{
    const user_state& user = d_users[index];
    if (user.restless || d_restless)
        return unknown; // its frequency may have changed
    // The pilots will show where it is, so only what it does after them counts.
    return (user.across.variance(slope) * time * time + user.across.wander(time) +
            user.along.wander(time)) /
           (square(amplitude(index)) + tiny);
}

double gain_filter::turn_variance(int index) const
{
    const user_state& user = d_users[index];
    return user.across.variance_along({ 0, 1, 1 }) / (user.power + tiny);
}

void gain_filter::set_frequency(int index,
                                double frequency,
                                double variance,
                                bool continuous)
{
    user_state& user = d_users[index];
    const double change = frequency - this->frequency(index);
    user.carrier += change;
    if (change * change > ambiguous) { // that error has misled the filter
        user.across.unlearn();
        loosen(index);
    }
    user.step = continuous || !user.knows_turn ? 0 : wrapped(user.step - change);
    if (!user.started) {
        user.first_variance = variance;
    } else {
        user.across.widen({ 0, 1, -1.0 * user.knows_turn }, unknown * user.power);
        if (user.knows_turn)
            user.across.correct(0, continuous ? 0 : variance * user.power, step);
        else
            user.across.correct(0, variance * user.power, slope);
    }
    user.knows_turn |= continuous;
}

void gain_filter::relearn_common()
{
    const trend::vector state = d_common.state;
    d_common = trend(oscillator_smoothness, first_walk);
    d_common.state = state;
}

//! Readies the user's filters for its pilots.
void gain_filter::prepare(user_state& user, const user_gains& gains)
{
    const gain_reading& pilots = gains.readings[0];
    const double seen = square(pilots.amplitude) + tiny;
    const bool clear = seen > trend::jump * pilots.amplitude_variance;
    if (clear && std::max(seen, user.power) > level_step * std::min(seen, user.power)) {
        user.along = trend(fading_smoothness);
        user.across = trend();
        user.started = false;
    }
    // Between two users' pilots theta wanders, and no reading can tell that from theirs.
    const double power = user.started ? user.power : seen;
    user.along.set_unit(gains.noise);
    user.across.set_unit(gains.noise + power * d_common.wander(1 / span));
    if (!user.started) {
        user.time = user.pilots;
        user.power = power;
        user.along.observe(pilots.amplitude, pilots.amplitude_variance);
        user.across.widen({ 0, 1, 0 }, user.first_variance * power);
        user.unseen = INFINITY;
    }
    if (user.unseen == 1 && !user.knows_turn) {
        user.across.widen({ 1, 0, 1 }, unknown * power);
        user.knows_turn = true;
    } else if (user.unseen > 1 && (!user.knows_turn || user.unseen == INFINITY ||
                                   user.across.variance() > ambiguous * power)) {
        user.across.widen({ 1, 0, 0 }, unknown * (user.across.variance() + power));
    }
}

gain_filter::belief gain_filter::belief::with(belief other) const
{
    if (!(other.variance < INFINITY))
        return *this;
    if (!(variance < INFINITY))
        return other;
    const double share = variance / (variance + other.variance + tiny);
    return { value + share * (other.value - value), share * other.variance };
}

/*
 * What the pilots have in common is theta's. Those of one radio may have jumped, so only
 * the users near the prediction count, or else those near the median. The others are
 * struck from d_seen.
 */
void gain_filter::select_pilots()
{
    const auto near = [&](const belief& seen, double centre, double spread) {
        return seen.variance < ambiguous && square(wrapped(seen.value - centre)) <=
                                                trend::jump * (seen.variance + spread);
    };
    double centre = 0, spread = d_common.variance();
    size_t agree = 0;
    d_sorted.clear();
    for (const belief& seen : d_seen) {
        agree += near(seen, centre, spread);
        if (seen.variance < ambiguous)
            d_sorted.push_back(seen.value);
    }
    const bool moved = 3 * agree <= d_sorted.size();
    if (moved) {
        cdouble sum = 0;
        for (double phase : d_sorted)
            sum += phasor(phase);
        for (double& phase : d_sorted)
            phase = wrapped(phase - angle_of(sum));
        centre = angle_of(sum) + median(d_sorted);
        spread = 0;
        agree = std::count_if(d_seen.begin(), d_seen.end(),
                              [&](const belief& seen) { return near(seen, centre, 0); });
    }
    // Without a majority, the radios have each gone their own way.
    const bool common = !moved || 2 * agree > d_sorted.size();
    for (belief& seen : d_seen)
        seen = common && near(seen, centre, spread)
                   ? belief{ centre + wrapped(seen.value - centre), seen.variance }
                   : belief{};
}

//! Adds an innovation for theta to learn from. It weighs by the square of theta's
//! \p share in its \p variance, as in Fisher's scoring.
void gain_filter::note_innovation(double error, double share, double variance)
{
    d_squares = d_squares.with({ std::min(square(error) / variance, trend::jump),
                                 square(variance / (share + tiny)) });
}

/*
 * Fading can pass for theta from one burst to the next. But it is smooth, and leaves no
 * twist in a slot beyond its slope. So each twist is an innovation too.
 */
void gain_filter::learn_common(const std::vector<user_gains>& users)
{
    for (size_t j = 0; j < users.size(); j++)
        for (size_t i = 1; i < users[j].readings.size() && users[j].present; i++) {
            const gain_reading& reading = users[j].readings[i];
            if (!is_sharp(reading) || reading.half == 0)
                continue;
            // The means of adjacent parts of a random walk differ by 2/3 of its variance.
            const double common = 2 * d_common.wander(reading.half) / 3;
            const trend& across = d_users[j].across;
            const double own = (across.variance(slope) * square(reading.half) +
                                across.wander(reading.half)) /
                               (square(reading.amplitude) + tiny);
            const double variance = common + own + 4 * reading.phase_variance;
            note_innovation(reading.twist, common, variance);
        }
    if (d_squares.variance < INFINITY)
        d_common.learn(d_squares.value);
}

void gain_filter::advance_common(double time)
{
    d_common.predict(time - d_common_time);
    d_common_time = time;
}

//! Gives theta the pilots' mean, and each user theta as all the other pilots have it.
void gain_filter::read_pilots(std::vector<user_gains>& users)
{
    const trend::vector line = d_common.state;
    const auto predicted = [&](size_t j) {
        return line[value] + line[slope] * (d_users[j].pilots - d_common_time);
    };
    const auto own = [&](size_t j) {
        return d_users[j].across.variance() / (square(amplitude(j)) + tiny);
    };
    const auto wander = [&](size_t j) {
        return d_common.wander(std::abs(d_users[j].pilots - d_common_time));
    };
    for (size_t j = 0; j < users.size(); j++) {
        const gain_reading& pilots = users[j].readings[0];
        d_seen[j] = {};
        if (users[j].present && !d_users[j].restless)
            d_seen[j] = { wrapped(pilots.phase - d_users[j].angle - predicted(j)),
                          own(j) + wander(j) + pilots.phase_variance };
    }
    select_pilots();

    // theta's wander does not average out, nor does fading among one radio's users.
    double moment = 0, precision = 0, shared = 0;
    for (size_t j = 0; j < users.size(); j++)
        if (d_seen[j].variance < INFINITY) {
            moment += d_seen[j].value / d_seen[j].variance;
            precision += 1 / d_seen[j].variance;
            shared += (own(j) + wander(j) / 3) / d_seen[j].variance;
        }
    d_squares = {};
    if (precision > 0) {
        const double mean = moment / precision, variance = (1 + shared) / precision;
        const double expected = d_common.variance() + variance;
        const bool jumped = square(mean) > trend::jump * expected;
        d_common.set_floor(1 / precision);
        d_common.test(jumped ? 0 : mean, variance);
        if (!jumped && !d_restless)
            note_innovation(mean, d_common.variance(), expected);
        d_restless = jumped ? calm_bursts : std::max(d_restless - 1, 0);
        if (d_restless)
            d_common.widen({ 1, 0, 0 }, unknown);
    }

    const belief prior{ 0, d_common.variance() };
    for (size_t j = 0; j < users.size(); j++) {
        if (!users[j].present)
            continue;
        const double others = precision - 1 / d_seen[j].variance;
        belief common = prior;
        if (others > 1e-6 * precision)
            common = prior.with(
                { (moment - d_seen[j].value / d_seen[j].variance) / others, 1 / others });
        common = { predicted(j) + common.value, common.variance + wander(j) };
        take_in(j, users[j], 0, common, common);
    }
    if (precision > 0)
        d_common.correct(moment / precision, 1 / precision);
}

/*
 * Takes a reading into the user's filters, and into theta's if it is of the slot. Each
 * slot is estimated with theta as the slots before it have it, `common`. But the user's
 * filter learns only against theta `by_pilots`: through that chain of slots, its errors
 * would come back to it, and grow.
 */
void gain_filter::take_in(
    int index, user_gains& gains, size_t i, belief common, belief by_pilots)
{
    user_state& user = d_users[index];
    gain_reading reading = gains.readings[i];
    // This scale makes the two errors the sides of the error in the complex plane.
    const double power =
        std::max(amplitude(index) * reading.amplitude, user.along.variance() + tiny);
    const double scale = std::sqrt(power);
    const double error =
        wrapped(reading.phase - user.angle - common.value, 2 * M_PI / reading.ambiguity);
    const double own_error = (error + common.value - by_pilots.value) * scale;
    const bool informed = user.across.variance() < unknown / 2 * user.power;
    const double expected =
        user.across.variance() / power + common.variance + reading.phase_variance;
    const bool jumped =
        informed && is_sharp(reading) && square(error) > trend::jump * expected;
    const bool lone = jumped && user.calm >= calm_readings;
    const bool certain = square(error) > certain_jump * reading.order * expected;
    // A fourth power gives outliers. A lone jump that is not certain is taken for one,
    // but only while the phase keeps so still that the prediction beats the reading.
    const bool outlier = lone && !certain && reading.order > 2 && !user.restless &&
                         !d_restless && 2 * reading.phase_variance > expected;
    if (outlier)
        reading.phase_variance = square(error);
    const bool tested = informed && is_sharp(reading) && !outlier;
    const double others = power * (by_pilots.variance + reading.phase_variance);
    if (jumped && i == 0) {
        // What happens between two bursts says nothing of how the phase moves within one.
        // If it happens again, it is the turn that has changed.
        user.across.widen({ 1, 0, double(user.restless > 0) }, unknown * power);
        user.restless = calm_bursts;
    } else if (tested && i == 0 && user.restless) {
        user.restless--;
    } else if (tested) {
        user.across.learn(user.across.test(
            error * scale, power * (common.variance + reading.phase_variance)));
    }
    const double own = user.across.variance() / power;
    if (i > 0 && tested)
        note_innovation(error, common.variance, expected);
    if (i > 0)
        d_common.correct(error, own + reading.phase_variance);
    const belief phase =
        belief{ 0, own + common.variance }.with({ error, reading.phase_variance });
    gains.estimates[i].phase = user.angle + common.value + phase.value;
    user.across.correct(own_error, others);

    const double turn = std::exchange(user.across.state[value], 0) / scale;
    user.angle += turn;
    user.step = wrapped(user.step + std::exchange(user.across.state[step], 0) / scale);
    // A CFO turns h and nothing else, whereas fading moves it alike in all directions.
    const double turning = user.across.variance(slope) + tiny;
    user.take_up_rotation(turning / (turning + 4 * span * user.along.variance(slope)));
    turn_velocity(user.along, user.across, phasor(-turn));
    if (std::exchange(user.started, true))
        user.along.observe(reading.amplitude, reading.amplitude_variance);
    const double size = user.along.state[value] =
        std::max(std::abs(amplitude(index)), 1e-18);
    gains.estimates[i].amplitude = size;
    gains.estimates[i].variance = user.along.variance() + size * size * phase.variance;
    user.power += (size * size - user.power) / span;
    user.unseen = 0;
    user.closure = gains.estimates[i].phase - user.angle - d_common.state[value];

    gains.jumped |= lone && certain && std::abs(error) > reported_jump;
    gains.surprised = jumped || user.restless || d_restless;
    user.calm = jumped && i > 0 ? 0 : std::min(user.calm + 1, calm_readings);
}

void gain_filter::update(std::vector<user_gains>& users)
{
    for (size_t j = 0; j < users.size(); j++) {
        users[j].jumped = false;
        if (users[j].present)
            prepare(d_users[j], users[j]);
    }
    read_pilots(users);
    const trend line = d_common;
    const double start = d_common_time;
    for (size_t j = 0; j < users.size(); j++)
        for (size_t i = 1; i < users[j].readings.size() && users[j].present; i++) {
            const double time = users[j].readings[i].time;
            advance_common(time);
            d_users[j].advance(time, 0);
            take_in(j, users[j], i, { d_common.state[value], d_common.variance() },
                    { line.state[value] + line.state[slope] * (time - start),
                      line.variance_after(time - start) });
        }
    learn_common(users);
}

gain_estimate gain_filter::predict(int index, double time) const
{
    const user_state& user = d_users[index];
    const double later = time - user.time, common = std::max(time - d_common_time, 0.0);
    const cdouble h =
        amplitude(index) + cdouble(user.along.state[slope], user.across.state[slope]) *
                               later * user.damping(later);
    const double power = std::norm(h);
    // A phase that is not known at all leaves an error of twice the power, and no more.
    return { std::sqrt(power),
             user.angle + user.closure + user.carrier * later + angle_of(h) +
                 d_common.state[value] + d_common.state[slope] * common,
             user.along.variance_after(later) +
                 std::min(user.across.variance_after(later) + user.along.wander(later) +
                              power * d_common.variance_after(common),
                          2 * std::max(power, user.power)) };
}

} // namespace gr::paffma
