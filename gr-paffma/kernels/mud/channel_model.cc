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

} // namespace

channel_model::channel_model(code::sptr code)
    : d_code(code),
      d_users(code->users()),
      d_tamed(code->length()),
      d_slot_weights(code->users()),
      d_levels(code->users()),
      d_llrs(code->code_bits() + 64), // a slot is read in whole words
      d_precision(d_llrs.size()),
      d_weights(64 * code->words()),
      d_parity(*code),
      d_loops(*code)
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
    d_loops.set_frame(d_axes, weights());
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
    const double own_n0 = std::max(double(frame.n0), 1e-60);
    const double n0 = std::max(own_n0, least_n0);
    d_n0_excess = n0 / own_n0;
    return 1 / std::sqrt(n0);
}

void channel_model::load_paths(const parity_taps& taps, float scale)
{
    const float own_amplitude = d_code->slot_amplitude();
    const float shared_amplitude = d_code->shared_amplitude();
    const int count = d_dispersive ? taps.count : 1, axes = d_axes;
    const cfloat* tap = taps.values;
    for (user_channel& user : d_users) {
        const cfloat gain = user.gain *= scale;
        user.amplitude = std::sqrt(std::norm(gain)) * own_amplitude;
        // A frame mostly has as many paths as the last, and then nothing is initialised.
        user.paths.resize(count * axes);
        path* next = user.paths.data();
        const auto add = [&](cfloat value, int delay) {
            const cfloat level = value * shared_amplitude;
            if (level == cfloat(0) || user.amplitude == 0)
                return;
            *next++ = { level, delay, 0 };
            if (axes == 2)
                *next++ = { { -level.imag(), level.real() }, delay, 1 };
        };
        if (!tap)
            add(gain, 0);
        for (int t = 0; tap && t < count; t++)
            add(or_zero(*tap++) * scale, t - taps.main);
        user.paths.resize(next - user.paths.data());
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
    const size_t padded = d_parity.re.size();
    std::fill(re + count, re + padded, 0);
    std::fill(im + (d_dimensions == 2 ? count : 0), im + padded, 0);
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

    float* precision = d_precision.data();
    weigh_by_noise(frame.noise, min_noise, code.length(), code.bits_per_symbol(),
                   precision, d_llrs.data());

    if (d_spoiled) {
        d_spoiled = false;
        for (int i = 0; i < code.length(); i++)
            d_spoiled |=
                !finite(frame.symbols[i]) && precision[i * code.bits_per_symbol()] > 0;
    }

    precision += code.shared_bits().first;
    float *weights = d_weights.data(), *re = d_parity.re.data(), *im = d_parity.im.data();
    int heard = 0;
    for (int n = 0, axes = d_axes; n < count; n++)
        weights[n] = precision[n * axes];
    for (int n = 0; n < count; n++) {
        const float weight = weights[n] = std::sqrt(weights[n]);
        re[n] *= weight;
        im[n] *= weight;
        heard += weight > 0;
    }
    d_weight_energy = paffma::energy(weights, code.words());
    d_degrees = d_dimensions * heard;
}

float channel_model::parity_energy(int user) const
{
    float power = 0;
    for (const path& p : paths(user))
        power += std::norm(p.level);
    return power * d_weight_energy;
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
    d_loops.add_row(paths(user), row, times, signal.re.data(), signal.im.data());
}

float channel_model::overlap(const planes& a, const planes& b) const
{
    const int words = (samples() + 63) / 64;
    const float re = dot(a.re.data(), b.re.data(), words);
    return d_dimensions == 2 ? re + dot(a.im.data(), b.im.data(), words) : re;
}

void channel_model::flip_costs(const planes& residual,
                               int user,
                               const uint64_t* row,
                               float noise,
                               float* costs) const
{
    d_loops.flip_costs(paths(user), row, residual.re.data(), residual.im.data(),
                       1 / noise, costs);
}

} // namespace gr::paffma
