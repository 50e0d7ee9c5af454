// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>

namespace gr::paffma {

/*!
 * \brief A Kalman filter for one quantity that moves, which learns how much it moves.
 *
 * The state is a value, its slope, and a step that the value makes between two bursts.
 * Time counts burst periods. Over a time t that holds n boundaries between bursts,
 *
 *     value += slope t + step n + (a random walk of variance q1 t)
 *     slope += (a random walk of variance q2 t)
 *
 * q2 / q1 is fixed by the kind of quantity. The right q1 gives the innovations e, each
 * over its predicted deviation, a variance of one. So with m the running mean of e^2,
 *
 *     q1 *= (7 + 9 x) / (9 + 7 x),    x = m / 1.15
 *
 * after each measurement: the eighth root of x near one, and faster far from it. If the
 * quantity keeps still, q1 sinks to a floor, where the filter averages about 60 bursts.
 *
 * An innovation that noise cannot explain is a jump, and the value follows it at once.
 * Two within three are motion, and the process noise rises to their size at once.
 */
class trend
{
public:
    enum { value, slope, step };
    using vector = std::array<double, 3>;

    //! Gaussian noise gives an e^2 above this once in 400,000 measurements.
    static constexpr double jump = 22;

    //! \p smoothness is q2 / q1. \p walk is the q1 to start from, if not the floor.
    explicit trend(double smoothness = 0.1, double walk = 0);

    //! The caller may move the state, as it must to wrap a phase or to shift an origin.
    vector state{};

    //! Sets the floor of the process noise, by the variance of a typical measurement.
    void set_floor(double unit);
    //! The same, and all that has been learned scales with that variance.
    void set_unit(double unit);
    //! Drops the process noise that has been learned.
    void unlearn() { d_walk = 0, d_square = 1; }
    //! \p added is a filter whose process noise this one has too.
    void predict(double time, double boundaries = 0, const trend* added = nullptr);

    double variance(int index = value) const { return d_covariance[index][index]; }
    double variance_along(const vector& direction) const;
    //! The variance of the value, a \p time from now in the same burst.
    double variance_after(double time) const;
    //! What the process noise alone adds to that.
    double wander(double time) const;
    double walk() const { return d_walk; }

    //! Multiplies the slope by a \p factor, and its uncertainty with it.
    void damp(double factor);
    //! Makes the state less certain, by a \p variance along a \p direction.
    void widen(const vector& direction, double variance);
    //! Takes in a measurement of one part of the state, minus that part.
    void correct(double error, double variance, int index = value);
    //! Prepares correct() for a jump of the value, and returns the e^2 to learn from.
    double test(double error, double variance);
    //! Adapts the process noise to the latest test(), or to a mean that includes it.
    void learn(double square);
    //! Tests, corrects and adapts, for a measurement of the value. The first sets it.
    //! Returns true for a jump.
    bool observe(double measured, double variance);

    bool started() const { return d_started; }
    //! The next observe() sets the value, and is no jump.
    void forget_value() { d_started = false; }

private:
    //! The running mean spans so many innovations, and q1 moves by that root of it. A
    //! faster loop would ring.
    static constexpr double span = 8;

    double explaining(double variance) const;

    std::array<vector, 3> d_covariance{};
    double d_smoothness, d_floor, d_walk, d_unit = 0;
    double d_span, d_square = 1;     // of the running mean so far, and that mean
    double d_expected = 0;           // the variance of the latest test's innovation
    double d_interval = 1;           // from the test before to that one
    double d_elapsed = 0, d_age = 0; // since test(), and since the start
    int d_calm = 2;                  // tests since the latest jump
    bool d_started = false;
};

} // namespace gr::paffma
