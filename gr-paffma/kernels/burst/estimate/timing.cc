// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/estimate/timing.h"

#include <algorithm>

namespace gr::paffma {

namespace {

// Mueller and Muller's detector is linear up to so many symbols. The detector's coarse
// delays take over beyond, where they are so many nats likelier: e^-9 is 10^-4.
constexpr double linear_range = 0.25, overruling = 9;
// A time is good enough to sample by if its deviation is so many symbols: that costs 0.04
// dB at an Es/N0 of 0 dB.
constexpr double sure = 0.05;
// Nats for a coarse delay to count. The best lag gives 3 by chance.
constexpr double credible = 6;
// The data make a measured delay err by 0.01 symbols at any SNR, and a coarse one among
// echoes by about 0.17.
constexpr double least_variance = 1e-4, coarse_variance = 0.03;

double within_reach(double delay)
{
    return std::clamp<double>(delay, -detection::reach, detection::reach);
}

//! Of values with their weights, which it reorders. Zero if there are none.
double weighted_median(std::vector<std::pair<double, double>>& votes)
{
    std::sort(votes.begin(), votes.end());
    double left = 0;
    for (const auto& [value, weight] : votes)
        left += weight / 2;
    for (size_t i = 0; i < votes.size(); i++) {
        left -= votes[i].second;
        const size_t next = std::min(i + (left == 0), votes.size() - 1); // on a tie
        if (left <= 0)
            return (votes[i].first + votes[next].first) / 2;
    }
    return 0;
}

} // namespace

void timing_tracker::choose(const detection& found, double periods, double variance)
{
    const bool predicted = variance < sure * sure;
    d_votes.clear();
    for (size_t j = 0; j < d_users.size(); j++) {
        d_users[j].late = {};
        d_users[j].delay.predict(std::min(periods, 1.0));
        if (d_users[j].delay.started() && found.users[j].evidence > credible)
            d_votes.push_back(
                { found.users[j].delay - delay(j), found.users[j].evidence - credible });
    }
    double common = weighted_median(d_votes);
    if (predicted) { // which is better than the votes, unless samples were lost
        double gain = 0;
        for (size_t j = 0; j < d_users.size() && std::abs(common) > linear_range; j++)
            if (d_users[j].delay.started())
                gain += found.users[j].evidence_at(delay(j) + common) -
                        found.users[j].evidence_at(delay(j));
        common = gain > overruling ? common : 0;
    }
    d_time = found.time + common;
    d_variance = common != 0 ? 1 : std::min(variance, 1.0);

    for (size_t j = 0; j < d_users.size(); j++) {
        const detection::pilot_match& match = found.users[j];
        const double seen = match.delay - common;
        const double rival = std::max(match.evidence_at(common + delay(j)), 4.f);
        const bool moved = std::abs(seen - delay(j)) > linear_range &&
                           match.evidence > overruling + rival;
        const bool known = d_users[j].delay.started() && (predicted || !d_votes.empty());
        d_users[j].sampled_at = known && !moved ? delay(j) : seen;
    }
}

void timing_tracker::measure(int user, user_meter::measurement late, bool dispersive)
{
    d_users[user].late = { std::clamp(late.value, -linear_range, linear_range),
                           late.variance + least_variance };
    d_users[user].dispersive = dispersive;
}

user_meter::measurement timing_tracker::update(const detection& found)
{
    d_votes.clear();
    double precision = 1.0 / (detection::reach * detection::reach);
    for (size_t j = 0; j < d_users.size(); j++) {
        const user_state& user = d_users[j];
        if (user.late.variance == 0 || !(user.dispersive || user.delay.started()))
            continue;
        precision +=
            1 / (user.late.variance + (user.dispersive ? 0 : user.delay.variance()));
        d_votes.push_back(
            { user.late.value + (user.dispersive ? 0 : user.sampled_at - delay(j)), 1 });
    }
    // A median has pi / 2 times the variance of a mean.
    const user_meter::measurement late{ weighted_median(d_votes),
                                        M_PI / 2 / precision + least_variance };
    // With three votes or more, it owes nothing to any one user's delay.
    const double share =
        d_votes.size() > 2 ? 1 : d_variance / (d_variance + late.variance);
    d_common = share * late.value;
    // The first burst defines the time from which the delays count.
    const bool first =
        std::none_of(d_users.begin(), d_users.end(),
                     [](const user_state& user) { return user.delay.started(); });
    const double doubt = first ? 0 : share * late.variance;

    for (size_t j = 0; j < d_users.size(); j++) {
        user_state& user = d_users[j];
        const detection::pilot_match& match = found.users[j];
        if (user.late.variance == 0 || (user.dispersive && match.evidence <= credible))
            continue;
        const double variance = user.dispersive ? coarse_variance : user.late.variance;
        user.delay.set_floor(variance);
        user.delay.observe(user.dispersive ? found.time + match.delay - d_time
                                           : user.sampled_at + user.late.value - d_common,
                           variance + doubt);
        user.delay.state[trend::value] = within_reach(delay(j));
    }
    return { late.value, first ? least_variance : late.variance };
}

double timing_tracker::recentre()
{
    double sum = 0, count = 0;
    for (size_t j = 0; j < d_users.size(); j++)
        if (d_users[j].delay.started())
            sum += delay(j), count++;
    if (std::abs(sum) <= linear_range * count)
        return 0;
    for (user_state& user : d_users)
        user.delay.state[trend::value] -= sum / count;
    return sum / count;
}

} // namespace gr::paffma
