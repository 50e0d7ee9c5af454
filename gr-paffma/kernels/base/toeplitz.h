// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <complex>

namespace gr::paffma {

/*!
 * \brief Solves T x = b in place of b, by Levinson's recursion.
 *
 * T is Hermitian, Toeplitz and positive definite, and \p column is its first.
 */
template <size_t n>
void solve_toeplitz(const std::array<std::complex<double>, n>& column,
                    std::array<std::complex<double>, n>& b)
{
    // T a = (error, 0, .., 0) on the first k rows, and a reversed gives it at the end.
    std::array<std::complex<double>, n> a{ 1 }, x{ b[0] / column[0].real() };
    double error = column[0].real();
    for (size_t k = 1; k < n; k++) {
        std::complex<double> a_spill = 0, x_spill = 0;
        for (size_t i = 0; i < k; i++) {
            a_spill += column[k - i] * a[i];
            x_spill += column[k - i] * x[i];
        }
        const std::complex<double> reflection = -a_spill / error;
        const auto before = a;
        for (size_t i = 1; i <= k; i++)
            a[i] += reflection * std::conj(before[k - i]);
        error *= 1 - std::norm(reflection);
        const std::complex<double> step = (b[k] - x_spill) / error;
        for (size_t i = 0; i <= k; i++)
            x[i] += step * std::conj(a[k - i]);
    }
    b = x;
}

} // namespace gr::paffma
