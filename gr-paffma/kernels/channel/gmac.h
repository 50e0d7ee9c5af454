// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/channel/impairments.h"
#include "kernels/code/encoder.h"

namespace gr::paffma {

//! One user's flat channel, apart from its delay.
struct path {
    cfloat gain = 1;
    double phase = 0;     //!< radians
    double frequency = 0; //!< cycles per sample
    double drift = 0;     //!< rms radians of random walk in one frame
};

/*!
 * \brief The Gaussian multiple-access channel (GMAC), sample by sample.
 *
 *     y[n] = sum over inputs j of g_j[n] x_j(n - delay_j) + noise[n]
 *
 * g_j holds the gain, phase, frequency offset, drift and fading. Impairments act on each
 * x_j before it, and the sum after it.
 *
 * Noise, fading and drift are drawn frame by frame, from the seed and the frame's number,
 * so the output does not depend on how the stream is cut.
 */
class gmac_channel
{
public:
    //! \p scattered is block_fade()'s: 0 for no block fading, 1 for Rayleigh.
    //! \p activity is is_active()'s.
    //! Each input has a delay and impairments. The receiver has those of the first.
    gmac_channel(const std::vector<double>& delays,
                 const std::vector<impairments>& wanted,
                 size_t frame_length,
                 double scattered,
                 double activity,
                 uint64_t seed);

    //! Input samples to prime() with before the first output, which delays reach into.
    size_t lookahead() const { return d_lookahead; }
    void prime(const std::vector<const cfloat*>& inputs, size_t count);

    //! Starts the next frame.
    void begin(const std::vector<path>& paths, double n0);
    size_t left_in_frame() const { return d_noise.size() - d_position; }
    //! An input's gain in the middle of this frame, with fading and rotation. It does not
    //! reveal whether the input is active.
    cfloat gain(size_t input);

    //! Takes and gives \p count samples, at most left_in_frame().
    void run(const std::vector<const cfloat*>& inputs, size_t count, cfloat* sum);

    //! Empties the delay lines and abandons the frame.
    void clear();

private:
    struct user {
        tx_impairments radio;
        fractional_delay filter;
        std::vector<cfloat> line = {}; //!< ends with the samples that the filter needs
        double phase = 0; //!< radians of offset and drift by the end of this frame
        std::complex<double> gain = 1, step = 1, middle = 1;
    };

    size_t history(const user& u) const { return u.filter.longest() + d_lookahead; }
    //! Takes samples into a user's line, and gives the oldest that the filter needs.
    const cfloat* push(user& u, const cfloat* samples, size_t count) const;

    const double d_scattered, d_activity;
    const uint64_t d_seed;
    size_t d_lookahead = 0;
    std::vector<user> d_users;
    rx_impairments d_receiver;
    std::vector<cfloat> d_noise, d_scratch;
    double d_n0 = 0;
    size_t d_position = 0;
    uint64_t d_frame = 0;
};

} // namespace gr::paffma
