// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/estimate.h"

#include <array>
#include <cstdint>

namespace gr::paffma {

/*!
 * \brief Notices when two transmitters exchange their channels.
 *
 * From one burst to the next, swapping cables c1 and c2 multiplies one radio's gain by
 * c2 / c1 and the other's by c1 / c2, whatever corrections they apply. So it shows as two
 * large steps whose product is one.
 */
class swap_watch
{
public:
    using swap = std::array<uint64_t, 3>; //!< the frame, and the two radios

    /*!
     * \param radios the users of each
     * \param first  earlier frames only teach it the radios' frequency offsets
     * \param quiet  frames to ignore after any step, since a closed loop's answer to it
     *               may look like a swap
     */
    swap_watch(const std::vector<std::vector<int>>& radios,
               uint64_t first,
               uint64_t quiet);

    void update(uint64_t frame, const std::vector<user_estimate>& measured);
    //! The swaps since the last call.
    std::vector<swap> take();

private:
    struct radio {
        std::vector<int> users;
        cdouble gain = 0;
        cdouble turn = 0;  //!< its phase is what the frequency offset adds in a period
        double wander = 0; //!< the mean square of the steps that noise makes
        cdouble step = 0;  //!< in the latest burst, or zero if that was not large
    };

    bool others_steady(size_t a, size_t b) const;

    std::vector<radio> d_radios;
    uint64_t d_frame = 0, d_quiet_until, d_quiet;
    std::vector<swap> d_swaps;
};

} // namespace gr::paffma
