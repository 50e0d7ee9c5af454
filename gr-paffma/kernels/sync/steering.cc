// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/sync/steering.h"

#include "kernels/base/require.h"

#include <algorithm>

namespace gr::paffma {

namespace {

using content = burst_steering::content;

constexpr double warm_up = 0.01; // seconds in which a USRP's first samples may be corrupt
// Samples by which radios on one PPS may be late: far more than any filters and cables.
constexpr double fixed_reach = 2048;
// Symbols between radios on a shared clock that are left alone. The receiver tolerates
// them, and a weak probe's own error could be a good part of them.
constexpr double harmless_skew = 0.25;
// The tracker's memory, in seconds. It must outlast the receiver's smoothing of the CFO,
// which spans up to 64 bursts, and twice the lag over which it extrapolates.
constexpr double least_memory = 0.5, memory_bursts = 128, memory_lags = 2;
// exp(-2): two memories of silence, which outlasts the recovery from an underflow.
constexpr double least_presence = 0.135;
// Bursts over which the timing error is smoothed, so that its rms is not that of noise.
constexpr double timing_bursts = 32;
// The most that a correction steps between two bursts, in cycles per burst period. The
// receiver sees a step as a phase, which aliases at half a cycle.
constexpr double largest_step = 1.0 / 32;
// Muted spans that are kept, so that a long run's memory is bounded.
constexpr size_t most_spans = 256;

uint64_t frames_in(double samples, const burst_format& format)
{
    return std::ceil(samples / format.period());
}

uint64_t reach_of(const burst_format& format, const clock_settings& settings)
{
    const double free = clock_settings::search_reach * settings.sample_rate;
    return frames_in(std::max(settings.free_running ? free : 0, fixed_reach), format);
}

//! The radios take turns, far enough apart that their probes seldom overlap.
uint64_t
first_probe(const burst_format& format, size_t radio, const clock_settings& settings)
{
    const uint64_t reach = reach_of(format, settings);
    return frames_in(warm_up * settings.sample_rate, format) + reach +
           radio * ((reach + 1) / 2);
}

} // namespace

uint64_t clock_steering::acquisition_frames(const burst_format& format,
                                            size_t radios,
                                            const clock_settings& settings)
{
    return first_probe(format, radios - 1, settings) + reach_of(format, settings) + 1;
}

clock_steering::clock_steering(burst_format::sptr format,
                               const std::vector<int>& signatures,
                               uint64_t lag,
                               const clock_settings& settings)
    : d_format(std::move(format)),
      d_settings(settings),
      d_lag(lag),
      d_reach(reach_of(*d_format, settings)),
      d_memory(std::max(least_memory,
                        std::max(memory_bursts, memory_lags * lag) * d_format->period() /
                            settings.sample_rate))
{
    require(settings.delays.size() == signatures.size(), "each radio needs a delay");
    const double rate = settings.sample_rate;
    const uint64_t due = acquisition_frames(*d_format, signatures.size(), settings);
    for (size_t i = 0; i < signatures.size(); i++) {
        radio& one = d_radios.emplace_back(radio{
            { *d_format, signatures[i] },
            { settings.carrier, rate / d_format->samples_per_symbol(), d_memory } });
        one.clock.acquire(0, { settings.delays[i] / rate, 0 });
        search_in(one, first_probe(*d_format, i, settings), due);
    }
}

void clock_steering::search_in(radio& one, uint64_t frame, uint64_t due) const
{
    const int64_t period = d_format->period();
    one.searching = search{ frame, due, int64_t(frame - d_reach) * period,
                            std::vector<cfloat>((2 * d_reach + 1) * period) };
}

//! The search begins past all samples that can have come: those of the frames planned,
//! from a radio that is as late as can be. Each radio probes only in its own turn. Those
//! that were lost together are still aligned, and their chirps would add up as one.
void clock_steering::search_again(radio& one, uint64_t now) const
{
    uint64_t frame = now + d_lag + 2 * d_reach + 1;
    while (frame % d_radios.size() != uint64_t(&one - d_radios.data()))
        frame++;
    search_in(one, frame, frame + d_reach + 1);
}

void clock_steering::note_fault(size_t index, double from, double until)
{
    radio& one = d_radios.at(index);
    one.fault = { from, until };
    check_probe(one);
    if (d_finished)
        fix_delays();
}

void clock_steering::check_probe(radio& one) const
{
    const auto [from, until] = one.fault;
    one.probe_shifted |=
        from < one.probe_time + d_format->period() && one.probe_time < until;
}

void clock_steering::take_samples(int64_t time, const cfloat* samples, size_t count)
{
    d_received_until = time + int64_t(count);
    for (radio& one : d_radios) {
        if (!one.searching)
            continue;
        auto& kept = one.searching->samples;
        const int64_t from = one.searching->from, first = std::max(time, from);
        const int64_t end = std::min(d_received_until, from + int64_t(kept.size()));
        if (first < end)
            std::copy_n(samples + (first - time), end - first, &kept[first - from]);
    }
}

bool clock_steering::can_pass(uint64_t frame) const
{
    return std::none_of(d_radios.begin(), d_radios.end(), [&](const radio& one) {
        const auto& search = one.searching;
        return search && search->due <= frame &&
               d_received_until < search->from + int64_t(search->samples.size());
    });
}

void clock_steering::pass(uint64_t frame, const std::vector<radio_arrival>& arrivals)
{
    bool evaluated = false;
    for (size_t i = 0; i < d_radios.size(); i++) {
        radio& one = d_radios[i];
        const burst_steering& sent = d_sent.front()[i];
        if (one.searching && one.searching->due <= frame) {
            evaluate(one, frame);
            evaluated = true;
        } else if (!one.searching && sent.sends == content::burst) {
            track(one, frame, arrivals.empty() ? radio_arrival{} : arrivals[i], sent);
        }
    }
    d_sent.pop_front();
    if (evaluated && !d_settings.free_running)
        fix_delays();
}

clock_error clock_steering::uncorrected(clock_error arrived,
                                        const burst_steering& sent) const
{
    return { arrived.delay - sent.delay / d_settings.sample_rate,
             arrived.frequency - sent.frequency * d_settings.sample_rate };
}

double clock_steering::middle_of(uint64_t frame) const
{
    return (double(frame) * d_format->period() + d_format->burst_samples() / 2) /
           d_settings.sample_rate;
}

void clock_steering::evaluate(radio& one, uint64_t now) const
{
    search done = std::move(*one.searching);
    one.searching.reset();
    const auto found = one.probe.find(std::move(done.samples));
    if (!found || one.probe_shifted)
        return d_settings.free_running ? search_again(one, now) : void();
    const double rate = d_settings.sample_rate;
    const double late = found->delay - double(d_reach) * d_format->period();
    one.clock.acquire((done.from + found->delay + one.probe.middle()) / rate,
                      uncorrected({ late / rate, found->frequency * rate }, done.sent));
    one.presence = 1;
    one.timing_error = 0;
    clock_status& status = one.status;
    status.reacquisitions += status.acquired;
    status.acquired = status.locked = true;
    status.muted.back().probe = done.frame;
    status.muted.back().end = now + d_lag;
    one.probe_delay = late - done.sent.delay;
}

void clock_steering::track(radio& one,
                           uint64_t frame,
                           const radio_arrival& arrived,
                           const burst_steering& sent) const
{
    const bool detected =
        arrived.share > 0 &&
        one.clock.update(middle_of(frame), uncorrected(arrived.error, sent));
    const double weight = d_format->period() / d_settings.sample_rate / d_memory;
    one.presence += weight * (detected * arrived.share - one.presence);
    if (detected)
        one.timing_error += (arrived.error.delay - one.timing_error) / timing_bursts;
    if (detected && frame >= d_settings.first_frame) {
        one.timing_squares += std::pow(one.timing_error, 2);
        one.frequency_squares += std::pow(arrived.error.frequency, 2);
        one.counted++;
    }
    if (one.presence < least_presence || one.probe_shifted) {
        one.clock.hold();
        one.status.locked = false;
        one.status.muted.push_back({ frame + d_lag });
        if (one.status.muted.size() > most_spans)
            one.status.muted.pop_front();
        search_again(one, frame);
    }
}

//! Removes the skew between cabled radios. Their common delay is the path's and the
//! receiver's, and stays.
void clock_steering::fix_delays()
{
    std::vector<double> residuals; // after the rig file's delays
    for (size_t i = 0; i < d_radios.size(); i++) {
        radio& one = d_radios[i];
        one.status.locked &= !one.probe_shifted;
        if (one.status.locked)
            residuals.push_back(one.probe_delay - d_settings.delays[i]);
    }
    const auto [least, most] = std::minmax_element(residuals.begin(), residuals.end());
    const bool skewed = !residuals.empty() &&
                        *most - *least > harmless_skew * d_format->samples_per_symbol();
    for (size_t i = 0; i < d_radios.size(); i++) {
        radio& one = d_radios[i];
        const double delay =
            skewed && one.status.locked ? one.probe_delay - *least : d_settings.delays[i];
        one.clock.acquire(0, { delay / d_settings.sample_rate, 0 });
    }
    d_finished = true;
}

void clock_steering::recentre(size_t index, double delay)
{
    require(std::abs(delay) < 1e6,
            "a radio's clock must be within days of the receiver's");
    radio& one = d_radios.at(index);
    const double time = middle_of(d_planned);
    if (one.searching)
        one.clock.acquire(time, { delay, one.clock.predict(time).frequency });
}

//! The CFO to take out of a frame, in Hz. From burst to burst it follows the drift at
//! once, and any other change of the estimate by small steps.
double clock_steering::slewed(const radio& one, uint64_t frame) const
{
    const double wanted = one.clock.predict(middle_of(frame)).frequency;
    if (one.searching || one.sent.sends != content::burst)
        return wanted;
    const double drift = wanted - one.clock.predict(middle_of(frame - 1)).frequency;
    const double steady = drift - one.sent.frequency * d_settings.sample_rate;
    const double most = largest_step * d_settings.sample_rate / d_format->period();
    return std::clamp(wanted, steady - most, steady + most);
}

const std::vector<burst_steering>& clock_steering::plan()
{
    const uint64_t frame = d_planned++;
    const double rate = d_settings.sample_rate;
    std::vector<burst_steering>& all = d_sent.emplace_back();
    for (radio& one : d_radios) {
        const content sends = !one.searching                  ? content::burst
                              : one.searching->frame == frame ? content::probe
                                                              : content::silence;
        one.status.delay = one.clock.predict(middle_of(frame)).delay * rate;
        one.sent = { -one.status.delay, -slewed(one, frame) / rate, sends,
                     1e-6 * one.clock.ppm() };
        all.push_back(one.sent);
        if (sends == content::probe) {
            one.searching->sent = one.sent;
            one.probe_time = double(frame) * d_format->period() + one.sent.delay;
            one.probe_shifted = false;
            check_probe(one);
        }
    }
    return all;
}

std::vector<clock_status> clock_steering::status() const
{
    const double symbol_rate = d_settings.sample_rate / d_format->samples_per_symbol();
    std::vector<clock_status> all;
    for (const radio& one : d_radios) {
        clock_status& status = all.emplace_back(one.status);
        if (d_settings.free_running && status.acquired)
            status.ppm = one.clock.ppm();
        if (one.counted) {
            status.timing_rms = std::sqrt(one.timing_squares / one.counted) * symbol_rate;
            status.frequency_rms = std::sqrt(one.frequency_squares / one.counted);
        }
    }
    return all;
}

} // namespace gr::paffma
