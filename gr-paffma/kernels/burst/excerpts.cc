// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/excerpts.h"

#include <algorithm>

namespace gr::paffma {

void burst_excerpts::add(uint64_t frame, const burst_estimate& estimate)
{
    if (frame < d_first_frame)
        return;
    row& latest = d_latest[d_bursts % most_latest];
    latest.frame = frame;
    latest.pilots = estimate.pilots;
    latest.silence = estimate.silence;
    if (d_bursts++ / run % d_spacing)
        return;
    if (d_runs.size() == run * most_runs) {
        for (size_t kept = 1; kept < most_runs / 2; kept++)
            std::copy_n(d_runs.begin() + 2 * kept * run, run,
                        d_runs.begin() + kept * run);
        d_runs.resize(d_runs.size() / 2);
        d_spacing *= 2;
    }
    d_runs.push_back(latest);
}

std::vector<burst_excerpts::row> burst_excerpts::rows() const
{
    const uint64_t first = d_bursts - std::min<uint64_t>(d_bursts, most_latest);
    std::vector<row> all;
    for (const row& kept : d_runs)
        if (kept.frame < d_latest[first % most_latest].frame)
            all.push_back(kept);
    for (uint64_t burst = first; burst < d_bursts; burst++)
        all.push_back(d_latest[burst % most_latest]);
    return all;
}

} // namespace gr::paffma
