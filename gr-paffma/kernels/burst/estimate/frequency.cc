// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/estimate/frequency.h"

#include <cmath>

namespace gr::paffma {

namespace {

// Radians of error in each advance that no averaging removes, such as an echo leaves.
// Equalized pilots keep more of it.
constexpr double bias[burst_frequency::terms] = { 0.06, 0.02, 0.015, 0.05 };
// The same for the preamble, which echoes and other groups make much less sure.
constexpr double preamble_bias = 0.05, rough_preamble_bias = 0.25;
// The preamble is used while the phase after the pilots is so many radians unsure.
constexpr double preamble_needed = 0.02;

// Groups are formed and aliases chosen in so many bursts after a change, then rarely.
constexpr int settling = 48, search_interval = 32;
// Bursts left out after an update that moved no burst's end by so many radians.
constexpr int rest = 3;
constexpr double still = 0.01;
// The nats by which a user's own terms may fall short at its group's frequency. Among
// many users, one does so by chance.
double max_misfit(int users) { return 9 + 2 * std::log(users); }
// Users whose steps differ by less, in radians, may share a frequency in any case.
constexpr double same_step = 0.02;
// The step's weight in the choice among the peaks, in nats to each side.
constexpr double step_weight = 2;
// Radians per symbol by which a radio is thought to differ from the others, a priori.
constexpr double usual_offset = 0.008;
constexpr double max_search = 0.1, tiny = 1e-12;

double magnitude(cdouble value) { return std::sqrt(std::norm(value)); }

//! The phasor, with \p error radians added to its standard deviation.
cdouble with_error(cdouble phasor, double error)
{
    return phasor / (1 + magnitude(phasor) * error * error);
}

double middle(int first, int count) { return first + (count - 1) / 2.0; }

} // namespace

burst_frequency::burst_frequency(burst_format::sptr format)
    : d_format(std::move(format)), d_users(d_format->code().users())
{
}

void burst_frequency::assume(double frequency)
{
    for (user_state& user : d_users)
        user.frequency = frequency;
}

void burst_frequency::forget(int user)
{
    d_users[user].advances = {};
    d_users[user].preamble = {};
    d_unsettled = settling;
}

double burst_frequency::baseline(int user, int index) const
{
    const burst_format& format = *d_format;
    const int power = 2 * format.code().bits_per_symbol();
    const int slot = format.code().slot_size() / format.code().bits_per_symbol();
    switch (index) {
    case pilot_halves:
        return format.pilots() / 2;
    case slot_blocks:
        return power * split::block;
    case slot_halves:
        return power * slot / 2.0;
    default:
        return power * (middle(format.information_at(user), slot) -
                        middle(format.pilots_at(user), format.pilots()));
    }
}

double burst_frequency::preamble_baseline(int user) const
{
    return middle(d_format->pilots_at(user), d_format->pilots()) -
           middle(0, burst_format::preamble_length);
}

burst_frequency::term burst_frequency::term_of(int user, int index) const
{
    const int power = index == pilot_halves ? 1 : 2 * d_format->code().bits_per_symbol();
    return { with_error(d_users[user].advances[index].sum(),
                        power * bias[index] *
                            (index == pilot_halves && d_users[user].dispersive ? 4 : 1)),
             baseline(user, index) };
}

void burst_frequency::update(const std::vector<reading>& users,
                             const detection& found,
                             double tuning,
                             double noise)
{
    const int count = users.size();
    bool changed = false;
    d_resting = rest;
    d_tuning = tuning;
    for (int j = 0; j < count; j++) {
        changed |= users[j].present != (d_users[j].group >= 0);
        if (!users[j].present)
            d_users[j] = {};
        d_users[j].dispersive = users[j].dispersive;
        for (int i = 0; i < terms && users[j].present; i++)
            changed |= d_users[j].advances[i].update(
                users[j].advances[i] * std::polar(1.0, value(j) * baseline(j, i)));
    }
    d_unsettled = changed ? settling : std::max(d_unsettled - 1, 0);

    const bool search = d_unsettled > 0 || d_bursts % search_interval == 0;
    d_resting *= d_unsettled == 0;
    d_bursts++;
    if (search)
        regroup(users);
    for (int j = 0; j < count; j++) {
        if (d_users[j].group != j)
            continue;
        const double error = std::sqrt(d_users[j].unaided) * d_format->information_at(0);
        // Where all users have one baseline, only the preamble tells the aliases apart.
        const bool needed = search || error > preamble_needed;
        const solution preamble =
            needed ? measure_preamble(j, users, found, tuning, noise) : solution{};
        for (int i = 0; i < count; i++) {
            if (d_users[i].group != j)
                continue;
            const double way = preamble_baseline(i);
            if (error <= preamble_needed) // an average would only lag
                d_users[i].preamble = {};
            if (preamble.variance < 1)
                d_users[i].preamble.update(std::polar(1 / (preamble.variance * way * way),
                                                      preamble.frequency * way));
        }
        solve(j, users, search);
    }
    bool split_up = false;
    for (int j = 0; j < count && search; j++)
        split_up |= users[j].present && misfit(j) > max_misfit(count) && leave_group(j);
    for (int j = 0; j < count && split_up; j++)
        if (d_users[j].group == j)
            solve(j, users, true);
    // A user who appears most likely has about the frequency of the others.
    const auto heard =
        std::find_if(d_users.begin(), d_users.end(),
                     [](const user_state& user) { return user.group >= 0; });
    for (user_state& user : d_users)
        if (user.group < 0)
            user.frequency = heard != d_users.end() ? heard->frequency : tuning;
}

void burst_frequency::regroup(const std::vector<reading>& users)
{
    std::vector<int> order;
    for (size_t j = 0; j < users.size(); j++) {
        d_users[j].group = -1;
        if (users[j].present)
            order.push_back(j);
    }
    // Those whose drift is known best found the groups.
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) {
        return users[a].drift_variance < users[b].drift_variance;
    });
    std::vector<int> founders;
    for (int j : order) {
        double least = 1;
        d_users[j].group = j;
        for (int i : founders) {
            const double distance =
                std::abs(std::remainder(users[j].drift - users[i].drift, 2 * M_PI)) /
                (4 * std::sqrt(users[j].drift_variance + users[i].drift_variance) +
                 same_step);
            if (distance < least)
                least = distance, d_users[j].group = i;
        }
        if (d_users[j].group == j)
            founders.push_back(j);
    }
}

