// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/random.h"

#include <atomic>
#include <mutex>
#include <vector>

namespace gr::paffma::virtual_usrp {

/// A board's reference oscillator, from which it makes both its carrier and its sample
/// clock. While it runs free, its fractional frequency error at the air's time t is
///
///     y(t) = offset + drift t + walk W(t),   W a Wiener process,
///
/// and its clock has gained x(t), the integral of y from 0 to t. Its carrier has gained
/// as many seconds, which is f x(t) cycles. Any thread may ask.
class crystal
{
public:
    struct errors {
        double offset = 0;
        double drift = 0; ///< per second
        double walk = 0;  ///< rms per root second
    };

    crystal(const errors& wanted, random_stream random);

    /// A board that is locked to a shared reference has no error.
    void set_free(bool free) { d_free = free; }
    /// x(t), in seconds.
    double gained(double time);

private:
    struct knot {
        double value = 0, integral = 0;
    };

    double integral_of_walk(double time);

    const errors d_errors;
    std::atomic<bool> d_free = true;
    std::mutex d_mutex;
    random_stream d_random;
    std::vector<knot> d_knots{ 1 };
};

} // namespace gr::paffma::virtual_usrp
