// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>

namespace gr::paffma {

//! Converts \p count symbols of type float, double or std::complex<double>.
template <typename T>
void to_complex(const T* in, int count, std::complex<float>* out);

} // namespace gr::paffma
