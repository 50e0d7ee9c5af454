// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/estimate.h"

namespace gr::paffma {

/*!
 * \brief The pilots' readings and the silence of a sample of the bursts, for a diagnosis.
 *
 * No gain tracker and no decision has touched them, so they show the channel even where
 * the receiver fails to follow it. A short run is kept whole. Of a longer one it keeps
 * the latest bursts, and evenly spaced runs of consecutive ones, of which it drops every
 * other when it is full.
 */
class burst_excerpts
{
public:
    struct row {
        uint64_t frame = 0;
        std::vector<pilot_reading> pilots;
        decltype(burst_estimate::silence) silence;
    };

    //! It leaves out the frames before \p first_frame.
    explicit burst_excerpts(uint64_t first_frame = 0) : d_first_frame(first_frame) {}

    void add(uint64_t frame, const burst_estimate& estimate);
    //! In the order of time.
    std::vector<row> rows() const;

private:
    // A run shows fading down to a hundredth of the burst rate, and the latest bursts are
    // enough to judge the present by.
    static constexpr size_t run = 64, most_runs = 32, most_latest = 256;

    uint64_t d_first_frame, d_bursts = 0, d_spacing = 1;
    std::vector<row> d_runs;
    std::vector<row> d_latest{ most_latest }; //!< a ring
};

} // namespace gr::paffma
