// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/equalize/equalizer.h"

#include "kernels/base/toeplitz.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::paffma {

namespace {

constexpr int taps = user_response::taps, main = user_response::main,
              reach = user_response::reach;
// Symbols of two users that are further apart than this hardly disturb each other.
constexpr int overlap = 10;
// A response's symbols reach so far before and after its own.
constexpr int before = main, after = taps - 1 - main;

// A linear equalizer that raises the noise by more than this is improved by iterating.
constexpr double worth_iterating = 1.2;
constexpr int iterations = 3;
// Shares of a symbol's power. An error under `clean` (-12 dB) is the slot code's to
// remove, and iterating could only spread a wrong decision. No decision is surer than
// `least_doubt`.
constexpr float clean = 0.06f, least_doubt = 0.01f;
// Deciding must cut the error to this share, or its prior is too weak to use.
constexpr float needed_gain = 0.8f;

//! tanh, within 0.02, in a form that vectorises.
float soft_sign(float x)
{
    x = std::min(std::max(x, -3.f), 3.f);
    return x * (27 + x * x) / (27 + 9 * x * x);
}

//! Symbols that resemble their neighbours, as those of a payload of zeros do, cannot tell
//! one path from another. The squared autocorrelation, summed over four lags, is about
//! 4 / count for white ones, and 4 for constant ones. Three times the former passes.
bool is_white(split::view symbols, int count)
{
    double alike = 0;
    for (int lag = 1; lag <= 4 && lag < count; lag++)
        alike += std::norm(cdouble(split::dot(symbols + lag, symbols, count - lag)));
    return alike / std::norm(cdouble(split::dot(symbols, symbols, count))) <
           0.1 + 12.0 / count;
}

} // namespace

burst_equalizer::burst_equalizer(burst_format::sptr format)
    : d_format(std::move(format)),
      d_users(d_format->code().users(),
              { 0, split::signal(d_format->pilots()), split::signal(slot() + reach) }),
      d_pilots(d_format->pilot_symbols(0), d_format->code().users() * d_format->pilots()),
      d_decided(d_format->code().length()),
      d_gathered(std::max(slot(), d_format->pilots()) + 2 * (reach + overlap)),
      d_sent(d_gathered),
      d_crosstalk(2 * overlap + 1),
      d_prior(d_gathered),
      d_left(d_gathered),
      d_undecided(d_format->code().length())
{
    d_remainder.fill(split::signal(d_format->unused_at()));
    d_lack.fill(split::signal(taps));
}

void burst_equalizer::load(const burst_window& window, double time, double clock_offset)
{
    // The preamble is left out, so that it does not pass for an echo of the first pilots.
    const int first = burst_format::preamble_length;
    for (int half = 0; half < 2; half++) {
        split::clear(d_remainder[half], first); // of what the last burst subtracted there
        window.match(time + first * (1 + clock_offset) + half / 2.0,
                     d_format->unused_at() + taps + reach - first,
                     d_remainder[half] + first, clock_offset);
    }
}

void burst_equalizer::filter(const user_response::halves& input,
                             int position,
                             const user_response& response,
                             const equalizer& equalizer,
                             int count,
                             split::view out)
{
    const int side = response.dispersive() ? reach : 0;
    const split::view gathered = side ? d_gathered : out;
    split::clear(gathered, count + 2 * side);
    for (int half = 0; half < 2; half++)
        split::correlate(input[half] + (position - main - side), response.paths()[half],
                         taps, count + 2 * side, gathered);
    if (side) {
        split::clear(out, count);
        split::correlate(gathered, equalizer.taps, 2 * reach + 1, count, out);
    }
}

void burst_equalizer::equalize(const user_response& response,
                               int position,
                               int count,
                               split::view out)
{
    filter(d_remainder, position, response, response.linear(), count, out);
}

burst_equalizer::run burst_equalizer::pilots_of(int index) const
{
    const int count = d_format->pilots();
    return { d_pilots + index * count, d_users[index].pilot_gains,
             d_format->pilots_at(index), count };
}

