// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/fit.h"

#include "kernels/base/packed.h"
#include "kernels/base/signs.h"
#include "kernels/code/light_words.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// Signals are scaled down until no user's level exceeds this: beyond 50 dB, rounding in
// a sum of floats would be taken for noise.
constexpr double max_level = 300;
// Scaled samples are clipped here, so that no sum of squares overflows.
constexpr float max_sample = 1e9f;
// Noise alone exceeds its mean distance by this many deviations once in some 10^4 frames.
constexpr float max_excess = 4.5f;
constexpr int max_polish_steps = 4;

bool finite(float x) { return x - x == 0; }
float clipped(float x)
{
    return finite(x) ? std::min(std::max(x, -max_sample), max_sample) : 0;
}

} // namespace

fit::fit(code::sptr code)
    : d_code(std::move(code)),
      d_llrs(d_code->payload_bits()),
      d_levels(d_code->users()),
      d_amplitudes(d_code->users()),
      d_parity(*d_code),
      d_residual(*d_code),
      d_rows(size_t(d_code->users()) * d_code->words()),
      d_lightest(d_code->lightest()),
      d_bit_support(d_code->bits() + 1),
      d_parity_support(d_parity.re.size()),
      d_rival_costs(light_words::capacity)
{
}

void fit::load(const received& frame)
{
    const code& code = *d_code;
    const int users = code.users(), bits = code.bits();
    double largest = 0;
    d_dimensions = 1;
    for (int j = 0; j < users; j++) {
        const cfloat gain = frame.gains ? frame.gains[j] : 1;
        d_levels[j] = finite(gain.real()) && finite(gain.imag()) ? gain : 0;
        largest = std::max(largest, std::norm(std::complex<double>(d_levels[j])));
        if (d_levels[j].imag() != 0)
            d_dimensions = 2;
    }
    const float scale =
        1 /
        std::sqrt(std::max({ double(frame.n0),
                             largest * code.mu_red() / (max_level * max_level), 1e-60 }));

    int spoiled = 0;
    const float* samples = reinterpret_cast<const float*>(frame.symbols);
    for (int i = 0; i < 2 * code.length(); i++)
        spoiled |= !finite(samples[i]);
    d_spoiled = spoiled;

    const float information = 4 * std::sqrt(code.mu_inf()),
                parity = std::sqrt(code.mu_red());
    for (int j = 0; j < users; j++) {
        const cfloat gain = d_levels[j] * scale;
        const cfloat weight = gain * information;
        const cfloat* y = frame.symbols + j * bits;
        float* llrs = &d_llrs[j * bits];
        for (int k = 0; k < bits; k++)
            llrs[k] = clipped(
                scale * (y[k].real() * weight.real() + y[k].imag() * weight.imag()));
        d_levels[j] = gain * parity;
        d_amplitudes[j] = std::sqrt(std::norm(weight)) / 4;
    }
    const cfloat* y = frame.symbols + code.eps();
    const float imaginary = d_dimensions == 2 ? scale : 0;
    for (int r = 0, parities = code.parities(); r < parities; r++) {
        d_parity.re[r] = clipped(y[r].real() * scale);
        d_parity.im[r] = clipped(y[r].imag() * imaginary);
    }
}

void fit::add_row(planes& signal, int user, const uint64_t* row, float times) const
{
    add_signs(signal.re.data(), row, times * level(user).real(), d_code->parities());
    if (d_dimensions == 2)
        add_signs(signal.im.data(), row, times * level(user).imag(), d_code->parities());
}

float fit::energy(const planes& signal) const
{
    const float re = paffma::energy(signal.re.data(), d_code->words());
    return d_dimensions == 2 ? re + paffma::energy(signal.im.data(), d_code->words())
                             : re;
}

float fit::parity_distance(const uint8_t* bits)
{
    d_residual = d_parity;
    for (int j = 0; j < d_code->users(); j++) {
        uint64_t* row = &d_rows[j * d_code->words()];
        encode_parity(*d_code, j, bits + j * d_code->bits(), row);
        add_row(d_residual, j, row, -1);
    }
    return energy(d_residual);
}

