// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/random.h"

#include <array>
#include <complex>

// Flat fading of mean power one. A share s of the power is scattered, and the rest
// arrives by a direct path:
//
//     h = sqrt(1 - s) + sqrt(s) g,   g ~ CN(0, 1),   s = 1 / (1 + K)
//
// K is the Rician factor. Rayleigh fading has s = 1, and no fading has s = 0.

namespace gr::paffma {

//! Block fading: one user's h for one frame, independent of every other.
std::complex<double>
block_fade(double scattered, uint64_t seed, uint64_t frame, int user);

//! Random access: whether a user sends in a frame, which it does with this probability.
inline bool is_active(double activity, uint64_t seed, uint64_t frame, int user)
{
    return activity >= 1 ||
           random_stream(seed, purpose::activity, frame, user).uniform() < activity;
}

/*!
 * \brief Time-varying fading, with Clarke's spectrum up to a Doppler shift f.
 *
 *     g[n] = sum over k of exp(j (2 pi f cos(a_k) n + p_k)) / sqrt(N)
 *
 * Sinusoid k has a random phase p_k, and a random angle a_k in the k-th of N equal
 * sectors. The autocorrelation of g is then J0(2 pi f lag), and its mean power over time
 * is one.
 */
class doppler_fading
{
public:
    //! \p doppler is in cycles per sample. With zero, h is one.
    doppler_fading(double doppler, double k_factor, random_stream random);

    bool is_ideal() const { return d_spacing == 0; }

    //! h at sample \p n.
    std::complex<double> at(double n) const;

    //! Multiplies the samples from number \p first on by h. Calls may come in any order.
    void apply(std::complex<float>* samples, size_t count, int64_t first);

private:
    //! The share of deep fades is that of a Rayleigh law to within 1 / (2 N), or 1.6%.
    static constexpr int sinusoids = 32;

    double d_scattered;
    std::array<double, sinusoids> d_frequencies, d_phases; // in cycles
    int64_t d_spacing = 0;       // samples between exact values of h
    int64_t d_start = INT64_MIN; // the sample that d_from belongs to
    std::complex<float> d_from, d_to;
};

//! The largest multiple of \p step that is not above \p n.
inline int64_t round_down(int64_t n, int64_t step)
{
    return (n / step - (n % step < 0)) * step;
}

//! A product that vectorises. That of std::complex checks for NaN, and does not.
template <typename T>
std::complex<T> times(std::complex<T> a, std::complex<T> b)
{
    return { a.real() * b.real() - a.imag() * b.imag(),
             a.real() * b.imag() + a.imag() * b.real() };
}

} // namespace gr::paffma
