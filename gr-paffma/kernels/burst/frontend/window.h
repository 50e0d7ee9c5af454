// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/split_complex.h"
#include "kernels/burst/format/format.h"

namespace gr::paffma {

/*!
 * \brief A stretch of samples that can hold one burst, mixed down by a frequency.
 *
 * Times count symbols from its first sample, and frequencies are in radians per symbol.
 * It is stored as one signal for each sample of a symbol, so that a filter computes
 * neighbouring symbols side by side. Just outside it all is zero.
 */
class burst_window
{
public:
    //! Symbols before the earliest preamble that it can hold.
    static constexpr int lead = 16;

    explicit burst_window(burst_format::sptr format);

    int symbols() const { return d_symbols; }
    int samples() const { return d_symbols * d_phases.size(); }
    //! phases()[p][k] is sample p of symbol k.
    const std::vector<split::view>& phases() const { return d_phases; }

    //! Takes in samples() samples, which are then not mixed.
    void load(const cfloat* samples);
    //! From now on the samples are those loaded, times exp(-i frequency time).
    void tune(double frequency);
    double tuning() const { return d_tuning; }

    /*!
     * \brief The matched filter's output for \p count symbols, the first one at \p time.
     * \param stretch by what share of a symbol each is longer than it should be
     */
    void match(double time, int count, split::view out, double stretch = 0) const;

private:
    burst_format::sptr d_format;
    int d_symbols;
    split::signal d_storage;
    std::vector<split::view> d_phases;
    double d_tuning = 0;
};

} // namespace gr::paffma
