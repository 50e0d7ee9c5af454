// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/c2f.h"

#include "kernels/base/require.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// Terms this far below the largest, in nats, cannot change a float.
constexpr double negligible = -18;

constexpr float max_deviation = 0.35f;

bool present(const cfloat* gains, int user) { return !gains || gains[user] != cfloat(0); }

struct mean_tap {
    cfloat main = 0;
    float echoes = 0;
    bool aligned = true;
};

mean_tap
mean_of(const code& code, const cfloat* gains, const parity_taps& taps, int users)
{
    mean_tap mean;
    for (int j = 0; j < code.users(); j++)
        if (present(gains, j))
            mean.main += taps.values[j * taps.count + taps.main];
    mean.main /= std::max(users, 1);
    for (int j = 0; j < code.users(); j++) {
        if (!present(gains, j))
            continue;
        const cfloat* own = taps.values + j * taps.count;
        float echoes = 0;
        for (int t = 0; t < taps.count; t++)
            echoes += t == taps.main ? 0 : std::norm(own[t]);
        mean.echoes += echoes;
        mean.aligned &= std::norm(own[taps.main] - mean.main) + echoes <=
                        max_deviation * max_deviation * std::norm(mean.main);
    }
    return mean;
}

//! A gain's size, and the part of a symbol that lies along the gain or across it.
struct axes {
    explicit axes(cfloat gain)
        : size(std::abs(std::complex<double>(gain))),
          unit(size > 0 && std::isfinite(size) ? gain / float(size) : 0)
    {
    }

    float along(cfloat y) const
    {
        return y.real() * unit.real() + y.imag() * unit.imag();
    }
    float across(cfloat y) const
    {
        return y.imag() * unit.real() - y.real() * unit.imag();
    }

    double size;
    cfloat unit;
};

float limited(float llr) { return std::min(std::max(llr, -max_llr), max_llr); }
float or_zero(float x) { return x - x == 0 ? x : 0; }

} // namespace

alignment align(const code& code, const cfloat* gains, const parity_taps& taps)
{
    alignment a;
    for (int j = 0; j < code.users(); j++)
        a.present += present(gains, j);
    if (gains) {
        const mean_tap mean = mean_of(code, gains, { gains, 1, 0 }, a.present);
        a.gain = a.shared_gain = mean.main;
        a.aligned = mean.aligned;
    }
    if (taps.values) {
        const mean_tap mean = mean_of(code, gains, taps, a.present);
        a.shared_gain = mean.main;
        a.echoes = mean.echoes;
        a.aligned &= mean.aligned;
    }
    return a;
}

c2f::c2f(code::sptr code) : d_code(std::move(code)), d_log_factorial(d_code->users() + 1)
{
    require(!d_code->is_slotted(),
            "C2F cannot take a slotted code: its LLRs serve SCL, which needs the paper's "
            "code. Use the joint decoder, or design the code without slotted.");
    for (int n = 1; n <= d_code->users(); n++)
        d_log_factorial[n] = d_log_factorial[n - 1] + std::log(n);
}

double c2f::parity_llr(double y, double amplitude, double n0, int users) const
{
    // The log of term v, less what all terms share. It is concave in v.
    const auto term = [&, scale = amplitude / n0](int v) {
        const int level = users - 2 * v;
        return scale * level * (2 * y - amplitude * level) - d_log_factorial[v] -
               d_log_factorial[users - v];
    };
    const double level = y * amplitude / (amplitude * amplitude + n0 / (2 * users));
    int peak = int(std::clamp((users - level) / 2, 0.0, double(users)) + 0.5);
    while (peak < users && term(peak + 1) > term(peak))
        peak++;
    while (peak > 0 && term(peak - 1) > term(peak))
        peak--;
    const bool above = peak == 0 || (peak < users && term(peak + 1) > term(peak - 1));
    const int rival = above ? peak + 1 : peak - 1;

    // Each mixture is summed outwards from its own largest term, so neither underflows.
    const auto mixture = [&](int top) {
        const double largest = term(top);
        float sum = 1;
        for (int step : { -2, 2 })
            for (int v = top + step; v >= 0 && v <= users; v += step) {
                const double relative = term(v) - largest;
                if (relative < negligible)
                    break;
                sum += std::exp(float(std::min(relative, 0.0)));
            }
        return sum;
    };
    const double llr =
        term(peak) - term(rival) + std::log(mixture(peak) / mixture(rival));
    return peak % 2 ? -llr : llr;
}

void c2f::run(const received& frame, float* llrs) const
{
    const alignment users = align(*d_code, frame.gains, frame.taps);
    std::fill_n(llrs, d_code->code_bits(), max_llr);
    if (users.present == 0)
        return;
    slot_llrs(frame, users.gain, llrs);
    shared_llrs(frame, users, llrs + d_code->shared_bits().first);
}

void c2f::slot_llrs(const received& frame, cfloat gain, float* llrs) const
{
    const code& code = *d_code;
    const axes axis(gain);
    const float scale = std::fmin(4 * axis.size * code.slot_amplitude() / frame.n0, 1e38);
    const int size = code.slot_size(), per_symbol = code.bits_per_symbol();
    for (int j = 0; j < code.users(); j++) {
        if (!present(frame.gains, j))
            continue;
        const int first = code.slot_symbols(j).first;
        const cfloat* y = frame.symbols + first;
        float* own = llrs + code.slot_bits(j).first;
        if (per_symbol == 1) {
            for (int i = 0; i < size; i++)
                own[i] = limited(scale * or_zero(axis.along(y[i])));
        } else {
            for (int i = 0; i < (size + 1) / 2; i++) {
                own[2 * i] = limited(scale * or_zero(axis.along(y[i])));
                own[2 * i + 1] = limited(scale * or_zero(axis.across(y[i])));
            }
            if (size % 2)
                own[size] = max_llr;
        }
        for (int i = 0; frame.noise && i < size; i++)
            own[i] = limited(own[i] / frame.noise[first + i / per_symbol]);
    }
}

void c2f::shared_llrs(const received& frame, const alignment& users, float* llrs) const
{
    const code& code = *d_code;
    const axes axis(users.shared_gain);
    const double amplitude =
        axis.size * std::sqrt(code.mu_red() / code.bits_per_symbol());
    const section shared = code.shared_symbols();
    for (int i = shared.first; i < shared.end(); i++) {
        const cfloat y = frame.symbols[i];
        const double n0 = double(frame.n0) * (frame.noise ? frame.noise[i] : 1) +
                          users.echoes * code.mu_red();
        const bool erased = axis.unit == cfloat(0) || !std::isfinite(y.real()) ||
                            !std::isfinite(y.imag()) || !std::isfinite(n0);
        const float parts[] = { or_zero(axis.along(y)), or_zero(axis.across(y)) };
        for (int b = 0; b < code.bits_per_symbol(); b++) {
            const double llr =
                erased ? 0 : parity_llr(parts[b], amplitude, n0, users.present);
            *llrs++ = std::clamp<double>(llr, -max_llr, max_llr);
        }
    }
}

} // namespace gr::paffma
