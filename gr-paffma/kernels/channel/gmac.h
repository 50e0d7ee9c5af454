// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/encoder.h"

#include <volk/volk_alloc.hh>

namespace gr::paffma {

//! Delays a stream by any number of samples from 0 up. A fraction takes a windowed sinc,
//! which needs a delay of at least `reach`.
class delay_line
{
public:
    static constexpr int reach = 16;

    explicit delay_line(double delay);

    //! The delayed samples, valid until the next call.
    const cfloat* push(const cfloat* samples, size_t count);

private:
    size_t d_history;
    volk::vector<float>
        d_taps; // aligned: VOLK 2.5 needs that even in its unaligned kernel
    std::vector<cfloat> d_line, d_filtered;
};

//! What happens to one user's signal on its way, its delay aside.
struct path {
    cfloat gain = 1;
    double phase = 0;     //!< radians
    double frequency = 0; //!< cycles per sample
    double drift = 0;     //!< rms radians of random walk in one frame
};

/*!
 * \brief The Gaussian multiple-access channel (GMAC), sample by sample.
 *
 * Noise, fading and drift are drawn frame by frame, from the seed and the frame's number,
 * so the output does not depend on how the stream is cut.
 */
class gmac_channel
{
public:
    //! \p scattered is the share of the power that fades: 0 for none, 1 for Rayleigh.
    gmac_channel(const std::vector<double>& delays,
                 size_t frame_length,
                 double scattered,
                 uint64_t seed);

    //! Input samples to prime() with before the first output, which delays reach into.
    size_t lookahead() const { return d_lookahead; }
    void prime(const std::vector<const cfloat*>& inputs, size_t count);

    //! Starts the next frame.
    void begin(const std::vector<path>& paths, double n0);
    size_t left_in_frame() const { return d_noise.size() - d_position; }
    //! An input's gain in the middle of this frame, with fading and rotation.
    cfloat gain(size_t input) const { return d_users[input].middle; }

    //! Takes and gives \p count samples, at most left_in_frame().
    void run(const std::vector<const cfloat*>& inputs, size_t count, cfloat* sum);

    //! Empties the delay lines and abandons the frame.
    void clear();

private:
    struct user {
        delay_line line;
        double turned = 0; //!< radians of offset and drift by the end of this frame
        std::complex<double> gain = 1, step = 1;
        cfloat middle = 1;
    };

    const std::vector<double> d_delays;
    const double d_scattered;
    const uint64_t d_seed;
    size_t d_lookahead = 0;
    std::vector<user> d_users;
    std::vector<cfloat> d_noise;
    size_t d_position = 0;
    uint64_t d_frame = 0;
};

} // namespace gr::paffma
