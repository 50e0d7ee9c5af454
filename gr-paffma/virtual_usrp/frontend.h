// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "crystal.h"
#include "kernels/base/fractional_delay.h"

#include <deque>
#include <limits>
#include <memory>

namespace gr::paffma::virtual_usrp {

/// A value that the host sets at once, or by timed commands. Times are the air's seconds.
class setting
{
public:
    static constexpr double at_once = -std::numeric_limits<double>::infinity();

    explicit setting(double value = 0) : d_value(value) {}

    /// Commands run in their order, so one that is not timed waits behind one that is.
    void set(double value, double time = at_once);
    /// Runs the commands that are due before `time`.
    void run_until(double time);

    double value() const { return d_value; }
    double latest() const
    {
        return d_commands.empty() ? d_value : d_commands.back().value;
    }
    /// The time of the next command, or infinity.
    double next_change() const;

private:
    struct command {
        double time, value;
    };

    double d_value;
    std::deque<command> d_commands;
};

/// How one channel is set, in either direction. The air's lock guards it.
struct frontend {
    setting level{ 1 }; ///< amplitude, from the gain
    setting oscillator; ///< Hz, if the reference is exact
    setting shift;      ///< Hz from the oscillator to the signal, made by the mixer

    double clock = 0;       ///< the master clock in Hz, or 0 for ideal filters
    int divisor = 1;        ///< from that to the sample rate
    int halfbands = 0;      ///< the most that it has
    double group_delay = 0; ///< samples from a timestamp to the antenna, in transmit
    std::shared_ptr<crystal> reference;

    double frequency() const { return oscillator.value() + shift.value(); }
    void run_until(double time);
    double next_change() const;

    /// The gain of its filters, at `f` cycles per sample.
    double response(double f) const;
    bool touches_edge() const;
};

/// The most samples by which filters() reaches to either side.
constexpr int filter_reach = 12;

/// The filters of a transmitter and of the receiver, as one at the sample rate.
fractional_delay filters(const frontend& tx, const frontend& rx);

} // namespace gr::paffma::virtual_usrp