burst_equalizer::run burst_equalizer::slot_of(int index) const
{
    return { d_decided + index * slot(), d_users[index].slot_gains,
             d_format->information_at(index), slot() };
}

//! The symbols times their gains, between zeros.
split::view burst_equalizer::as_received(const run& symbols, float scale)
{
    split::multiply(symbols.symbols, symbols.gains, scale, symbols.count, d_sent);
    split::clear(d_sent + symbols.count, taps);
    return d_sent;
}

void burst_equalizer::add(const user_response& response, const run& symbols, float scale)
{
    const split::view sent = as_received(symbols, scale);
    for (int half = 0; half < 2; half++)
        split::correlate(sent - (taps - 1), response.convolver()[half], taps,
                         symbols.count + before + after,
                         d_remainder[half] + (symbols.position - before));
}

void burst_equalizer::decide(int index, split::view symbols, const float* noise)
{
    const code& code = d_format->code();
    const int count = slot(), first = index * count;
    const float level = code.slot_amplitude(), power = code.mu_inf();
    const float slope = 2 * level * d_users[index].power;
    const split::view decided = d_decided + first;
    for (int k = 0; k < count; k++)
        decided.re[k] = level * soft_sign(slope * symbols.re[k] / noise[k]);
    if (code.bits_per_symbol() == 2) {
        for (int k = 0; k < count; k++)
            decided.im[k] = level * soft_sign(slope * symbols.im[k] / noise[k]);
        decided.im[count - 1] *= code.slot_size() % 2 == 0;
    }
    for (int k = 0; k < count; k++)
        d_undecided[first + k] = std::max(power - std::norm(decided[k]), 0.f);
}

//! Adds the power that \p count symbols of another user, which start \p offset symbols
//! after a slot, bring through the filters of that slot's user.
void burst_equalizer::add_crosstalk(const user& from,
                                    const float* undecided,
                                    int offset,
                                    int count,
                                    const user_response& to,
                                    const equalizer& equalizer,
                                    float* noise)
{
    // BPSK is harmed on one axis only, on which most of this may happen to lie.
    const float power = from.power * (d_format->code().bits_per_symbol() == 1 ? 1.5 : 1);
    const int first = std::max(0, -overlap - offset),
              end = std::min(count, slot() + overlap - offset);
    if (power * std::accumulate(undecided + first, undecided + end, 0.f) <
        0.05f * noise[offset < 0 ? 0 : slot() - 1])
        return;
    filter(from.response->response(), main - overlap, to, equalizer, 2 * overlap + 1,
           d_crosstalk);
    std::array<float, 2 * overlap + 1> through;
    for (size_t i = 0; i < through.size(); i++)
        through[i] = power * std::norm(d_crosstalk[i]);
    for (int i = first; i < end; i++) {
        const int at = offset + i, last = std::min(slot() - 1, at + overlap);
        for (int k = std::max(0, at - overlap); k <= last; k++)
            noise[k] += undecided[i] * through[k - at + overlap];
    }
}

void burst_equalizer::count_noise(int index, const equalizer& equalizer, float* noise)
{
    const code& code = d_format->code();
    const int count = slot(), shared = (code.users() - index) * count;
    const user_response& own = *d_users[index].response;
    const float model_error = own.error() * d_users[index].power * code.mu_inf();
    for (int k = 0; k < count; k++)
        noise[k] = (d_outside[index * count + k] + model_error) * float(equalizer.noise);
    const int near = 1 + (overlap - 1) / count;
    for (int j = std::max(0, index - near); j < std::min(code.users(), index + near + 1);
         j++)
        if (j != index && d_users[j].power > 0)
            add_crosstalk(d_users[j], &d_undecided[j * count], (j - index) * count, count,
                          own, equalizer, noise);
    if (shared >= count + overlap)
        return;
    std::array<float, overlap> unknown;
    unknown.fill(code.mu_red());
    for (const user& other : d_users)
        if (other.power > 0)
            add_crosstalk(other, unknown.data(), shared,
                          std::min(overlap, code.shared_symbols().size), own, equalizer,
                          noise);
}

