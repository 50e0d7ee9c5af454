// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/channel_model.h"

#include "kernels/base/frame_loops.h"
#include "kernels/base/require.h"
#include "kernels/base/signs.h"

#include <cmath>

namespace gr::paffma {

namespace {

// Signals are scaled down until no user's level exceeds this: beyond 50 dB, rounding in
// a sum of floats would be taken for noise.
constexpr double max_level = 300;
// For the same reason, no symbol counts as more than 20 dB cleaner than N0 says.
constexpr float min_noise = 0.01f;
// Scaled samples are clipped here, so that no sum of squares overflows.
constexpr float max_sample = 1e9f;

bool finite(float x) { return x - x == 0; }
bool finite(cfloat z) { return finite(z.real()) && finite(z.imag()); }
cfloat or_zero(cfloat z) { return finite(z) ? z : 0; }

//! Zero for an erasure, and for a noise power that is no number or not positive.
float precision_of(float noise) { return noise > 0 ? 1 / std::max(noise, min_noise) : 0; }

//! The samples that a path with this delay reaches.
section reach(int delay, int samples)
{
    return { std::max(delay, 0), std::max(samples - std::abs(delay), 0) };
}

} // namespace

channel_model::channel_model(code::sptr code)
    : d_code(code),
      d_users(code->users()),
      d_tamed(code->length()),
      d_slot_weights(code->users()),
      d_levels(code->users()),
      d_llrs(code->code_bits()),
      d_precision(code->code_bits()),
      d_weights(64 * code->words()),
      d_parity(*code),
      d_signs(code->parities()),
      d_by_axis(code->parities()),
      d_axis_costs(code->parities())
{
    for (user_channel& user : d_users)
        user.paths.reserve(code->bits_per_symbol() * parity_taps::max_count);
}

void channel_model::load(const received& frame)
{
    const parity_taps& taps = frame.taps;
    require(!taps.values || (taps.count <= parity_taps::max_count && taps.main >= 0 &&
                             taps.main < taps.count),
            "each user takes from 1 to 16 taps, and the main tap must be one of them");
    const float scale = load_gains(frame);
    load_paths(taps, scale);
    const cfloat* symbols = tamed(frame.symbols, scale);
    load_slots(symbols, scale);
    load_parity(symbols + d_code->shared_symbols().first, scale);
    load_noise(frame);
}

// Gives the factor that brings the frame to N0 = 1.
float channel_model::load_gains(const received& frame)
{
    double largest = 0;
    const auto include = [&largest](cfloat z) {
        largest = std::max(largest, std::norm(std::complex<double>(z)));
    };
    d_dispersive = frame.taps.values != nullptr;
    d_dimensions = d_dispersive ? 2 : 1;
    for (int j = 0; j < d_code->users(); j++) {
        const cfloat gain = d_users[j].gain = frame.gains ? or_zero(frame.gains[j]) : 1;
        include(gain);
        if (gain.imag() != 0)
            d_dimensions = 2;
    }
    if (d_dispersive)
        for (int i = 0; i < d_code->users() * frame.taps.count; i++)
            include(or_zero(frame.taps.values[i]));
    d_axes = d_dimensions == 2 ? d_code->bits_per_symbol() : 1;
    const double least_n0 = largest * d_code->mu_red() / (max_level * max_level);
    return 1 / std::sqrt(std::max({ double(frame.n0), least_n0, 1e-60 }));
}

void channel_model::load_paths(const parity_taps& taps, float scale)
{
    for (int j = 0; j < d_code->users(); j++) {
        user_channel& user = d_users[j];
        const cfloat gain = user.gain * scale;
        user.gain = gain;
        user.amplitude = std::sqrt(std::norm(gain)) * d_code->slot_amplitude();
        user.paths.clear();
        const auto add = [&](cfloat tap, int delay) {
            const cfloat level = tap * d_code->shared_amplitude();
            if (level == cfloat(0) || !present(j))
                return;
            // In place, since copying a path that was just written stalls the processor.
            user.paths.emplace_back() = { level, delay, 0 };
            if (d_axes == 2)
                user.paths.emplace_back() = { { -level.imag(), level.real() }, delay, 1 };
        };
        if (!d_dispersive)
            add(gain, 0);
        else
            for (int t = 0; t < taps.count; t++)
                add(or_zero(taps.values[j * taps.count + t]) * scale, t - taps.main);
    }
}

// The symbols themselves, or a copy with the huge ones clipped and those not finite zero.
const cfloat* channel_model::tamed(const cfloat* symbols, float scale)
{
    const float limit = max_sample / scale;
    d_spoiled = false;
    if (std::sqrt(total_power(symbols, d_code->length())) < limit)
        return symbols;
    for (int i = 0; i < d_code->length(); i++) {
        const cfloat y = or_zero(symbols[i]);
        d_spoiled |= !finite(symbols[i]);
        d_tamed[i] = { std::clamp(y.real(), -limit, limit),
                       std::clamp(y.imag(), -limit, limit) };
    }
    return d_tamed.data();
}

// LLR = 4 Re(conj(g) y), and for a QPSK symbol's second bit the imaginary part.
void channel_model::load_slots(const cfloat* symbols, float scale)
{
    for (int j = 0; j < d_code->users(); j++)
        d_slot_weights[j] = d_users[j].gain * (4 * d_code->slot_amplitude()) * scale;
    project(symbols, d_slot_weights.data(), d_code->users(), d_code->slot_symbols(0).size,
            d_code->bits_per_symbol(), d_llrs.data());
}

void channel_model::load_parity(const cfloat* symbols, float scale)
{
    const float* y = reinterpret_cast<const float*>(symbols);
    const int count = samples();
    d_parity.clear();
    float* re = d_parity.re.data();
    float* im = d_parity.im.data();
    if (d_dimensions == 1 && d_code->bits_per_symbol() == 2)
        for (int n = 0; n < count; n++)
            re[n] = y[n] * scale;
    else
        for (int n = 0; n < count; n++)
            re[n] = y[2 * n] * scale;
    if (d_dimensions == 2)
        for (int n = 0; n < count; n++)
            im[n] = y[2 * n + 1] * scale;
}

void channel_model::load_noise(const received& frame)
{
    const code& code = *d_code;
    const int count = samples();
    d_even = !frame.noise;
    std::fill(std::fill_n(d_weights.begin(), count, 1), d_weights.end(), 0);
    d_weight_energy = count;
    d_degrees = d_dimensions * count;
    if (d_even)
        return;

    if (d_spoiled) {
        d_spoiled = false;
        for (int i = 0; i < code.length(); i++)
            d_spoiled |= !finite(frame.symbols[i]) && precision_of(frame.noise[i]) > 0;
    }
    float* precision = d_precision.data();
    if (code.bits_per_symbol() == 1)
        std::transform(frame.noise, frame.noise + code.length(), precision, precision_of);
    else
        for (int i = 0, end = code.length(); i < end; i++)
            precision[2 * i] = precision[2 * i + 1] = precision_of(frame.noise[i]);
    for (int i = 0, end = code.slot_bits(code.users() - 1).end(); i < end; i++)
        d_llrs[i] *= precision[i];

    precision += code.shared_bits().first;
    d_weight_energy = d_degrees = 0;
    for (int n = 0; n < count; n++) {
        const float weight = d_weights[n] = std::sqrt(precision[n * d_axes]);
        d_parity.re[n] *= weight;
        d_parity.im[n] *= weight;
        d_weight_energy += weight * weight;
        d_degrees += weight > 0 ? d_dimensions : 0;
    }
}

float channel_model::parity_energy(int user) const
{
    float power = 0;
    for (const path& p : paths(user))
        power += std::norm(p.level);
    return power * d_weight_energy;
}

// A row as signs: samples() of them for each axis in turn.
const float* channel_model::signs_by_axis(const uint64_t* row) const
{
    std::fill(d_signs.begin(), d_signs.end(), 0);
    add_signs(d_signs.data(), row, 1, d_code->parities());
    if (d_axes == 1)
        return d_signs.data();
    deinterleave(d_signs.data(), samples(), d_by_axis.data());
    return d_by_axis.data();
}

void channel_model::cancel_rows(const uint64_t* rows, planes& residual) const
{
    const int users = d_code->users(), words = d_code->words();
    if (!memoryless()) {
        residual = d_parity;
        for (int j = 0; j < users; j++)
            add_row(residual, j, rows + j * words, -1);
        return;
    }
    const auto cancel = [&](const auto& in, auto& out, const auto& part) {
        for (int j = 0; j < users; j++)
            d_levels[j] = paths(j).empty() ? 0 : part(paths(j).front().level);
        subtract_rows(in.data(), weights(), rows, d_levels.data(), words, users,
                      out.data());
    };
    cancel(d_parity.re, residual.re, [](cfloat level) { return level.real(); });
    if (d_dimensions == 2)
        cancel(d_parity.im, residual.im, [](cfloat level) { return level.imag(); });
    else
        residual.im = d_parity.im;
}

void channel_model::add_row(planes& signal,
                            int user,
                            const uint64_t* row,
                            float times) const
{
    const int count = samples();
    float* __restrict re = signal.re.data();
    float* __restrict im = signal.im.data();
    if (memoryless() && d_even) {
        for (const path& p : paths(user)) {
            add_signs(re, row, times * p.level.real(), count);
            if (d_dimensions == 2)
                add_signs(im, row, times * p.level.imag(), count);
        }
        return;
    }
    const float* signs = signs_by_axis(row);
    const float* w = weights();
    for (const path& p : paths(user)) {
        const float a = times * p.level.real(), b = times * p.level.imag();
        const int shift = p.axis * count - p.delay;
        const section where = reach(p.delay, count);
        for (int n = where.first; n < where.end(); n++) {
            const float x = w[n] * signs[n + shift];
            re[n] += a * x;
            im[n] += b * x;
        }
    }
}

float channel_model::overlap(const planes& a, const planes& b) const
{
    const int words = (samples() + 63) / 64;
    const float re = dot(a.re.data(), b.re.data(), words);
    return d_dimensions == 2 ? re + dot(a.im.data(), b.im.data(), words) : re;
}

// For each path, |e + 2 w g x|^2 - |e|^2 = 4 w (w |g|^2 + x Re(conj(g) e)).
void channel_model::flip_costs(const planes& residual,
                               int user,
                               const uint64_t* row,
                               float noise,
                               float* costs) const
{
    const int count = samples();
    const float* signs = signs_by_axis(row);
    const float* w = weights();
    const float* re = residual.re.data();
    const float* im = residual.im.data();
    float* __restrict sums = d_axes == 1 ? costs : d_axis_costs.data();
    std::fill_n(sums, d_code->parities(), 0);
    for (const path& p : paths(user)) {
        const cfloat g = p.level * (4 / noise);
        const float a = g.real(), b = g.imag(), own = std::norm(p.level) * (4 / noise);
        const int shift = p.axis * count - p.delay;
        const section where = reach(p.delay, count);
        for (int n = where.first; n < where.end(); n++)
            sums[n + shift] +=
                w[n] * (w[n] * own + signs[n + shift] * (a * re[n] + b * im[n]));
    }
    if (d_axes == 2)
        interleave(sums, count, costs);
}

} // namespace gr::paffma
