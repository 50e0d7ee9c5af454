// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/equalize/response.h"

#include "kernels/base/toeplitz.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

constexpr int size = 2 * user_response::taps;
using values = user_response::values;

// Half symbols oversample the pulse's band, so R is inverted with this on its diagonal.
// Steps of learning use more, or they would blow up the noise at the band's edges.
constexpr double loading = 0.003, step_loading = 0.05;
// Noise puts the variance into each of about so many dimensions of the deviation.
constexpr double dimensions = 16;
// Noise gives those dimensions so many times their mean energy once in 200,000 bursts.
constexpr double beyond_noise = 2.6;
// Echoes matter above a tenth of the noise: never below -25 dB, and always above -19 dB.
constexpr double noticeable = 0.1, least_echo = 0.003, most_echo = 0.012;
// Shares of a response's energy. A change of the first turns decisions near their
// threshold, and one of the second turns them at any SNR.
constexpr double large_change = 0.04, gross_change = 0.2;
// Bursts over which the deviation is averaged at most, and its process noise.
constexpr double memory = 32, wander_memory = 8;
// Noise moves the process noise's estimate by 0.065 of a measurement's variance. So a
// channel counts as moving at four times that.
constexpr double clear_wander = 0.25;
// The share of its velocity that a response keeps from one burst to the next.
constexpr float inertia = 0.85f;
// A change of this energy leaves ISI of -20 dB, which another pass can remove.
constexpr double worth_a_pass = 0.01;
// A settled response changes so slowly that its filters serve for several bursts.
constexpr int settled = 16, bursts_per_design = 8;

// Symbols. A response that is any wider is not worth testing for one path.
constexpr double flat_spread = 0.15;
// Radians by which a new response may turn the gain, and the phase tracker just follow.
constexpr double least_turn = 0.05;

double time_of(int tap) { return tap / 2.0 - user_response::main; }

using matrix = std::array<std::array<float, size>, size>;

matrix inverse_of(const matrix& toeplitz, double added)
{
    std::array<cdouble, size> loaded;
    std::copy(toeplitz[0].begin(), toeplitz[0].end(), loaded.begin());
    loaded[0] += added;
    matrix inverse;
    for (int column = 0; column < size; column++) {
        std::array<cdouble, size> unit{};
        unit[column] = 1;
        solve_toeplitz(loaded, unit);
        for (int row = 0; row < size; row++)
            inverse[column][row] = unit[row].real();
    }
    return inverse;
}

//! The transpose of \p columns times \p x.
values times(const matrix& columns, const values& x)
{
    std::array<float, size> re{}, im{};
    for (int column = 0; column < size; column++)
        for (int row = 0; row < size; row++) {
            re[row] += columns[column][row] * x[column].real();
            im[row] += columns[column][row] * x[column].imag();
        }
    values result;
    for (int row = 0; row < size; row++)
        result[row] = { re[row], im[row] };
    return result;
}

values pulse_at(const burst_pulse& pulse, double delay)
{
    values response;
    for (int l = 0; l < size; l++)
        response[l] = pulse.response(time_of(l) - delay);
    return response;
}

cfloat inner(const values& a, const values& b)
{
    cfloat sum = 0;
    for (int l = 0; l < size; l++)
        sum += std::conj(a[l]) * b[l];
    return sum;
}

} // namespace

struct user_response::basis {
    const burst_pulse& pulse;
    std::array<float, 2 * size> rc{}; //!< at every half symbol
    matrix r{}, inverse{}, damped_inverse{};
    double width = 0; //!< the variance in time of a flat user's |h|^2
};

std::shared_ptr<const user_response::basis>
user_response::basis_of(const burst_pulse& pulse)
{
    basis made{ pulse };
    for (int l = 0; l < 2 * size; l++)
        made.rc[l] = pulse.response(l / 2.0);
    double energy = 0;
    for (int row = 0; row < size; row++) {
        for (int column = 0; column < size; column++)
            made.r[row][column] = made.rc[std::abs(row - column)];
        const double power = std::pow(pulse.response(time_of(row)), 2);
        energy += power;
        made.width += power * time_of(row) * time_of(row);
    }
    made.width /= energy;
    made.inverse = inverse_of(made.r, loading);
    made.damped_inverse = inverse_of(made.r, step_loading);
    return std::make_shared<basis>(made);
}

user_response::user_response(std::shared_ptr<const basis> basis)
    : d_basis(std::move(basis))
{
    d_paths.fill(split::signal(taps));
    d_response = d_convolver = d_paths;
}

void user_response::set_delay(double delay)
{
    if (d_known.dispersive || std::abs(delay - d_delay) < 0.004)
        return;
    d_delay = delay;
    d_plain = times(d_basis->inverse, pulse_at(d_basis->pulse, delay));
    d_stale = true;
}

bool user_response::steady() const
{
    return d_known.bursts >= settled && !d_known.moving && !d_known.disagreed;
}

void user_response::advance()
{
    if (!d_known.moving)
        return;
    for (int l = 0; l < size; l++)
        d_known.deviation[l] += d_known.velocity[l] *= inertia;
    d_stale = true;
}

