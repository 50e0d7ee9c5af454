// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/timeline.h"
#include "kernels/mud/residual.h"

namespace gr::paffma {

//! The latest measured symbols, oldest first, and the channel that came with the last.
struct constellation {
    //! Enough to show a constellation's shape.
    static constexpr size_t user_symbols = 256, shared_symbols = 1024;

    //! Each user's slot over its gain and amplitude, so that its points have power one.
    std::vector<std::vector<cfloat>> users;
    //! The shared section, on the scale on which a user of gain one adds power one.
    std::vector<cfloat> shared;
    std::vector<cfloat> taps; //!< J rows, which hold just the gains on a flat channel
    int main_tap = 0;
};

/*!
 * \brief The residuals of a run over time, from a share of its frames.
 *
 * Measuring a frame takes two or three times as long as decoding a strong one. So a short
 * run is measured whole, and the share halves each time that the run's length doubles,
 * down to one frame in `most_weight`. A measured frame stands for those left out, by its
 * weight. The choice follows the golden ratio, so that no periodic disturbance can hide
 * between the picks, and it depends on nothing but the number of frames so far.
 *
 * The history holds weighted sums: `frames`, the `unfit` ones, and the members of
 * frame_residual.
 */
class residual_log
{
public:
    //! It leaves out the frames before \p first_frame.
    explicit residual_log(code::sptr code, int most_weight, uint64_t first_frame = 0);

    //! Call it for every frame in turn. Zero means that this one is not to be measured.
    int next_weight(uint64_t frame);
    //! Null if the frame could not be measured.
    const frame_residual*
    add(uint64_t frame, int weight, const received& input, const decision& result);

    const timeline& over_time() const { return d_timeline; }
    const constellation& latest() const { return d_latest; }

private:
    void keep_symbols(const received& input);

    code::sptr d_code;
    int d_most_weight;
    uint64_t d_first_frame, d_frames = 0;
    residual_meter d_meter;
    timeline d_timeline;
    constellation d_latest;
};

} // namespace gr::paffma