//! Returns false if the user was alone already.
bool burst_frequency::leave_group(int user)
{
    const int group = d_users[user].group;
    int heir = group == user ? -1 : group;
    for (int j = 0; j < int(d_users.size()); j++)
        if (j != user && d_users[j].group == group)
            d_users[j].group = heir = heir < 0 ? j : heir;
    d_users[user].group = user;

    return heir >= 0;
}

void burst_frequency::gather(int group, bool coarse_only)
{
    d_terms.clear();
    const bool others =
        std::any_of(d_users.begin(), d_users.end(), [&](const user_state& user) {
            return user.group >= 0 && user.group != group;
        });
    for (size_t j = 0; j < d_users.size(); j++) {
        const user_state& user = d_users[j];
        if (user.group != group)
            continue;
        for (int i = 0; i < (coarse_only ? slot_halves : terms); i++)
            d_terms.push_back(term_of(j, i));
        const double error =
            others || user.dispersive ? rough_preamble_bias : preamble_bias;
        if (!coarse_only && user.preamble.sum() != 0.0)
            d_terms.push_back(
                { with_error(user.preamble.sum(), error), preamble_baseline(j) });
    }
    if (others)
        d_terms.push_back({ std::polar(1 / (usual_offset * usual_offset), d_tuning), 1 });
}

void burst_frequency::solve(int group, const std::vector<reading>& users, bool search)
{
    const double period = d_format->symbols() + d_format->guard();
    const term step{ with_error(d_step.sum() * std::polar(1.0, users[group].drift),
                                std::sqrt(users[group].drift_variance)),
                     period };
    solution found = d_users[group];
    if (search) {
        gather(group, true);
        found = coarse(found.frequency);
    }
    gather(group, false);
    found = search ? best_peak(found, step) : refined(found.frequency);
    const double unaided = found.variance;

    const double offset =
        std::arg(step.phasor * std::polar(1.0, -found.frequency * period)) / period;
    const double step_variance = 1 / (magnitude(step.phasor) * period * period + tiny);
    const double both = found.variance + step_variance;
    if (offset * offset < 9 * both) {
        found.frequency += offset * found.variance / both;
        found.variance *= step_variance / both;
    }
    if (std::abs(found.frequency - d_users[group].frequency) * d_format->symbols() >
        still)
        d_resting = 0;
    for (user_state& user : d_users)
        if (user.group == group) {
            static_cast<solution&>(user) = found;
            user.unaided = unaided;
        }
}

//! The least-squares fit to the angles, each taken nearest to what \p guess gives.
burst_frequency::solution burst_frequency::coarse(double guess) const
{
    // Terms of one baseline are added first, since one alone may be mostly noise.
    std::vector<term> sums;
    for (const term& next : d_terms) {
        const auto same = std::find_if(sums.begin(), sums.end(), [&](const term& sum) {
            return sum.baseline == next.baseline;
        });
        if (same == sums.end())
            sums.push_back(next);
        else
            same->phasor += next.phasor;
    }
    double moment = 0, precision = tiny;
    for (const auto& [phasor, baseline] : sums) {
        const double weight = magnitude(phasor) * baseline;
        moment += weight * std::arg(phasor * std::polar(1.0, -guess * baseline));
        precision += weight * baseline;
    }
    return { guess + moment / precision, 1 / precision };
}

