// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/format/format.h"

namespace gr::paffma {

/*!
 * \brief What a radio sends in place of a burst, so that its time and CFO can be found.
 *
 * It has 2 n symbols at the pilots' level, from where the preamble would begin: a chirp
 * exp(i pi (k - n/2)^2 / n), and then a random QPSK signature that identifies the radio.
 *
 * A CFO of v cycles per symbol only moves the chirp's correlation peak, v n symbols
 * earlier. So one correlation searches all times and frequencies, and leaves a line of
 * pairs (t, v). The signature matches at one point of that line. If it explains the share
 * r of the energy there, the evidence -(n - 1) ln(1 - r) is exponential with mean one on
 * any other signal, of any level. Both parts together then refine t and v.
 */
class timing_probe
{
public:
    //! The largest CFO that is searched, in cycles per symbol.
    static constexpr double max_offset = 0.25;

    struct arrival {
        double delay;     //!< samples by which the burst's start follows the first sample
        double frequency; //!< cycles per sample
    };

    //! \p format must outlive it. A radio's \p signature is its first user's number.
    timing_probe(const burst_format& format, int signature);

    //! Samples from a burst's start to the probe's middle, for which an arrival holds.
    int middle() const { return (burst_format::edge + d_half) * d_step; }

    //! Adds it to burst_samples() samples, \p fraction of a sample late.
    void add_to(cfloat* samples, double fraction) const;

    //! Finds it among \p samples, unless it is too weak, or within n / 4 symbols of an
    //! end.
    std::optional<arrival> find(std::vector<cfloat> samples) const;

private:
    //! The time of the first symbol in samples, and the CFO in cycles per symbol.
    struct point {
        double time, offset;
    };

    std::vector<cfloat> waveform(int first) const;
    std::vector<float> match_chirp(std::vector<cfloat>& samples) const;
    point match_signature(const std::vector<cfloat>& samples, size_t peak) const;
    double explained(const std::vector<cfloat>& samples, point at, int first) const;
    point climb(const std::vector<cfloat>& samples, point from, int first) const;

    const burst_format& d_format;
    int d_step, d_half;
    std::vector<cfloat> d_symbols;
};

} // namespace gr::paffma
