// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/c2f.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// Terms this far below the largest, in nats, cannot change a float.
constexpr double negligible = -18;

} // namespace

alignment align(const code& code, const cfloat* gains)
{
    if (!gains)
        return { 1, code.users(), true };
    alignment a{ 0, 0, true };
    for (int j = 0; j < code.users(); j++) {
        a.gain += gains[j];
        a.present += gains[j] != cfloat(0);
    }
    a.gain /= std::max(a.present, 1);
    for (int j = 0; j < code.users(); j++)
        if (gains[j] != cfloat(0))
            a.aligned &=
                std::norm(gains[j] - a.gain) <= 0.35f * 0.35f * std::norm(a.gain);
    return a;
}

c2f::c2f(code::sptr code) : d_code(std::move(code)), d_log_factorial(d_code->users() + 1)
{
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
        double sum = 1;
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
    const code& code = *d_code;
    const alignment a = align(code, frame.gains);
    std::fill_n(llrs, code.length(), max_llr);
    if (a.present == 0)
        return;

    const double size = std::abs(std::complex<double>(a.gain));
    const cfloat unit = size > 0 && std::isfinite(size) ? a.gain / float(size) : 0;
    const auto along = [&](int i) {
        const cfloat y = frame.symbols[i];
        const float x = y.real() * unit.real() + y.imag() * unit.imag();
        return x - x == 0 ? x : 0;
    };

    const float scale = std::fmin(4 * size * std::sqrt(code.mu_inf()) / frame.n0, 1e38);
    for (int j = 0, bits = code.bits(); j < code.users(); j++)
        if (!frame.gains || frame.gains[j] != cfloat(0))
            for (int i = j * bits; i < (j + 1) * bits; i++)
                llrs[i] = std::min(std::max(scale * along(i), -max_llr), max_llr);

    const double amplitude = size * std::sqrt(code.mu_red());
    for (int i = code.eps(); i < code.length(); i++) {
        const bool erased = unit == cfloat(0) ||
                            !std::isfinite(frame.symbols[i].real()) ||
                            !std::isfinite(frame.symbols[i].imag());
        const double llr =
            erased ? 0 : parity_llr(along(i), amplitude, frame.n0, a.present);
        llrs[i] = std::clamp<double>(llr, -max_llr, max_llr);
    }
}

} // namespace gr::paffma