/*
 * Expectation propagation, for QPSK, which has no spare axis to put its echoes on. The
 * equalizer's output x has variance s, and the soft decisions d have variance v. What
 * deciding has added is a prior m of variance w, which is free of the noise in x:
 *
 *     1 / w = 1 / v - 1 / s,    m = w (d / v - x / s),    x' = m + f_w * (r - G * m)
 *
 * f_w has only w left to undo, so it raises the noise less. r is in d_gathered.
 */
void burst_equalizer::iterate(int index, split::view symbols, float* noise)
{
    const user& user = d_users[index];
    const user_response& response = *user.response;
    const int count = slot(), first = index * count, wide = count + 2 * reach;
    const float power = user.power, mu = d_format->code().mu_inf();
    const auto mean = [&](const float* values) {
        return std::accumulate(values, values + count, 0.f) / count;
    };
    const float outside = mean(&d_outside[first]) + response.error() * power * mu;
    split::divide(d_gathered, user.slot_gains - reach, wide, d_gathered);
    double factor = response.best().noise;
    for (int i = 0; i < iterations; i++) {
        const float s = outside * factor / power,
                    v = std::max(mean(&d_undecided[first]), least_doubt * mu);
        if (!(v < needed_gain * s && s > clean * mu))
            break;
        const float w = v * s / (s - v);
        split::rotate(d_decided + first, -w / v, 0, count, d_prior); // -m
        split::add(symbols, w / s, count, d_prior);
        split::copy(d_gathered, wide, d_left);
        split::correlate(d_prior - 3 * reach, response.gathered(), 4 * reach + 1, wide,
                         d_left);
        response.solve_for(w * power / outside, d_iterated);
        split::rotate(d_prior, -1, 0, count, symbols);
        split::correlate(d_left, d_iterated.taps, 2 * reach + 1, count, symbols);
        // A short slot tells its variances roughly, so not all of the gain is claimed.
        const double next =
            std::min(0.8 * d_iterated.noise + 0.2 * response.best().noise, factor);
        for (int k = 0; k < count; k++)
            noise[k] -= float(factor - next) * d_outside[first + k];
        factor = next;
        decide(index, symbols, noise);
    }
}

void burst_equalizer::separate(split::view symbols, float* noise)
{
    const burst_format& format = *d_format;
    const int count = slot(), all = d_users.size() * count;
    d_outside.assign(noise, noise + all);
    std::fill(d_undecided.begin(), d_undecided.end(), format.code().mu_inf());
    const auto each_user = [&](auto work) {
        for (size_t j = 0; j < d_users.size(); j++)
            if (d_users[j].power > 0)
                work(int(j), d_users[j], format.information_at(j), int(j * count));
    };

    each_user([&](int j, const user& user, int, int first) {
        count_noise(j, user.response->linear(), noise + first);
    });
    each_user([&](int j, const user& user, int, int first) {
        decide(j, symbols + first, noise + first);
        add(*user.response, slot_of(j), -1);
        add(*user.response, pilots_of(j), -format.pilot_level());
    });
    each_user([&](int j, const user& user, int position, int first) {
        const user_response& response = *user.response;
        count_noise(j, response.best(), noise + first);
        add(response, slot_of(j), 1);
        filter(d_remainder, position, response, response.best(), count, symbols + first);
        split::divide(symbols + first, user.slot_gains, count, symbols + first);
        if (response.dispersive() && format.code().bits_per_symbol() == 1)
            std::fill_n(symbols.im + first, count, 0.f); // only echoes are left there
        decide(j, symbols + first, noise + first);
        if (format.code().bits_per_symbol() == 2 &&
            response.best().noise > worth_iterating)
            iterate(j, symbols + first, noise + first);
        add(*user.response, slot_of(j), -1);
    });

    const int shared = format.code().shared_symbols().size;
    each_user([&](int, const user& user, int, int first) {
        for (int k = std::max(first, all - after); k < first + count; k++)
            for (int r = 0; r < shared && all + r - k <= after; r++)
                noise[all + r] +=
                    user.power * d_undecided[k] *
                    std::norm(user.response->response()[0][main + all + r - k]);
    });
}

