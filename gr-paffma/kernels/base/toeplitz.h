// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <complex>

namespace gr::paffma {

/*!
 * \brief Solves T x = b in place of b, by Levinson's recursion.
 *
 * T is Hermitian, Toeplitz and positive definite, and \p column is its first. Both
 * arguments are arrays or vectors of std::complex<double>.
 */
template <typename Values>
void solve_toeplitz(const Values& column, Values& b)
{
    // T a = (error, 0, .., 0) on the first k rows, and a reversed gives it at the end.
    Values a = b;
    std::fill(a.begin(), a.end(), 0);
    Values x = a, before = a;
    double error = column[0].real();
    a[0] = 1;
    x[0] = b[0] / error;
    for (size_t k = 1; k < b.size(); k++) {
        std::complex<double> a_spill = 0, x_spill = 0;
        for (size_t i = 0; i < k; i++) {
            a_spill += column[k - i] * a[i];
            x_spill += column[k - i] * x[i];
        }
        const std::complex<double> reflection = -a_spill / error;
        before = a;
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
