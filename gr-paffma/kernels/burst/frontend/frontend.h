// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/frontend/tones.h"

namespace gr::paffma {

/*!
 * \brief Buffers the stream, and gives any part of it as a window that is free of tones.
 *
 * Times are whole samples since the start, so nothing is lost at a large epoch.
 */
class burst_frontend
{
public:
    explicit burst_frontend(const burst_format::sptr& format);

    //! Drops the samples held. The next one has this time, and zeros come before it.
    void restart(int64_t time);
    //! Takes samples until it is full, and returns how many. No preamble will be looked
    //! for before \p needed.
    int push(const cfloat* samples, int count, int64_t needed);
    //! The time of the next sample.
    int64_t end() const { return d_first + d_count; }

    //! Fills the window for a preamble at this time. False if samples are lacking.
    bool load(int64_t preamble, double tuning);
    //! Fills it with the same samples, tuned anew.
    void retune(double tuning) { load(d_start + burst_window::lead * d_step, tuning); }
    const burst_window& window() const { return d_window; }
    //! The time of the window's first sample.
    int64_t start() const { return d_start; }
    //! The largest I or Q in so many symbols after the window's lead, as received.
    float peak(int symbols) const;

    //! Something has changed, so the search for new tones should not wait for its turn.
    void alert() { d_canceller.alert(); }
    std::vector<tone> tones() const { return d_canceller.tones(d_window); }
    double noise_floor() const { return d_canceller.floor(); }
    //! Samples that were not finite, or absurdly large, and were taken as zero.
    uint64_t non_finite() const { return d_non_finite; }

private:
    int64_t d_step;
    burst_window d_window;
    tone_canceller d_canceller;
    std::vector<cfloat> d_buffer;
    int64_t d_first = 0, d_count = 0; // the time of its first sample, and its fill
    int64_t d_start = 0;
    uint64_t d_non_finite = 0;
};

} // namespace gr::paffma