float fit::excess(float parity_distance) const
{
    // The cube root of a chi-squared variable is nearly normal (Wilson and Hilferty).
    const float degrees = d_dimensions * d_code->parities();
    const float variance = 2 / (9 * degrees);
    return (std::cbrt(2 * parity_distance / degrees) - 1 + variance) /
           std::sqrt(variance);
}

float fit::noise_distance(float excess) const
{
    const float degrees = d_dimensions * d_code->parities();
    const float variance = 2 / (9 * degrees);
    const float root = std::max(1 - variance + excess * std::sqrt(variance), 0.f);
    return degrees / 2 * root * root * root;
}

// With the other users cancelled, and \p noise times the noise on the parity section.
void fit::weigh_rivals(int user, const uint8_t* bits, float noise)
{
    const code& code = *d_code;
    const float* bit_llrs = llrs(user);
    for (int k = 0, count = code.bits(); k < count; k++)
        d_bit_support[k] = bit_llrs[k] * (1 - 2 * bits[k]);

    const cfloat weight = level(user) * (4 / noise);
    const float own = 4 * std::norm(level(user)) / noise;
    float* support = d_parity_support.data();
    std::fill_n(support, code.parities(), 0);
    add_signs(support, row(user), 1, code.parities());
    for (int r = 0, parities = code.parities(); r < parities; r++)
        support[r] = own + support[r] * (d_residual.re[r] * weight.real() +
                                         d_residual.im[r] * weight.imag());

    const light_words& rivals = d_lightest[user];
    masked_sums(support, rivals.rows.data(), code.words(), rivals.size(),
                d_rival_costs.data());
    for (int i = 0; i < rivals.size(); i++)
        for (int k : rivals.flips[i])
            d_rival_costs[i] += d_bit_support[k];
}

void fit::polish(uint8_t* bits)
{
    const code& code = *d_code;
    parity_distance(bits);
    for (int j = 0; j < code.users(); j++) {
        uint8_t* own = bits + j * code.bits();
        const light_words& rivals = d_lightest[j];
        for (int step = 0; step < max_polish_steps && present(j); step++) {
            weigh_rivals(j, own, 1);
            const auto costs = d_rival_costs.begin();
            if (std::count_if(costs, costs + rivals.size(),
                              [](float c) { return c < 0; }) == 0)
                break;
            const int best = std::min_element(costs, costs + rivals.size()) - costs;
            for (int k : rivals.flips[best])
                if (k < code.bits())
                    own[k] ^= 1;
            add_row(d_residual, j, row(j), 1);
            xor_into(&d_rows[j * code.words()], &rivals.rows[best * code.words()],
                     code.words());
            add_row(d_residual, j, row(j), -1);
        }
    }
}

/*
 * Weighs the decided payload against all others. Those a light codeword away are weighed
 * exactly. The rest are taken to have random parity rows, so their sum has a closed form.
 */
float fit::reliability(int user, const uint8_t* bits, float noise)
{
    const code& code = *d_code;
    weigh_rivals(user, bits, noise);
    float near = 0;
    for (int i = 0; i < d_lightest[user].size(); i++)
        if (d_rival_costs[i] < 20)
            near += std::exp(-d_rival_costs[i]);
    const double all = log_total_likelihood(d_bit_support.data(), code.bits());
    const double others = all > 30 ? all : std::log(std::max(std::expm1(all), 1e-300));
    const double random_row =
        log_total_likelihood(d_parity_support.data(), code.parities()) -
        code.parities() * M_LN2;
    return 1 / (1 + near + std::exp(others + random_row));
}

void fit::assess(decision& result)
{
    const code& code = *d_code;
    const float distance = parity_distance(result.bits.data());
    result.residual = 2 * distance / (d_dimensions * code.parities());
    result.fits = !d_spoiled && excess(distance) < max_excess;
    // Whatever a wrong user leaves behind is more noise for the others.
    const float noise = std::max(1.f, result.residual);
    for (int j = 0; j < code.users(); j++) {
        result.present[j] = present(j);
        result.reliability[j] = present(j) && !d_spoiled
                                    ? reliability(j, &result.bits[j * code.bits()], noise)
                                    : 0;
    }
}

} // namespace gr::paffma
