// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/sync/loop.h"

#include "kernels/base/require.h"

#include <algorithm>

namespace gr::paffma {

namespace {

//! How many of \p users were detected, and the mean of their \p values.
template <typename T>
std::pair<int, T> mean_over(const std::vector<int>& users,
                            const std::vector<T>& values,
                            const burst_feedback& feedback)
{
    int count = 0;
    T sum = 0;
    for (const int user : users)
        if (feedback.gains[user] != 0.0f) {
            count++;
            sum += values[user];
        }
    return { count, sum / float(std::max(count, 1)) };
}

} // namespace

alignment_loop::alignment_loop(burst_format::sptr format,
                               std::vector<std::vector<int>> radios,
                               const loop_settings& settings,
                               loop_output& output)
    : d_format(std::move(format)),
      d_radios(std::move(radios)),
      d_settings(settings),
      d_output(output)
{
    std::vector<int> signatures;
    for (const std::vector<int>& users : d_radios) {
        for (const int user : users)
            require(user < d_format->code().users(),
                    "a framer carries a user that the loop's code does not have");
        signatures.push_back(users.at(0));
    }
    restart();
    if (settings.clocks) {
        d_steering.emplace(d_format, signatures, settings.lag, *settings.clocks);
        for (uint64_t frame = 0; frame < settings.lag; frame++)
            plan(frame);
    }
}

void alignment_loop::restart()
{
    std::vector<int> counts;
    for (const std::vector<int>& users : d_radios)
        counts.push_back(users.size());
    d_tracker = channel_tracker(counts);
    d_sent = { { 0, radio_channels(d_radios.size()) } };
    d_level = 1;
    d_next_level.reset();
}

void alignment_loop::update(burst_feedback feedback)
{
    const size_t users = feedback.gains.empty() ? 0 : d_format->code().users();
    if (!d_steering) // so other sources of feedback may leave them out
        feedback.frequencies.assign(users, 0);
    bool valid = feedback.frame < uint64_t(1) << 62 && std::isfinite(feedback.latency) &&
                 feedback.gains.size() == users && feedback.delays.size() == users &&
                 feedback.frequencies.size() == users;
    for (size_t j = 0; valid && j < users; j++)
        valid = feedback.gains[j] == 0.0f ||
                std::isfinite(std::abs(feedback.gains[j]) + feedback.delays[j] +
                              feedback.frequencies[j]);
    require(valid, "the feedback is not a measurement of this code's users");
    d_feedback.push_back(std::move(feedback));
    catch_up();
}

void alignment_loop::take_samples(int64_t time, const cfloat* samples, size_t count)
{
    if (!steers())
        return;
    d_steering->take_samples(time, samples, count);
    catch_up();
}

void alignment_loop::catch_up()
{
    for (; !d_feedback.empty(); d_feedback.pop_front()) {
        const burst_feedback& feedback = d_feedback.front();
        for (; steers() && d_passed <= feedback.frame; d_passed++) {
            if (!d_steering->can_pass(d_passed))
                return release();
            d_steering->pass(d_passed, d_passed == feedback.frame ? arrivals_in(feedback)
                                                                  : arrivals_in({}));
            plan(d_passed + d_settings.lag);
        }
        if (steers())
            continue;
        if (feedback.frame + 1 < d_passed) // the flowgraph has started over
            restart();
        d_passed = feedback.frame + 1;
        if (d_settings.equalize)
            equalize(feedback);
    }
    release();
}

void alignment_loop::plan(uint64_t frame)
{
    const std::vector<burst_steering>& all = d_steering->plan();
    for (size_t radio = 0; radio < all.size(); radio++)
        d_output.steer(radio, frame, all[radio]);
}

void alignment_loop::equalize(const burst_feedback& feedback)
{
    const uint64_t next = feedback.frame + d_settings.lag;
    if (d_next_level && d_next_level->first <= next) {
        d_level = d_next_level->second;
        correct(d_next_level->first); // even if the bursts are too weak to be found
        d_next_level.reset();
    }
    if (feedback.gains.empty())
        return;
    while (d_sent.size() > 1 && d_sent[1].first <= feedback.frame)
        d_sent.pop_front();
    radio_channels uncorrected = channels_in(feedback);
    for (size_t radio = 0; radio < uncorrected.size(); radio++) {
        const radio_channel& sent = d_sent.front().second[radio];
        uncorrected[radio] = { uncorrected[radio].gain / sent.gain,
                               uncorrected[radio].delay - sent.delay };
    }
    d_tracker.update(feedback.frame, uncorrected, feedback.clipped);
    correct(next);
}

void alignment_loop::correct(uint64_t frame)
{
    radio_channels all = d_tracker.correction(frame, d_format->headroom());
    for (size_t radio = 0; radio < all.size(); radio++) {
        all[radio].gain *= d_level;
        d_output.correct(radio, frame, all[radio]);
    }
    d_sent.emplace_back(frame, std::move(all));
}

void alignment_loop::release()
{
    const bool waits = steers() || d_settings.equalize;
    d_output.release(waits ? std::min(d_passed + d_settings.lag, d_limit) : d_limit);
}

uint64_t alignment_loop::set_level(uint64_t frame, double level)
{
    require(level > 0 && level <= 1, "a level must be above 0, and at most 1");
    d_next_level = { std::max(frame, d_passed + d_settings.lag), level };
    return d_next_level->first;
}

void alignment_loop::set_limit(uint64_t limit)
{
    d_limit = limit;
    release();
}

void alignment_loop::note_fault(size_t radio, double from, double until)
{
    if (!d_steering)
        return;
    const auto locked = [&] { return d_steering->status().at(radio).locked; };
    const bool before = locked();
    d_steering->note_fault(radio, from, until);
    if (d_steering->finished() && locked() != before)
        plan(d_passed + d_settings.lag);
}

std::vector<clock_status> alignment_loop::clocks() const
{
    return d_steering ? d_steering->status() : std::vector<clock_status>{};
}

radio_channels alignment_loop::channels_in(const burst_feedback& feedback) const
{
    radio_channels all;
    for (const std::vector<int>& users : d_radios)
        all.push_back({ mean_over(users, feedback.gains, feedback).second,
                        mean_over(users, feedback.delays, feedback).second });
    return all;
}

std::vector<radio_arrival>
alignment_loop::arrivals_in(const burst_feedback& feedback) const
{
    if (feedback.gains.empty())
        return {};
    const double symbol = d_format->samples_per_symbol() / d_settings.clocks->sample_rate;
    std::vector<radio_arrival> all;
    for (const std::vector<int>& users : d_radios) {
        const auto [count, delay] = mean_over(users, feedback.delays, feedback);
        all.push_back({ double(count) / users.size(),
                        { feedback.latency + delay * symbol,
                          mean_over(users, feedback.frequencies, feedback).second } });
    }
    return all;
}

} // namespace gr::paffma
