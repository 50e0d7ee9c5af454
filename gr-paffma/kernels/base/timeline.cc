// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/timeline.h"

#include <algorithm>

namespace gr::paffma {

namespace {

void join(timeline::episode& into, const timeline::episode& other)
{
    into = { std::min(into.first, other.first), std::max(into.last, other.last),
             into.count + other.count };
}

} // namespace

timeline::timeline(std::vector<std::string> quantities,
                   std::vector<std::string> user_quantities,
                   size_t users)
    : d_quantities(std::move(quantities)),
      d_user_quantities(std::move(user_quantities)),
      d_sums_per_bin(d_quantities.size() + users * d_user_quantities.size())
{
}

void timeline::note(std::string_view kind, uint64_t first, int user, uint64_t frames)
{
    std::vector<episode>& all = d_episodes[{ kind, user }];
    const episode latest{ first, first + frames - 1, frames };
    if (!all.empty() && first <= all.back().last + 1)
        return join(all.back(), latest);
    all.push_back(latest);
    if (all.size() <= most_episodes)
        return;
    size_t closest = 1;
    for (size_t i = 2; i < all.size(); i++)
        if (all[i].first - all[i - 1].last < all[closest].first - all[closest - 1].last)
            closest = i;
    join(all[closest - 1], all[closest]);
    all.erase(all.begin() + closest);
}

double* timeline::bin(uint64_t frame)
{
    if (d_sums.empty())
        d_first_frame = frame;
    const uint64_t elapsed = frame - std::min(frame, d_first_frame);
    while (elapsed >> d_merges >= most_bins)
        merge_bins();
    const size_t start = (elapsed >> d_merges) * d_sums_per_bin;
    d_sums.resize(std::max(d_sums.size(), start + d_sums_per_bin));
    return d_sums.data() + start;
}

void timeline::merge_bins()
{
    const size_t width = d_sums_per_bin, bins = d_sums.size() / width;
    std::vector<double> merged((bins + 1) / 2 * width);
    for (size_t i = 0; i < d_sums.size(); i++)
        merged[i / width / 2 * width + i % width] += d_sums[i];
    d_sums = std::move(merged);
    d_merges++;
}

} // namespace gr::paffma