void user_response::forget()
{
    d_known = {};
    d_stale = true;
}

void user_response::shift(double symbols)
{
    std::array<float, 2 * size> diagonals;
    for (int l = 0; l < 2 * size; l++)
        diagonals[l] = d_basis->pulse.response((l - size) / 2.0 - symbols);
    matrix later;
    for (int column = 0; column < size; column++)
        for (int row = 0; row < size; row++)
            later[column][row] = diagonals[size + row - column];
    for (values* paths : { &d_plain, &d_known.deviation, &d_known.velocity })
        *paths = times(d_basis->inverse, times(later, *paths));
    d_delay += symbols;
    d_stale = true;
}

void user_response::update_paths()
{
    values a = d_plain;
    for (int l = 0; l < size && d_known.dispersive; l++)
        a[l] += d_known.deviation[l];
    values h = times(d_basis->r, a);
    d_norm = std::sqrt(std::max(inner(a, h).real(), 1e-12f));
    for (int l = 0; l < size; l++) {
        d_unit_paths[l] = a[l] /= d_norm;
        d_unit_response[l] = h[l] /= d_norm;
        d_paths[l % 2].set(l / 2, a[l]);
        d_response[l % 2].set(l / 2, h[l]);
        d_convolver[l % 2].set(taps - 1 - l / 2, std::conj(h[l]));
    }
    if (d_known.dispersive)
        measure_spread(h);
}

//! Paths widen |h|^2 by their own spread. Those in quadrature also leave 3.7 spread^2 of
//! the energy that no delay explains, which is the surer measure of a small spread.
void user_response::measure_spread(const values& response)
{
    double energy = 0, first = 0, second = 0;
    for (int l = 0; l < size; l++) {
        const double power =
            std::norm(response[l]) - d_known.variance / (d_norm * d_norm);
        energy += power;
        first += power * time_of(l);
        second += power * time_of(l) * time_of(l);
    }
    energy = std::max(energy, 0.1);
    d_centre = std::clamp<double>(first / energy, 1 - main, main - 1);
    const double widening = second / energy - d_centre * d_centre - d_basis->width;
    const int near = 2 * (d_centre + main);
    const double peak =
        std::max(std::norm(response[near]), std::norm(response[near + 1]));
    d_spread = std::sqrt(std::max({ widening, (0.8 - peak) / 3.7, 0.0025 }));
}

void user_response::design(double snr, bool widely_linear)
{
    d_stale |= d_known.dispersive && std::abs(snr - d_snr) > 0.3 * d_snr;
    if (!d_stale)
        return;
    d_stale = false;
    d_snr = snr;
    update_paths();
    if (!d_known.dispersive) {
        split::clear(d_linear.taps, 2 * reach + 1);
        d_linear.taps.set(reach, 1);
        d_linear.noise = 1;
        d_best = d_linear;
        return;
    }
    // G is the paths' autocorrelation, convolved with the raised cosine.
    std::array<cdouble, 2 * reach + 1> g{};
    for (int apart = 0; apart < size; apart++) {
        cfloat sum = 0;
        for (int l = 0; l + apart < size; l++)
            sum += std::conj(d_unit_paths[l]) * d_unit_paths[l + apart];
        for (int lag = 0; lag <= 2 * reach; lag++) {
            g[lag] += sum * d_basis->rc[std::abs(2 * lag - apart)];
            if (apart > 0 && 2 * lag + apart < 2 * size)
                g[lag] += std::conj(sum) * d_basis->rc[2 * lag + apart];
        }
    }
    d_g = g;
    for (int lag = 0; lag <= 2 * reach; lag++) {
        d_gathered.set(2 * reach + lag, cfloat(g[lag]));
        d_gathered.set(2 * reach - lag, cfloat(std::conj(g[lag])));
    }
    const double noise = 1 / snr + least_noise;
    solve(g, noise, d_linear);
    d_best = d_linear;
    if (!widely_linear)
        return;
    for (cdouble& value : g)
        value.imag(0);
    solve(g, noise / 2, d_best);
}

void user_response::solve(const std::array<cdouble, 2 * reach + 1>& g,
                          double noise,
                          equalizer& out)
{
    constexpr int length = 2 * reach + 1;
    std::array<cdouble, length> column = g, f{};
    column[0] += noise;
    f[reach] = 1;
    solve_toeplitz(column, f);
    const double centre = f[reach].real(), gain = 1 - noise * centre;
    const bool sound = centre > 0 && gain > 1e-6; // garbage may have been learned
    for (int i = 0; i < length; i++)
        out.taps.set(i, sound ? cfloat(f[i] / gain) : cfloat(i == reach));
    out.noise = sound ? std::max(centre / gain, 1.0) : 1;
}

cfloat user_response::at(double time) const
{
    const double place = std::clamp(2 * (time + main), 0.0, size - 1.001);
    const int l = place;
    return d_unit_response[l] +
           float(place - l) * (d_unit_response[l + 1] - d_unit_response[l]);
}

double user_response::error() const
{
    return d_known.dispersive
               ? dimensions * d_known.variance / (d_norm * d_norm) + motion()
               : 0;
}

