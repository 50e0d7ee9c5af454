// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/fractional_delay.h"
#include "kernels/channel/fading.h"

#include <limits>
#include <string>

// What real radios and rooms do to a signal, for the GMAC and the virtual USRP alike.
//
// A transmitter's samples x pass four stages, in this order:
//
//     distort()   u = x + a conj(x) + c          IQ imbalance and carrier leakage
//                 v = u / (1 + |u / s|^4)^(1/4)  Rapp's amplifier, saturating at s
//     path()      w = h * v                      timing error and multipath
//     carrier()   z = w exp(j phase[n])          CFO, frequency drift and phase noise
//     fading()    y = g[n] z                     Doppler fading
//
// The receiver mixes the sum with its local oscillator, and adds a DC offset, a spur and
// bursty interference. All that is random follows from a seed and the sample's number, so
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
    double frequency_drift = 0;
    double phase_noise = 0;
    double linewidth = 0;
    double doppler = 0;
    double k_factor = 0;

    // Of the receiver:
    double tuning_error = 0;
    double tuning_drift = 0;
    double rx_phase_noise = 0;
    double rx_linewidth = 0;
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
 * \brief The phase noise of a free-running oscillator: a Wiener process.
 *
 *     q[n] = q[n - 1] + sqrt(2 pi linewidth) N(0, 1)
 *
 * The carrier's spectrum is then a Lorentzian line of that full width at half power.
 * Levy's construction finds q at any sample without the samples before it: the middle of
 * an interval is the mean of its ends, plus noise that is named by the middle's number.
 */
class phase_walk
{
public:
    static constexpr int64_t run = 256; //!< samples that are drawn together

    //! \p linewidth is in cycles per sample.
    phase_walk(double linewidth, uint64_t seed);

    bool is_ideal() const { return d_sigma == 0; }

    //! q in radians, for a run from \p start, which is a multiple of `run`.
    std::array<double, run> from(int64_t start) const;

private:
    double d_sigma;
    uint64_t d_seed;
};

/*!
 * \brief Rotates samples by an oscillator's CFO, drift and phase noise.
 *
 *     phase[n] = 2 pi (f n + d n^2 / 2) + q[n] + p[n]
 *
 * f is the carrier frequency offset (CFO) at sample zero, d its drift, and q a
 * phase_walk. p is the noise of a locked oscillator, which is flat up to a corner
 * frequency, and falls by 20 dB a decade beyond it:
 *
 *     p[n] = r p[n - 1] + sqrt(1 - r^2) sigma N(0, 1),   r = exp(-2 pi corner).
 */
class oscillator
{
public:
    struct errors {
        double frequency = 0;   //!< f, in cycles per sample
        double drift = 0;       //!< d, in cycles per sample squared
        double linewidth = 0;   //!< of q, in cycles per sample
        double rms_degrees = 0; //!< of p
        double corner = 0;      //!< of p, in cycles per sample
    };

    oscillator(const errors& wanted, random_stream random);

    bool is_ideal() const { return d_frequency == 0 && d_sigma == 0 && is_steady(); }

    //! exp(j phase[n]) without p, whose mean is zero.
    std::complex<double> at(double n) const;

    //! Rotates the samples from number \p first on. Calls may leave gaps.
    void turn(std::complex<float>* samples, size_t count, int64_t first);

private:
    static constexpr int64_t run = phase_walk::run; // samples between exact phases

    bool is_steady() const { return d_drift == 0 && d_walk.is_ideal(); }
    double cycles(double n) const { return (d_frequency + d_drift * n / 2) * n; }
    void start_run(int64_t start);
    void add_phase_noise(std::complex<float>* samples, size_t count, int64_t first);

    double d_frequency, d_drift, d_sigma, d_corner;
    random_stream d_random;
    phase_walk d_walk;
    int64_t d_start = INT64_MIN;              // the first sample of the current run
    std::complex<float> d_anchor;             // at(d_start)
    std::vector<std::complex<float>> d_steps; // at(d_start + i) / at(d_start)
    double d_phase = 0;                       // p
    double d_latest = -impairments::never;    // the sample that d_phase belongs to
};

//! One transmitter and its channel to the receiver. Each \p index draws its own.
class tx_impairments
{
public:
    explicit tx_impairments(const impairments& wanted = {},
                            uint64_t seed = 0,
                            uint64_t index = 0);

    bool distorts() const { return d_image != 0.0f || leaks() || d_compression != 0; }
    //! If so, it radiates even while it sends zeros.
    bool leaks() const { return d_leakage != 0.0f; }
    void distort(std::complex<float>* samples, size_t count) const;

    //! The filter of its path, when that is \p delay samples long but for impairments.
    //! It keeps the power of a signal that is as wide as the symbol rate.
    fractional_delay path(double delay,
                          int reach = fractional_delay::default_reach) const;

    oscillator& carrier() { return d_carrier; }
    doppler_fading& fading() { return d_fading; }

private:
    std::complex<float> d_image, d_leakage;
    float d_compression; // 1 / s^2
    std::vector<ray> d_rays;
    oscillator d_carrier;
    doppler_fading d_fading;
};

//! The receiver's oscillator, DC offset, spur and interference.
class rx_impairments
{
public:
    explicit rx_impairments(const impairments& wanted = {}, uint64_t seed = 0);

    //! Impairs the sum, from sample number \p first on. Levels are relative to \p noise,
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
    std::vector<std::complex<float>> d_packet; // empty between interference packets
    std::vector<std::complex<float>> d_scratch;
};

} // namespace gr::paffma
