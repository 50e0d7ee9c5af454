// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstdint>
#include <vector>

namespace gr::paffma {

//! One propagation path from a transmitter to the receiver.
struct ray {
    double delay = 0; //!< samples, of either sign
    std::complex<double> gain = 1;
};

/*!
 * \brief Delays a signal by any number of samples, or adds several such delays.
 *
 * For rays of gain g and delay d, with w a Blackman window of half-width `reach`,
 *
 *     y[n] = sum over k of h[k] x[n - k],   h[k] = sum of g sinc(k - d) w(k - d).
 *
 * The error is below -70 dB for frequencies up to 0.5 - 1.4 / reach cycles per sample.
 * A whole delay takes one tap. The filter keeps no samples, and each output is summed
 * in one order, so the result does not depend on how a stream is cut.
 */
class fractional_delay
{
public:
    static constexpr int default_reach = 16;

    explicit fractional_delay(const std::vector<ray>& rays = { ray{} },
                              int reach = default_reach);

    //! Output n is made of the inputs from n - longest() to n - shortest().
    int64_t longest() const { return d_longest; }
    int64_t shortest() const { return d_longest + 1 - int64_t(size()); }
    size_t size() const { return d_real.size(); }

    //! Whether it only shifts the signal by longest() samples.
    bool is_shift() const { return size() == 1 && d_real[0] == 1 && d_imag.empty(); }

    //! Makes \p count outputs from count + size() - 1 inputs, which start longest()
    //! samples before the first output. The two must not overlap.
    void
    apply(const std::complex<float>* in, size_t count, std::complex<float>* out) const;

private:
    int64_t d_longest;
    std::vector<float> d_real, d_imag; // longest delay first; no d_imag if all are real
};

} // namespace gr::paffma
