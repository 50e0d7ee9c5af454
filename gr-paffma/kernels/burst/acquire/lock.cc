// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/acquire/lock.h"

#include <algorithm>

namespace gr::paffma {

namespace {

// A burst is on the grid within this many symbols, which is the largest skew.
constexpr int slack = burst_format::slot_gap;
// A grid is held for so many periods, over which an SFO of 100 ppm stays within that.
constexpr int most_misses = 16;
// Without a burst for so many periods, the search goes back to a CFO of zero.
constexpr int tuning_lasts = 64;
// A search costs as much as several bursts. So one period in so many is searched for
// bursts off the grid, or one in fewer while there is a sign of them.
constexpr int off_grid_interval = 32, alerted_interval = 4;
// Nats from a user's pilots in such a burst. The best lag reaches the first once in 10^4
// by chance, and the second, which only has to be likely, once in 400.
constexpr float detected = 11, likely = 7.7f;

} // namespace

burst_lock::burst_lock(burst_format::sptr format,
                       burst_frontend& frontend,
                       frame_grid& grid)
    : d_frontend(frontend),
      d_grid(grid),
      d_detector(format),
      d_step(format->samples_per_symbol()),
      d_period(format->period()),
      d_present(format->code().users())
{
    d_off_grid.present.resize(d_present.size());
}

void burst_lock::restart(int64_t time)
{
    d_cursor = time;
    d_found.reset();
    d_state = d_grid.latest() && d_state != state::search ? state::hold : state::search;
}

void burst_lock::miss()
{
    d_state = ++d_ahead <= most_misses ? state::hold : state::search;
}

int64_t burst_lock::time_of(const detection& found) const
{
    return d_frontend.start() + std::llround(found.time * d_step);
}

std::optional<burst_lock::candidate> burst_lock::next(int64_t until)
{
    while (d_cursor < until) {
        while (d_state != state::search &&
               d_grid.due(d_ahead).whole < d_cursor - slack * d_step)
            miss();
        const bool due = !d_found && (d_state == state::track ||
                                      (d_state == state::hold && span_to_due() == 0));
        if (!due && !d_found) {
            if (!search())
                break;
            continue;
        }
        const instant time = due ? d_grid.due(d_ahead) : *d_found;
        if (!d_frontend.load(time.whole, d_tuning))
            break;
        d_found.reset();
        const candidate burst{ d_detector.confirm(d_frontend.window(),
                                                  burst_window::lead +
                                                      time.fraction / d_step),
                               time.whole, due };
        if (burst.found)
            return burst;
        reject(burst);
    }
    return {};
}

void burst_lock::reject(const candidate& burst)
{
    if (burst.due) {
        d_frontend.alert();
        miss();
    } else {
        d_cursor = std::max(d_cursor, burst.time + burst_format::edge * d_step);
    }
}

bool burst_lock::accept(const candidate& burst,
                        double frequency,
                        const std::vector<cfloat>& gains,
                        bool unexplained)
{
    d_state = state::track;
    d_ahead = 1;
    d_tuning = frequency;
    for (size_t j = 0; j < gains.size(); j++)
        d_present[j] = gains[j] != 0.f && burst.found->users[j].evidence > likely;
    const int64_t time = *d_grid.latest();
    const bool missing = std::count(gains.begin(), gains.end(), 0.f);
    const int interval =
        unexplained && !overlapped() ? alerted_interval : off_grid_interval;
    const bool moved =
        d_bursts++ % interval == alerted_interval - 1 && missing && search_off_grid();
    // If samples were lost within this burst, the next may begin before this one's end.
    d_cursor = time + burst_format::edge * d_step;
    return moved;
}

//! The symbols that one search may cover, so that the burst that is due gets its own try.
int64_t burst_lock::span_to_due() const
{
    return std::clamp<int64_t>((d_grid.due(d_ahead).whole - d_cursor) / d_step - slack, 0,
                               d_detector.max_span());
}

//! Searches on from the cursor. Returns false if the samples have not all come yet.
bool burst_lock::search()
{
    if (!d_grid.latest() || d_cursor - *d_grid.latest() > tuning_lasts * d_period)
        d_tuning = 0;
    const int64_t span = d_state == state::hold ? span_to_due() : d_detector.max_span();
    if (!d_frontend.load(d_cursor, d_tuning))
        return false;
    const detection* found = d_detector.search(d_frontend, span);
    if (!found) {
        d_cursor += span * d_step;
    } else if (const int64_t time = time_of(*found); is_off_grid(*found)) {
        count_off_grid(*found);
        d_cursor = time + burst_format::edge * d_step;
    } else {
        d_found = { time, found->time * d_step - (time - d_frontend.start()) };
        d_cursor = time;
        d_tuning = d_frontend.window().tuning();
    }
    return true;
}

//! Whether it lies off the grid, and has less than a third of the grid's users.
bool burst_lock::is_off_grid(const detection& found) const
{
    if (d_state == state::search ||
        std::abs(std::remainder(time_of(found) - d_grid.due(d_ahead).whole, d_period)) <=
            2 * slack * d_step)
        return false;
    int balance = 0;
    for (size_t j = 0; j < d_present.size(); j++)
        if (d_present[j])
            balance += found.users[j].evidence > likely ? 2 : -1;
    return balance < 0;
}

//! Returns how many more users it has than the grid's bursts.
int burst_lock::count_off_grid(const detection& found)
{
    int more = 0;
    for (size_t j = 0; j < d_present.size(); j++) {
        const bool present = found.users[j].evidence > detected;
        d_off_grid.present[j] += present;
        more += int(present) - d_present[j];
    }
    d_off_grid.count++;
    d_overlapped_until = d_bursts + 3 * off_grid_interval;
    d_off_grid.lateness =
        ((time_of(found) - *d_grid.latest()) % d_period + d_period) % d_period;
    return more;
}

//! Searches from the cursor up to the latest burst. One with more users takes the grid.
bool burst_lock::search_off_grid()
{
    const int64_t until = *d_grid.latest() - 2 * slack * d_step;
    for (int64_t from = std::max(d_cursor, until - d_period); from + d_step <= until;) {
        const int span =
            std::min<int64_t>((until - from) / d_step, d_detector.max_span());
        d_frontend.load(from, d_tuning);
        const detection* found = d_detector.search(d_frontend, span);
        from += span * d_step;
        if (found && is_off_grid(*found) && count_off_grid(*found) > 0) {
            d_grid.follow({ time_of(*found) }, d_step * d_step, 0);
            d_tuning = d_frontend.window().tuning();
            d_ahead = 2;
            // Now the old grid's bursts are those off the grid.
            d_off_grid.lateness = d_period - d_off_grid.lateness;
            d_off_grid.present.assign(d_present.begin(), d_present.end());
            return true;
        }
    }
    return false;
}

} // namespace gr::paffma