double user_response::motion() const
{
    return d_known.dispersive && d_known.moving ? dimensions * d_known.wander / d_snr : 0;
}

user_response::outcome user_response::learn(lack found, double snr, bool again)
{
    // More or less of the same response is the gain's concern.
    const cfloat along = inner(d_unit_paths, found.taps);
    const cfloat scale = std::norm(1.f + along) > 0.1f ? 1.f / (1.f + along) : 1;
    for (int l = 0; l < size; l++)
        found.taps[l] = (found.taps[l] - along * d_unit_response[l]) * scale -
                        float(d_known.dispersive * loading) * d_unit_paths[l];
    const values change = times(d_basis->damped_inverse, found.taps);
    const double variance = found.variance * std::norm(scale);
    const double size_of_change = inner(change, found.taps).real();
    if (!(size_of_change < 100)) // garbage
        return outcome::same;
    // Pilots that are merely turned, as by a jump of the phase, say nothing of echoes.
    found.gross &= size_of_change > gross_change + dimensions * variance / 2;
    // The channel moves by the same amount when the user's gain fades.
    const double surprise = size_of_change / dimensions - variance - d_known.variance;
    const double wander =
        std::max(d_known.wander / snr, found.proven && d_known.dispersive ? surprise : 0);
    const double prior = d_known.variance + (again ? std::max(surprise, 0.0) : wander);
    const bool moving = wander > clear_wander * variance;
    if (again && d_known.bursts > 1 && !found.gross && !moving)
        return outcome::same;
    // One burst that disagrees may have been damaged. A second one means a new channel.
    const bool disagrees =
        d_known.bursts > 1 && !moving &&
        size_of_change > large_change + beyond_noise * dimensions * variance;
    found.gross |= disagrees && d_known.disagreed;
    d_known.disagreed = disagrees && !found.gross;
    if (d_known.disagreed)
        return outcome::same;

    // Early bursts weigh less, since their decisions rested on a worse response.
    const bool afresh = found.gross || (again && !moving);
    d_known.bursts = afresh ? 1 : d_known.bursts + !again;
    const float weight = std::max({ 2.0 / (d_known.bursts + 1), 1 / memory,
                                    moving ? prior / (prior + variance) : 0 });
    // This is the gain for the velocity that is best with that for the value.
    const float pace =
        moving && !afresh && !again ? weight * weight / (2 - weight) / 2 : 0;
    for (int l = 0; l < size; l++) {
        const cfloat lacking = d_known.dispersive ? change[l] * float(d_norm)
                                                  : change[l] - d_known.deviation[l];
        d_known.deviation[l] += weight * lacking;
        d_known.velocity[l] =
            moving && !afresh ? d_known.velocity[l] + pace * lacking : 0;
    }
    d_known.moving = moving && !afresh;
    if (d_known.dispersive && d_known.bursts > 2 && !again) {
        d_known.wander = std::max(
            d_known.wander + (surprise * snr - d_known.wander) / wander_memory, 0.0);
    }
    d_known.variance = std::pow(1 - weight, 2) * (moving ? prior : d_known.variance) +
                       weight * weight * variance;

    // What one tap leaves unexplained must be real, and must matter beside the noise.
    const double needed = beyond_noise * dimensions * d_known.variance +
                          std::clamp(noticeable / snr, least_echo, most_echo);
    const bool was = d_known.dispersive;
    const auto matters = [&](const values& deviation) {
        return inner(deviation, times(d_basis->r, deviation)).real() >
               (was ? needed / 2 : needed);
    };
    d_known.dispersive = (found.gross && !was) || matters(d_known.deviation);
    bool turned = false;
    if (was && d_known.dispersive && d_spread < flat_spread) {
        const auto [gain, rest] = beside_one_path();
        if (!matters(rest)) {
            d_known.deviation = rest;
            d_known.dispersive = false;
            turned = std::abs(std::arg(gain)) > least_turn;
        }
    }
    d_stale |= was != d_known.dispersive ||
               (d_known.dispersive && (d_known.bursts < settled || moving ||
                                       d_known.bursts % bursts_per_design == 0));
    if (turned || ((d_known.dispersive || was) && d_known.bursts == 1))
        return outcome::replaced;
    return moving && surprise > variance &&
                   weight * weight * size_of_change > worth_a_pass
               ? outcome::moved
               : outcome::same;
}

//! Echoes that have ended leave one path, but at another delay and phase than the plain
//! one. This gives its gain, and what the paths hold besides, on the scale of that gain.
std::pair<cfloat, values> user_response::beside_one_path() const
{
    const values response = pulse_at(d_basis->pulse, d_centre);
    const values one = times(d_basis->inverse, response);
    values rest;
    for (int l = 0; l < size; l++)
        rest[l] = d_plain[l] + d_known.deviation[l];
    const cfloat gain = inner(response, rest) / inner(response, one);
    for (int l = 0; l < size; l++)
        rest[l] = (std::norm(gain) > 0.01f ? rest[l] / gain : 0) - one[l];
    return { gain, rest };
}

} // namespace gr::paffma
