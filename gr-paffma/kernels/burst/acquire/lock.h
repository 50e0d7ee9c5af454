// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/acquire/detector.h"
#include "kernels/burst/acquire/frame_grid.h"

namespace gr::paffma {

//! Bursts that lie between those of the grid, as when one radio's clock is set wrong.
struct off_grid_bursts {
    uint64_t count = 0;
    std::vector<uint64_t> present; //!< for each user, in how many of them it was detected
    double lateness = NAN;         //!< samples after a burst of the grid
};

/*!
 * \brief The state machine that decides where to look for the next burst.
 *
 *     search   No grid is known. Every time is tried, with the detector's full threshold.
 *     track    The latest burst that was due has come. Only the next one's time is tried,
 *              with the lower threshold that one time allows.
 *     hold     A burst that was due has not come. The times that are due are still tried,
 *              and all since the last burst is searched, so a new grid is found at once.
 *
 *     search --burst--> track --miss, or samples lost--> hold --16 misses--> search
 *                         ^-------------burst--------------'
 *
 * A burst off the grid that has few of the grid's users is counted, and is no reason to
 * leave the grid. While users are missing, a period is searched for those now and then.
 */
class burst_lock
{
public:
    enum class state { search, track, hold };

    //! A burst that the detector has confirmed. The front end's window holds it.
    struct candidate {
        const detection* found;
        int64_t time; //!< of its preamble
        bool due;     //!< it was looked for where the grid has it
    };

    burst_lock(burst_format::sptr format, burst_frontend& frontend, frame_grid& grid);

    state current() const { return d_state; }
    //! No preamble will be found before this time.
    int64_t cursor() const { return d_cursor; }
    //! The front end has been restarted at this time.
    void restart(int64_t time);

    //! The next one before \p until, or nothing if more samples are needed. It must be
    //! accepted or rejected.
    std::optional<candidate> next(int64_t until);
    void reject(const candidate& burst);
    /*!
     * \brief Tracks the grid's latest burst. The window may then hold other samples.
     * \param frequency   to tune to
     * \param gains       zero for an absent user
     * \param unexplained something fills the slot of an absent user
     * \return whether bursts off the grid have taken it over
     */
    bool accept(const candidate& burst,
                double frequency,
                const std::vector<cfloat>& gains,
                bool unexplained);

    const off_grid_bursts& off_grid() const { return d_off_grid; }
    //! Such bursts have been seen lately.
    bool overlapped() const { return d_bursts < d_overlapped_until; }

private:
    int64_t span_to_due() const;
    bool search();
    void miss();
    int64_t time_of(const detection& found) const;
    bool is_off_grid(const detection& found) const;
    int count_off_grid(const detection& found);
    bool search_off_grid();

    burst_frontend& d_frontend;
    frame_grid& d_grid;
    burst_detector d_detector;
    int64_t d_step, d_period;

    state d_state = state::search;
    int64_t d_cursor = 0;
    int64_t d_ahead = 1; // periods from the latest burst to the one that is due
    double d_tuning = 0;
    std::optional<instant> d_found; // by a search; its end is awaited

    std::vector<uint8_t> d_present; // in the latest burst, with likely pilots
    off_grid_bursts d_off_grid;
    uint64_t d_bursts = 0, d_overlapped_until = 0;
};

} // namespace gr::paffma
