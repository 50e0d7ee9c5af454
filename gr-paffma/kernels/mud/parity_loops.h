// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/mud.h"

// The vector loops between a user's packed parity row and the samples of the shared
// section. channel_model.h has the signal model that they follow.

namespace gr::paffma {

//! One way in which a user's parity bits reach the samples.
struct parity_path {
    cfloat level; //!< g
    int delay;    //!< in samples; less in size than parity_taps::max_count
    int axis;
};

//! The shape of one frame's shared section, and the loops' scratch memory.
class parity_loops
{
public:
    explicit parity_loops(const code& code);

    //! \p weights is w, padded with zeros to the words of a row, and must outlive its
    //! use.
    void set_frame(int axes, const float* weights);

    //! Adds \p times the signal of a user with these \p paths who sends \p row.
    void add_row(const std::vector<parity_path>& paths,
                 const uint64_t* row,
                 float times,
                 float* re,
                 float* im);

    /*!
     * For each bit x of \p row, \p scale times what flipping it alone adds to the energy
     * of the residual e. For each path that is
     *
     *     |e + 2 w g x|^2 - |e|^2 = 4 w (w |g|^2 + x Re(conj(g) e))
     */
    void flip_costs(const std::vector<parity_path>& paths,
                    const uint64_t* row,
                    const float* re,
                    const float* im,
                    float scale,
                    float* costs);

    //! What the vector code sees. Each scratch plane has zeros around its samples.
    struct section_view {
        int words, axes, samples;
        const float* weights;
        float *signs[2], *weighted_re, *weighted_im, *precision;
        uint64_t* axis_rows;
    };

private:
    const int d_parities;
    std::vector<float> d_planes;
    std::vector<uint64_t> d_axis_rows;
    section_view d_view;
};

} // namespace gr::paffma
