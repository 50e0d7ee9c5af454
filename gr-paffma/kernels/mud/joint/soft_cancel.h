// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/channel_model.h"

namespace gr::paffma {

/*!
 * \brief Soft interference cancellation on the parity section, as in IDMA receivers.
 *
 * It holds a mean u for each user's code bit, as a sign. With every mean taken out along
 * its paths, sample n leaves a remainder e, which is taken as Gaussian with covariance
 *
 *     C = I / 2 + sum over all paths into n of (1 - u^2) h h',    h = w[n] g
 *
 * Here h is a real 2-vector: with complex gains the interference is not circular. A bit's
 * LLR puts its own share back, and adds up over its paths as in a rake receiver:
 *
 *     LLR = sum of 2 h' (C - (1 - u^2) h h')^-1 (e + u h)
 */
class soft_cancel
{
public:
    //! e, C without its noise, and w. A vector may start a delay outside the samples.
    struct remainder {
        int dimensions = 1, samples = 0;
        float *x, *y, *xx, *xy, *yy, *weights;
    };

    //! What a user's candidates say of its parity bits, as unnormalised weights.
    struct belief {
        const uint64_t* best_row;
        const float* dissent; //!< at each bit, the weight of rows unlike the best
        float listed;         //!< the weight of all rows
        float unreached;      //!< the weight of payloads whose rows are unknown
    };

    explicit soft_cancel(const code& code);

    //! Begins a frame with every mean zero. \p frame must outlive its use here.
    void start(const channel_model& frame);

    //! The LLRs of a user's parity bits, given the others' means, padded with zeros.
    void llrs(int user, float* llrs);

    /*!
     * Sets a user's means to what \p belief says beyond the \p llrs that it was formed
     * from, keeping a share \p damping of the old ones.
     */
    void update(int user, const float* llrs, const belief& belief, float damping);
    //! Sets a user's means to the signs of \p row.
    void decide(int user, const uint64_t* row);

private:
    float* means(int user) { return &d_means[user * d_stride]; }
    void adopt_fresh(int user, float damping);
    void spread(int user);

    const channel_model* d_frame = nullptr;
    const int d_users, d_parities, d_padded, d_stride;
    std::vector<float> d_planes; // behind d_left
    remainder d_left;
    // Values for a user's bits stand axis by axis, with room for a last whole vector.
    std::vector<float> d_means, d_by_axis, d_shift, d_widening;
    std::vector<float> d_fresh; // new means, in the order of the row
};

} // namespace gr::paffma
