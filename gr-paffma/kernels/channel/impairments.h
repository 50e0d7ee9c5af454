// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/fractional_delay.h"
#include "kernels/base/random.h"

#include <limits>
#include <string>

// What real radios and rooms do to a signal, for the GMAC and the virtual USRP alike.
//
// A transmitter's samples x pass three stages, in this order:
//
//     distort()   u = x + a conj(x) + c          IQ imbalance and carrier leakage
//                 v = u / (1 + |u / s|^4)^(1/4)  Rapp's amplifier, saturating at s
//     path()      w = h * v                      timing error and multipath
//     carrier()   y = w exp(j (2 pi f n + p[n])) frequency error and phase noise
//
// The receiver turns the sum by an oscillator of its own, and adds DC, a tone and a
// neighbour's packets. All that is random follows from a seed and the sample's number, so
// nothing depends on how a stream is cut. A stage that is off costs one comparison.

namespace gr::paffma {

//! All off by default. impairment_table() has each one's unit and range.
struct impairments {
    static constexpr double never = std::numeric_limits<double>::infinity();

    // Of each transmitter and its path:
    double image = -never;
    double leakage = -never;
    double saturation = never;
    double timing_error = 0;
    double delay_spread = 0;
    double frequency_error = 0;
    double phase_noise = 0;

    // Of the receiver:
    double tuning_error = 0;
    double rx_phase_noise = 0;
    double dc = -never;
    double tone = -never;
    double tone_frequency = 0.1;
    double interference = 0;
    double interference_level = 20;
    double interference_length = 100;

    // Of both:
    double phase_noise_corner = 0.01;
    double samples_per_symbol = 1;

    //! Throws std::invalid_argument for an unknown name, or a value out of its range.
    void set(const std::string& name, double value);
};

//! A field of `impairments`, by the name that it has as a keyword and a device argument.
struct impairment {
    const char* name;
    using member = double impairments::*;
    member field;
    double least, most;
    const char* unit;
    bool of_each_transmitter;
};

const std::vector<impairment>& impairment_table();

/*!
 * \brief Turns samples by a frequency error f, and by the noise p of a locked oscillator.
 *
 * The noise is flat up to a corner frequency, and falls by 20 dB a decade beyond it:
 *
 *     p[n] = r p[n - 1] + sqrt(1 - r^2) sigma N(0, 1),   r = exp(-2 pi corner).
 */
class oscillator
{
public:
    oscillator(double frequency, double rms_degrees, double corner, random_stream random);

    bool is_ideal() const { return d_frequency == 0 && d_sigma == 0; }

    //! exp(j 2 pi f n), without the noise.
    std::complex<double> at(double n) const;

    //! Turns the samples from number \p first on. Calls may leave gaps.
    void turn(std::complex<float>* samples, size_t count, int64_t first);

private:
    static constexpr int64_t run = 256; // samples between exactly computed phases

    void add_phase_noise(std::complex<float>* samples, size_t count, int64_t first);

    double d_frequency, d_sigma, d_corner;
    random_stream d_random;
    std::vector<std::complex<float>> d_steps; // at(0) to at(run - 1)
    double d_phase = 0;
    double d_latest = -impairments::never; // the sample that d_phase belongs to
};

//! One transmitter and its way to the receiver. Each \p index draws its own.
class tx_impairments
{
public:
    explicit tx_impairments(const impairments& wanted = {},
                            uint64_t seed = 0,
                            uint64_t index = 0);

    bool distorts() const { return d_image != 0.0f || leaks() || d_compression != 0; }
    //! If so, it is heard even while it sends zeros.
    bool leaks() const { return d_leakage != 0.0f; }
    void distort(std::complex<float>* samples, size_t count) const;

    //! The filter of its path, when that is \p delay samples long but for impairments.
    //! It keeps the power of a signal that is as wide as the symbol rate.
    fractional_delay path(double delay,
                          int reach = fractional_delay::default_reach) const;

    oscillator& carrier() { return d_carrier; }

private:
    std::complex<float> d_image, d_leakage;
    float d_compression; // 1 / s^2
    std::vector<ray> d_rays;
    oscillator d_carrier;
};

//! The receiver, and what else it hears.
class rx_impairments
{
public:
    explicit rx_impairments(const impairments& wanted = {}, uint64_t seed = 0);

    //! Spoils the sum, from sample number \p first on. Levels are relative to \p noise,
    //! the power per sample of the noise, which is the caller's to add.
    void apply(std::complex<float>* samples, size_t count, int64_t first, double noise);

    const oscillator& tuner() const { return d_tuner; }

private:
    void
    add_packets(std::complex<float>* samples, size_t count, int64_t first, float unit);

    uint64_t d_seed;
    oscillator d_tuner, d_tone;
    float d_dc_level, d_tone_level, d_packet_level;
    double d_duty;
    int64_t d_packet_length;
    int64_t d_packet_number = std::numeric_limits<int64_t>::min();
    std::vector<std::complex<float>> d_packet; // empty while the neighbour is silent
    std::vector<std::complex<float>> d_scratch;
};

//! A product that vectorises. That of std::complex checks for NaN, and does not.
template <typename T>
std::complex<T> times(std::complex<T> a, std::complex<T> b)
{
    return { a.real() * b.real() - a.imag() * b.imag(),
             a.real() * b.imag() + a.imag() * b.real() };
}

} // namespace gr::paffma
