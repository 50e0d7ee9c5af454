// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/fft.h"

#include <cstdint>

namespace gr::paffma {

/*!
 * \brief The mean power spectrum of a stream, by Welch's method on a few of its samples.
 *
 * Segments are Hann-windowed, and randomly spaced, so that they cannot always fall on
 * one part of a burst. They thin out as the run goes on, and each is weighted with the
 * samples that it stands for. So a short file gets a smooth curve, and a long run costs
 * little.
 */
class spectrum_meter
{
public:
    static constexpr size_t bins = 256;

    struct reading {
        //! Each bin's power times its weight, from -fs/2 upwards.
        //! Divided by the weight, their sum is the stream's mean power.
        std::vector<double> sums = std::vector<double>(bins);
        double weight = 0;
    };

    spectrum_meter();

    void push(const std::complex<float>* samples, size_t count);
    reading read() const;

private:
    void measure();

    fft d_fft{ bins };
    std::vector<float> d_window;
    fft::values d_segment;
    reading d_totals; //!< in the transform's order
    size_t d_gap = 0, d_skipped = 0, d_segments = 0;
    uint32_t d_random = 1;
};

} // namespace gr::paffma
