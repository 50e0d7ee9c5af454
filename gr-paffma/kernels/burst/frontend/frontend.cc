// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/frontend/frontend.h"

#include <algorithm>

namespace gr::paffma {

namespace {

// The squares of larger samples could overflow.
constexpr float max_sample = 1e9f;
// Symbols kept ahead of a preamble: the window's lead, and room for an early burst.
constexpr int history = burst_window::lead + 3;

} // namespace

burst_frontend::burst_frontend(const burst_format::sptr& format)
    : d_step(format->samples_per_symbol()),
      d_window(format),
      d_canceller(d_window),
      d_buffer(5 * (format->period() + d_window.samples()))
{
    restart(0);
}

void burst_frontend::restart(int64_t time)
{
    d_count = history * d_step;
    std::fill_n(d_buffer.begin(), d_count, 0);
    d_first = time - d_count;
}

int burst_frontend::push(const cfloat* samples, int count, int64_t needed)
{
    const int64_t stale = std::min(needed - history * d_step - d_first, d_count);
    if (stale > 0 && d_count + count > int64_t(d_buffer.size())) {
        std::copy(d_buffer.begin() + stale, d_buffer.begin() + d_count, d_buffer.begin());
        d_first += stale;
        d_count -= stale;
    }
    count = std::min<int64_t>(count, d_buffer.size() - d_count);
    cfloat* added = d_buffer.data() + d_count;
    std::copy_n(samples, count, added);
    d_count += count;
    if (!(split::peak(added, count) <= max_sample))
        for (int i = 0; i < count; i++)
            if (!(split::peak(added + i, 1) <= max_sample)) {
                added[i] = 0;
                d_non_finite++;
            }
    return count;
}

bool burst_frontend::load(int64_t preamble, double tuning)
{
    const int64_t start = preamble - burst_window::lead * d_step;
    if (start + d_window.samples() > end())
        return false;
    d_start = start;
    d_window.load(&d_buffer[start - d_first], tuning);
    d_canceller.clean(d_window);
    return true;
}

float burst_frontend::peak(int symbols) const
{
    return split::peak(&d_buffer[d_start - d_first + burst_window::lead * d_step],
                       symbols * d_step);
}

} // namespace gr::paffma
