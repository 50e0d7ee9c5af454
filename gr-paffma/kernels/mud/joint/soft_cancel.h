// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/fit.h"

namespace gr::paffma {

/*!
 * \brief Soft interference cancellation on the parity section.
 *
 * It holds a mean for each user's ±1 symbol at each position. To one user, the others
 * are their means times their levels, plus Gaussian noise with the variance that those
 * means leave. With complex gains that noise is not circular, so it has a 2×2 covariance.
 */
class soft_cancel
{
public:
    //! What is left of the parity section when every user's mean is taken out.
    struct remainder {
        int words, dimensions;
        planes mean;
        std::vector<float> xx, xy, yy; //!< the covariance, noise aside
    };

    //! What a user's candidates say of its parity symbols, as unnormalised weights.
    struct belief {
        const uint64_t* best_row;
        const float* dissent; //!< at each position, the weight of rows unlike the best
        float listed;         //!< the weight of all rows
        float unreached;      //!< the weight of payloads whose rows are unknown
    };

    explicit soft_cancel(const code& code);

    //! Begins a frame with every mean zero. \p frame must outlive its use here.
    void start(const fit& frame);

    //! The LLRs of a user's parity symbols, given the others' means.
    void llrs(int user, float* llrs) const;

    /*!
     * Sets a user's means to what \p belief says beyond the \p llrs that it was formed
     * from, keeping a share \p damping of the old ones.
     */
    void update(int user, const float* llrs, const belief& belief, float damping);

private:
    const fit* d_frame = nullptr;
    int d_parities;
    remainder d_left;
    std::vector<float> d_means;
};

} // namespace gr::paffma
