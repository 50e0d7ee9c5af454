// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/estimate/carrier_search.h"

#include <algorithm>
#include <map>

namespace gr::paffma {

namespace {

// Radians per symbol to each side of a user's frequency. Its pilots still add up there.
constexpr double range = 0.1;
// Radians by which the longest baseline turns from one point of the grid to the next.
constexpr double grid_turn = 0.4;
// No phase is taken to be steadier than this, in square radians per symbol: it is a
// linewidth of 5 ppm of the symbol rate. So no single burst can seem to prove too much.
constexpr double least_wander = 3e-5;
// Square radians by which echoes that are not learned yet may turn half of the pilots.
constexpr double pilots_bias = 0.1;
// Nats. A user has a frequency of its own if that is so much likelier than its radio's:
// noise gives one of a hundred peaks that much once in 200 searches.
constexpr float apart = 10;
// Nats, or three deviations, by which an alias may fall short of the peak.
constexpr double near_peak = 4.5;
// Nats by which the recent phasors may fall short of their magnitudes. Noise gives 3.
constexpr double contradiction = 10;
constexpr int contradictions = 2; // bursts in a row
// Square radians. The sums follow a turn that is known this well. Users whose turns
// differ by more than `alike` are on two radios, however little is known.
constexpr double trusted = 0.02, alike = 2;
// Bursts in the two sums. After the first few, only one in `rest` is measured.
constexpr double memory = 128, recent_memory = 4;
constexpr long settling = 64, rest = 8, searches_apart = 4;

//! The most nats by which any other frequency could be likelier.
double shortfall_of(cdouble sum) { return magnitude(sum) - sum.real(); }

//! The phasor between two sums, out of a set whose magnitudes add up to \p all.
cdouble between(cdouble later, cdouble earlier, double all)
{
    return later * std::conj(earlier) / (all + 1);
}

//! The same phasors, against a frequency that is \p higher.
void rebase(carrier_search::phasors& sums,
            const std::array<double, carrier_search::terms>& baselines,
            double higher)
{
    for (size_t i = 0; i < sums.size() && std::abs(higher) > 1e-3; i++)
        sums[i] *= phasor(-higher * baselines[i]);
}

bool is_due(long bursts)
{
    return bursts < searches_apart ||
           bursts % (bursts > settling ? long(memory) / rest : searches_apart) == 0;
}

} // namespace

carrier_search::carrier_search(const burst_format& format)
    : d_order(2 * format.code().bits_per_symbol()),
      d_period(format.symbols() + format.guard()),
      d_per_alias(1)
{
    constexpr double quarter = burst_format::preamble_length / quarters;
    const int slot = format.code().slot_size() / format.code().bits_per_symbol();
    for (int j = 0; j < format.code().users(); j++) {
        const double pilots = format.pilots_at(j) + format.pilots() / 2.0;
        std::array<double, terms> symbols;
        for (int q = 0; q < quarters; q++)
            symbols[q] = pilots - (q + 0.5) * quarter;
        for (int lag = 1; lag < quarters; lag++)
            symbols[quarters + lag - 1] = lag * quarter;
        symbols[pilot_halves] = format.pilots() / 2.0;
        symbols[slot_blocks] = d_order * split::block;
        symbols[slot_halves] = d_order * slot / 2.0;
        symbols[pilots_to_slot] =
            d_order * (format.information_at(j) + slot / 2.0 - pilots);
        symbols[pilots_to_sign] = symbols[pilots_to_slot] / d_order;
        symbols[pilots_to_axis] = 2 * symbols[pilots_to_sign];
        for (double& baseline : symbols)
            d_per_alias = std::max<int>(
                d_per_alias, std::ceil(2 * M_PI * (baseline /= d_period) / grid_turn));
        d_users.push_back({ symbols });
    }
}

bool carrier_search::wants(const std::vector<user_gains>& users)
{
    bool wanted = d_bursts++ % rest == 0 || d_contradicted;
    for (size_t j = 0; j < users.size(); j++)
        wanted |=
            users[j].present && (d_users[j].bursts < settling || users[j].surprised ||
                                 2 * d_users[j].shortfall > contradiction);
    return wanted;
}

bool carrier_search::is_new(int user) const
{
    return d_users[user].bursts < settling / 4;
}

//! Moves the user's reference to its alias.
void carrier_search::follow(int index, const gain_filter& gains)
{
    user_state& user = d_users[index];
    const double change = gains.alias(index) - user.reference;
    const double higher =
        change -
        (user.follows ? wrapped(change) : gains.common_frequency() - user.common);
    user.common = gains.common_frequency();
    rebase(user.all, user.baselines, higher);
    rebase(user.latest, user.baselines, higher);
    user.reference += change;
    user.follows = gains.knows_turn(index) && gains.turn_variance(index) < trusted;
}

void carrier_search::measure(int index, const evidence& found, const gain_filter& gains)
{
    user_state& user = d_users[index];
    user.latest = {};
    follow(index, gains);

    phasors& now = user.latest;
    const cdouble pilots = found.pilots[0] + found.pilots[1];
    double known = magnitude(pilots);
    for (cdouble quarter : found.preamble)
        known += magnitude(quarter);
    for (int q = 0; q < quarters; q++) {
        now[q] = 2.0 * between(pilots, found.preamble[q], known);
        for (int lag = 1; lag <= q; lag++)
            now[quarters + lag - 1] +=
                2.0 * between(found.preamble[q], found.preamble[q - lag], known);
    }
    now[pilot_halves] = 2.0 * between(found.pilots[1], found.pilots[0], known);

    const double slot = magnitude(found.slot[0]) + magnitude(found.slot[1]);
    const double stripped = 2 * magnitude(pilots) / (d_order * d_order);
    cdouble direction = pilots * pilots / (std::norm(pilots) + tiny);
    const double squared = magnitude(pilots) / 2;
    now[pilots_to_axis] =
        between(found.axis, direction * squared, magnitude(found.axis) + squared + 1);
    now[pilots_to_sign] =
        between(found.sign, 2.0 * pilots, magnitude(found.sign) + 2 * magnitude(pilots));
    direction *= d_order == 4 ? direction : 1;
    now[slot_blocks] = found.slot_steps;
    now[slot_halves] = between(found.slot[1], found.slot[0], slot + 1);
    now[pilots_to_slot] =
        between(found.slot[0] + found.slot[1], direction * stripped, slot + stripped + 1);

    for (int i = 0; i < terms; i++) {
        const int order = i == pilots_to_axis                       ? 2
                          : i >= slot_blocks && i <= pilots_to_slot ? d_order
                                                                    : 1;
        const double time = user.baselines[i] / order;
        const double wander = walk(gains) * time + gains.amplitude_wander(index, time);
        now[i] /= 1 + magnitude(now[i]) *
                          (order * order * wander + (i == pilot_halves) * pilots_bias);
    }
    user.measured_at = gains.frequency(index);
    rebase(now, user.baselines, user.reference - user.measured_at);
}

bool carrier_search::search(const std::vector<user_gains>& users, gain_filter& gains)
{
    bool due = false, moved = false;
    for (size_t j = 0; j < users.size(); j++)
        due |= users[j].present && is_due(d_users[j].bursts + 1);
    if (!due)
        return false;
    // A user whose turn is known leads its radio, since it knows where the aliases lie.
    std::vector<int> open;
    for (const bool leads : { true, false })
        for (size_t j = 0; j < users.size(); j++)
            if ((users[j].present || d_users[j].bursts) && gains.knows_turn(j) == leads)
                open.push_back(j);
    for (int j : open)
        follow(j, gains);
    std::vector<double> before;
    for (size_t j = 0; j < users.size(); j++)
        before.push_back(gains.frequency(j));
    const size_t all = open.size();
    size_t corrected = 0;
    while (!open.empty())
        open = settle(open, gains);
    for (size_t j = 0; j < users.size(); j++) {
        const double change = gains.frequency(j) - before[j];
        rebase(d_users[j].recent, d_users[j].baselines, change);
        corrected += std::abs(change) > 1; // radians in a period
        // A slot's stripped sum holds together while it turns by less than a radian.
        const double error = std::abs(gains.frequency(j) - d_users[j].measured_at);
        moved |= users[j].present && 2 * error * d_users[j].baselines[slot_halves] > 1;
    }
    if (2 * corrected > all)
        gains.relearn_common();
    return moved;
}

//! One user's ln L on a grid of frequencies.
struct carrier_search::profile {
    int user;
    double centre; //!< of the grid: one of its aliases, if it has any
    phasors sums;  //!< against that
    std::vector<float> values;
    int peak = -1; //!< the point that its radio has
};

carrier_search::profile carrier_search::profile_of(int index, double centre) const
{
    const user_state& user = d_users[index];
    profile made{ index, centre, user.all, std::vector<float>(2 * side() + 1) };
    for (int i = 0; i < terms; i++)
        made.sums[i] += user.latest[i];
    rebase(made.sums, user.baselines, centre - user.reference);
    split::signal turned(made.values.size());
    for (int i = 0; i < terms; i++) {
        if (made.sums[i] == 0.0)
            continue;
        const double turn = spacing() * user.baselines[i];
        split::tone(made.sums[i] * phasor(turn * side()), -turn, made.values.size(),
                    turned);
        std::transform(made.values.begin(), made.values.end(), (turned + 0).re,
                       made.values.begin(), std::plus());
    }
    const float best = *std::max_element(made.values.begin(), made.values.end());
    for (float& value : made.values)
        value -= best;
    return made;
}

//! The phase noise in a period. A false lock inflates what theta learns, hence the cap.
double carrier_search::walk(const gain_filter& gains) const
{
    return std::clamp(gains.common_walk(), least_wander * d_period,
                      10 * least_wander * d_period);
}

int carrier_search::side() const
{
    return d_per_alias * std::ceil(range * d_period / (2 * M_PI));
}

//! Sets the frequencies of the users who turn as the first does, and returns the others.
std::vector<int> carrier_search::settle(const std::vector<int>& open,
                                        gain_filter& gains) const
{
    const int leader = open[0];
    std::vector<int> others;
    std::vector<profile> profiles;
    for (int j : open) {
        const double distance = d_users[leader].reference - d_users[j].reference;
        const double differs = gains.knows_turn(j) ? wrapped(distance) : 0;
        const double variance = gains.turn_variance(j) + gains.turn_variance(leader);
        if (differs * differs > std::clamp(trend::jump * variance, trusted, alike) ||
            std::abs(distance) > range * d_period)
            others.push_back(j);
        else
            profiles.push_back(profile_of(j, d_users[j].reference + distance - differs));
    }

    // Peaks are added until each user has one that is nearly as good as its own best.
    std::map<int, int> peaks; // with how many users each was found
    for (size_t left = profiles.size(); left > 0;) {
        std::vector<float> score(2 * side() + 1);
        for (const profile& user : profiles)
            for (size_t g = 0; g < score.size() && user.peak < 0; g++)
                score[g] += std::max(user.values[g] + apart, 0.f);
        const int best = std::max_element(score.begin(), score.end()) - score.begin();
        for (profile& user : profiles)
            if (user.peak < 0 && !(user.values[best] < -apart))
                user.peak = best, peaks[best]++, left--;
    }
    for (profile& user : profiles)
        for (const auto& [peak, users] : peaks)
            if (user.values[peak] + std::log(users) >
                user.values[user.peak] + std::log(peaks[user.peak]))
                user.peak = peak;
    for (const auto& [peak, users] : peaks) {
        std::vector<const profile*> radio;
        for (const profile& user : profiles)
            if (user.peak == peak)
                radio.push_back(&user);
        tune(radio, peak, leader, gains);
    }
    return others;
}

//! Sets the frequency of one radio's users to an alias, or else to their \p peak.
void carrier_search::tune(const std::vector<const profile*>& radio,
                          int peak,
                          int leader,
                          gain_filter& gains) const
{
    const auto likelihood = [&](int point) {
        double sum = 0;
        for (const profile* user : radio)
            sum += user->values[point];
        return sum;
    };
    // The turn is known only so well, which blurs the aliases.
    const double shared =
        2 * walk(gains) / std::min<double>(d_users[leader].bursts + 1, memory);
    const double blur = gains.turn_variance(leader) + gains.common_variance() + shared;
    const double incumbent = d_users[leader].bursts > settling ? near_peak : 0;
    double needed = likelihood(peak) - near_peak, offset = NAN;
    for (int g = 0; g <= 2 * side() && gains.knows_turn(leader); g++) {
        const double here = (g - side()) * spacing(), off = wrapped(here);
        if (off * off > trend::jump * blur)
            continue;
        if (const double score = likelihood(g) - off * off / (2 * blur) +
                                 (std::abs(here) < M_PI) * incumbent;
            score > needed)
            needed = score, offset = here - off;
    }

    const bool continuous = !std::isnan(offset);
    double variance = gains.turn_variance(leader);
    offset = continuous ? offset : (peak - side()) * spacing();
    for (int pass = 0; pass < 3 && !continuous; pass++) { // Newton's method
        double first = 0, second = 1 / std::pow(range * d_period, 2);
        for (const profile* user : radio)
            for (int i = 0; i < terms; i++) {
                const double b = d_users[user->user].baselines[i];
                const cdouble term = user->sums[i] * phasor(-offset * b);
                first += term.imag() * b;
                second += std::max(term.real(), 0.0) * b * b;
            }
        variance = 1 / second;
        offset += std::clamp(first / second, -spacing(), spacing());
    }
    for (const profile* user : radio)
        gains.set_frequency(user->user, user->centre + offset, variance, continuous);
}

void carrier_search::commit(const std::vector<user_gains>& users,
                            const gain_filter& gains)
{
    size_t present = 0, contradicted = 0;
    phasors together{}; // at the baselines that are the same for all users
    for (size_t j = 0; j < users.size(); j++) {
        user_state& user = d_users[j];
        if (!users[j].present)
            continue;
        // Early bursts weigh less, since they were measured with less knowledge.
        const double kept = 1 - 1 / std::min(user.bursts + 2.0, memory);
        for (int i = 0; i < terms; i++)
            user.all[i] = user.all[i] * kept + user.latest[i];
        user.bursts++;

        rebase(user.latest, user.baselines, gains.frequency(j) - user.reference);
        double shortfall = 0;
        for (int i = 0; i < terms; i++) {
            user.recent[i] += user.latest[i] - user.recent[i] / recent_memory;
            shortfall += shortfall_of(user.recent[i]);
            together[i] += i >= quarters && i < pilots_to_slot ? user.recent[i] : 0;
        }
        user.latest = {};
        // What one damaged burst has added fades, while a false lock keeps it up.
        const bool lasts =
            !(shortfall <
              std::max(contradiction, user.shortfall * (1 - 0.5 / recent_memory)));
        user.shortfall = shortfall;
        user.contradicted = lasts ? user.contradicted + 1 : 0;
        present++;
        contradicted += user.contradicted >= contradictions;
    }

    double shortfall = 0;
    for (cdouble sum : together)
        shortfall += shortfall_of(sum);
    d_contradicted = shortfall > contradiction ? d_contradicted + 1 : 0;
    if (d_contradicted == contradictions)
        contradicted = present, d_contradicted = 0;

    // A new frequency may happen to suit some users' slots, so they follow the others.
    for (size_t j = 0; j < users.size() && contradicted; j++) {
        user_state& user = d_users[j];
        if (user.contradicted < contradictions && 4 * contradicted < present)
            continue;
        user.all = user.recent;
        rebase(user.all, user.baselines, user.reference - gains.frequency(j));
        user.bursts = std::min<long>(user.bursts, recent_memory / 2);
        user.contradicted = 0;
    }
}

} // namespace gr::paffma