//! One step of Newton's method.
burst_frequency::solution burst_frequency::refined(double guess) const
{
    double gradient = 0, precision = tiny;
    for (const auto& [phasor, baseline] : d_terms) {
        gradient += baseline * (phasor * std::polar(1.0, -guess * baseline)).imag();
        precision += magnitude(phasor) * baseline * baseline;
    }
    return { guess + gradient / precision, 1 / precision };
}

burst_frequency::solution burst_frequency::best_peak(solution range, const term& step)
{
    const double spacing = 0.2 / d_format->parity_at();
    const int side = 2 + std::min(5 * std::sqrt(range.variance), max_search) / spacing;
    const double lowest = range.frequency - side * spacing;
    // A long guard gives the step more aliases than the grid can tell apart.
    const double weight = step.baseline * spacing < 1 ? step_weight : 0;
    const term tip{ step.phasor * (weight / (magnitude(step.phasor) + step_weight)),
                    step.baseline };
    d_terms.push_back(tip);
    d_grid.assign(2 * side + 1, 0);
    for (auto [phasor, baseline] : d_terms) {
        const cdouble advance = std::polar(1.0, -spacing * baseline);
        phasor *= std::polar(1.0, -lowest * baseline);
        for (double& sum : d_grid) {
            sum += phasor.real();
            phasor *= advance;
        }
    }
    d_terms.pop_back();

    // A parabola's top tells the peaks apart where the grid alone is too coarse.
    const double* grid = d_grid.data();
    double best = 0, highest = -INFINITY;
    for (int i = 0; i <= 2 * side; i++) {
        double height = grid[i], offset = 0;
        if (i > 0 && i < 2 * side && grid[i] > grid[i - 1] && grid[i] >= grid[i + 1]) {
            const double slope = (grid[i + 1] - grid[i - 1]) / 2;
            offset = slope / (2 * grid[i] - grid[i - 1] - grid[i + 1]);
            height += slope * offset / 2;
        }
        if (height > highest)
            highest = height, best = lowest + (i + offset) * spacing;
    }
    return refined(best);
}

//! The nats by which the user's terms fall short of their most, at its frequency.
double burst_frequency::misfit(int user) const
{
    double sum = 0;
    for (int i = 0; i < terms; i++) {
        const auto [phasor, baseline] = term_of(user, i);
        sum += magnitude(phasor) -
               (phasor * std::polar(1.0, -value(user) * baseline)).real();
    }
    return sum;
}

//! The frequency at which a group's pilots, turned back, best predict the preamble. Its
//! variance is that of one member's share.
burst_frequency::solution
burst_frequency::measure_preamble(int group,
                                  const std::vector<reading>& users,
                                  const detection& found,
                                  double tuning,
                                  double noise)
{
    constexpr int segments = burst_format::segments, size = burst_format::segment_length;
    using preamble = std::array<cdouble, segments>;
    const burst_format& format = *d_format;
    const auto subtract = [&](int user, double frequency, preamble& left) {
        const double offset = frequency - tuning;
        const double back =
            middle(format.pilots_at(user), format.pilots()) - middle(0, size);
        const cdouble step = std::polar(1.0, offset * size);
        cdouble gain = users[user].in_preamble *
                       std::polar(size * format.preamble_level(), -offset * back);
        for (int s = 0; s < segments; s++, gain *= step)
            left[s] -= gain * cdouble(format.segment_phases(user)[s]);
    };
    preamble ours;
    std::copy(found.segments.begin(), found.segments.end(), ours.begin());
    int members = 0;
    for (size_t j = 0; j < users.size(); j++)
        if (d_users[j].group == group)
            members++;
        else if (users[j].present)
            subtract(j, value(j), ours);
    const auto square_error = [&](double frequency) {
        preamble left = ours;
        for (size_t j = 0; j < users.size(); j++)
            if (d_users[j].group == group)
                subtract(j, frequency, left);
        double sum = 0;
        for (cdouble error : left)
            sum += std::norm(error);
        return sum;
    };

    gather(group, true);
    const solution range = coarse(value(group));
    const double spacing = 0.5 / format.information_at(0);
    const int side = 3 + std::min(5 * std::sqrt(range.variance), max_search) / spacing;
    const double lowest = range.frequency - side * spacing;
    d_grid.resize(2 * side + 1);
    for (int i = 0; i <= 2 * side; i++)
        d_grid[i] = square_error(lowest + i * spacing);
    const double* best = &*std::min_element(d_grid.begin() + 1, d_grid.end() - 1);
    const double bend = best[-1] - 2 * best[0] + best[1];
    if (!(bend > 0) || best[0] > std::min(best[-1], best[1]))
        return {};
    const double frequency =
        lowest + (best - d_grid.data() + (best[-1] - best[1]) / (2 * bend)) * spacing;
    // The pilots' own errors add about as much as the noise.
    const double error = std::max(2 * size * noise, best[0] / (segments - 1));
    const double precision = bend / (spacing * spacing * error);
    return { frequency, members / precision };
}

} // namespace gr::paffma
