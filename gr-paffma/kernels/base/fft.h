// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::paffma {

/*!
 * \brief A radix-2 FFT whose bins are in bit-reversed order, which a convolution ignores.
 *
 * Kernels do not link GNU Radio's FFT, and FFTW's planner is not thread-safe beside it.
 */
class fft
{
public:
    using values = std::vector<std::complex<float>>;

    //! Its size is the least power of two that holds \p least values.
    explicit fft(size_t least);

    size_t size() const { return d_twiddles.size(); }

    //! Where forward() leaves the \p bin with so many cycles in size() samples.
    size_t place_of(size_t bin) const { return d_places[bin]; }

    //! In place, after padding with zeros to size().
    void forward(values& samples) const;
    //! Undoes forward(), but for a factor of size().
    void inverse(values& bins) const;

private:
    values d_twiddles{ 1 }; // exp(-i pi k / half) at index half + k
    std::vector<uint32_t> d_places{ 0 };
};

} // namespace gr::paffma