double burst_equalizer::correlate(const run& symbols, float scale)
{
    const split::view sent = as_received(symbols, scale);
    for (int half = 0; half < 2; half++)
        split::correlate(d_remainder[half] + (symbols.position - main), sent,
                         symbols.count, taps, d_lack[half]);
    return split::dot(sent, sent, symbols.count).real();
}

//! Of the remainder, wherever \p count symbols reach.
double burst_equalizer::energy_left(int position, int count) const
{
    const split::view near = remainder(position - before);
    return split::dot(near, near, count + before + after).real();
}

bool burst_equalizer::pilots_misfit(int index, double n0) const
{
    const int pilots = d_format->pilots();
    return energy_left(d_format->pilots_at(index), pilots) >
           2 * (pilots + before + after) * n0;
}

/*
 * Decisions that rest on a very wrong response may confirm it, even a symbol late. So a
 * gross lack is taken from the pilots alone, by least squares. It is told from
 * interference by how much of the remainder it explains. d_lack holds their correlation.
 */
std::optional<user_response::lack>
burst_equalizer::gross_lack(int index, double energy, double n0)
{
    const int pilots = d_format->pilots(), spare = pilots - 1;
    if (!pilots_misfit(index, n0))
        return {};
    const double left = energy_left(d_format->pilots_at(index), pilots);
    const split::view known = d_pilots + index * pilots;
    std::array<cdouble, taps> column{ 1.05 };
    for (int lag = 1; lag < std::min(taps, pilots); lag++)
        column[lag] =
            cdouble(split::dot(known + lag, known, pilots - lag)) / double(pilots);

    user_response::lack result{ {}, 0, true, false };
    double explained = 0;
    for (int half = 0; half < 2; half++) {
        std::array<cdouble, taps> fit;
        for (int t = 0; t < taps; t++)
            fit[t] = cdouble(d_lack[half][t]) / energy;
        solve_toeplitz(column, fit);
        for (int t = 0; t < taps; t++) {
            result.taps[2 * t + half] = cfloat(fit[t]);
            explained += half ? 0 : (std::conj(fit[t]) * cdouble(d_lack[0][t])).real();
        }
    }
    const double noise = std::max(left - explained, 0.0) / spare, each = explained / taps;
    result.variance = noise / energy;
    const bool real =
        each > 90.0 / spare * noise || (each > 40.0 / spare * noise && each > 3.5 * n0);
    result.gross = explained > 0.25 * energy;
    return real ? std::optional(result) : std::nullopt;
}

std::optional<user_response::lack> burst_equalizer::lack_of(int index, double n0)
{
    const user& user = d_users[index];
    const burst_format& format = *d_format;
    for (split::signal& sums : d_lack)
        split::clear(sums, taps);
    const int pilots = format.pilots();
    double energy = correlate(pilots_of(index), format.pilot_level());
    if (const auto gross = gross_lack(index, energy, n0))
        return gross;

    // More than this is interference.
    const double most = 3 * n0 + user.power * format.code().mu_inf();
    const auto power_left = [&](int position, int count) {
        return energy_left(position, count) / (count + before + after);
    };
    double power = power_left(format.pilots_at(index), pilots);
    if (!(power < most))
        return {};
    double noise = energy * std::max(power, n0);
    run decided = slot_of(index);
    // The shared section is still in the remainder, and would pass for a slot's echo.
    decided.count = std::min(format.parity_at() - decided.position - after - 1, slot());
    power = power_left(decided.position, std::max(decided.count, 0));
    if (power < most && decided.count > 0 && is_white(decided.symbols, slot())) {
        const double more = correlate(decided, 1);
        energy += more;
        noise += more * std::max(power, n0);
    }
    if (!(energy > 10 * n0))
        return {};
    user_response::lack result{ {}, noise / (energy * energy), false, false };
    for (int l = 0; l < 2 * taps; l++)
        result.taps[l] = cfloat(cdouble(d_lack[l % 2][l / 2]) / energy);
    return result;
}

} // namespace gr::paffma
