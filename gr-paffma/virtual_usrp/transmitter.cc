// SPDX-License-Identifier: GPL-3.0-or-later
#include "transmitter.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::paffma::virtual_usrp {

namespace {

/// Like UHD, keep only the latest events when nobody collects them.
constexpr size_t most_events = 1 << 20;
/// A sliding clock moves the path in steps of so many samples, an error below -50 dB.
constexpr double lead_step = 1.0 / 256;

std::complex<double> turned(double turns) { return std::polar(1.0, 2 * M_PI * turns); }

/// Multiplies sample n by `gain` and turns it by `turns` + n * `step`.
void mix(block& samples, double gain, double turns, double step)
{
    // Several phasors, each a sample on from the last, turn side by side. They are plain
    // floats, so that the compiler vectorises the loop.
    constexpr int lanes = 8;
    std::array<float, lanes> re, im;
    std::complex<double> phasor = gain * turned(turns);
    const std::complex<double> one_step = turned(step);
    for (int l = 0; l < lanes; l++, phasor *= one_step) {
        re[l] = static_cast<float>(phasor.real());
        im[l] = static_cast<float>(phasor.imag());
    }
    const sample stride(turned(lanes * step));
    auto* parts = reinterpret_cast<float*>(samples.data());
    for (int n = 0; n < 2 * block_length; n += 2 * lanes) {
        for (int l = 0; l < lanes; l++) {
            const float i = parts[n + 2 * l], q = parts[n + 2 * l + 1];
            const float c = re[l], s = im[l];
            parts[n + 2 * l] = i * c - q * s;
            parts[n + 2 * l + 1] = i * s + q * c;
            re[l] = c * stride.real() - s * stride.imag();
            im[l] = c * stride.imag() + s * stride.real();
        }
    }
}

} // namespace

int64_t moments::first_from(int64_t moment) const
{
    const auto found = std::lower_bound(at.begin(), at.end(), moment);
    return found == at.end() ? never : *found;
}

int moments::count_by(int64_t moment) const
{
    return static_cast<int>(std::upper_bound(at.begin(), at.end(), moment) - at.begin());
}

transmitter::transmitter(std::shared_ptr<frontend> settings, tx_impairments flaws)
    : rf(std::move(settings)), d_flaws(std::move(flaws))
{
    // A skew may be negative, by up to delay_reach.
    const fractional_delay spread = d_flaws.path(0, delay_reach);
    const int64_t margin = 2 * delay_reach + filter_reach;
    d_look_ahead = margin + std::max<int64_t>(-spread.shortest(), 0);
    d_look_back = margin + std::max<int64_t>(spread.longest(), 0);
}

void transmitter::open(int64_t start, const present& air)
{
    d_in_burst = true;
    d_running = false;
    d_end = std::max(air.now, d_end);
    d_due = d_next_error = start;
    const int64_t overdue = std::max<int64_t>(d_end - start, 0);
    d_resume = start + (overdue + packet_length - 1) / packet_length * packet_length;
    d_end = std::max(start, d_end);
    d_behind = 0;
    if (overdue > 0 && late_queue)
        fall_behind(overdue);
}

void transmitter::fall_behind(int64_t samples)
{
    d_behind += samples;
    d_next_error = d_due;
    d_resume = never;
}

void transmitter::append(const sample* samples, int64_t count, const present& air)
{
    if (count > 0 && d_due >= d_resume && d_due < air.now) {
        report(event::underflow, d_due);
        if (late_queue)
            fall_behind(air.now - d_due);
        else
            d_due = air.now;
        d_running = false;
    }
    while (count > 0) {
        strike(air);
        const bool late = d_due < d_resume;
        const int64_t stop = std::min(next_fault(air.origin), late ? d_resume : never);
        const int64_t part = stop == never ? count : std::min(count, stop - d_due);
        if (late)
            drop(part);
        else
            queue(samples, part, air);
        samples += part;
        count -= part;
        d_due += part;
        d_end = std::max(d_end, d_due + d_behind);
    }
    release_errors(late_queue ? d_end - late_queue : never);
}

/// A fault between two bursts strikes the first sample of the second.
void transmitter::strike(const present& air)
{
    while (next_fault(air.origin) <= d_due) {
        const int64_t from = d_struck + 1 - air.origin, to = d_due - air.origin;
        d_struck = d_due;
        if (faults.underflow.first_from(from) <= to) {
            report(event::underflow, d_due);
            if (late_queue)
                fall_behind(faults.slip);
            else
                d_due += faults.slip;
            d_running = false;
        }
        if (faults.late.first_from(from) <= to) {
            d_next_error = d_due;
            if (late_queue)
                fall_behind(faults.stall);
            else
                d_resume = std::max(d_resume, d_due + faults.stall);
        }
    }
}

int64_t transmitter::next_fault(int64_t origin) const
{
    const int64_t from = d_struck + 1 - origin;
    const int64_t next =
        std::min(faults.late.first_from(from), faults.underflow.first_from(from));
    return next == never ? never : next + origin;
}

void transmitter::drop(int64_t count)
{
    d_running = false;
    for (; d_next_error < d_due + count; d_next_error += packet_length)
        report(event::time_error, std::max(d_next_error + d_behind, d_end));
}

/// The air turns every sample as if the mixer had run since the receiver's start, so a
/// restart is a turn back by as much.
void transmitter::queue(const sample* samples, int64_t count, const present& air)
{
    if (!d_running && mixer_restarts) {
        const double seconds = (d_due - air.origin) / air.rate;
        d_mixer_phase = sample(turned(-std::fmod(rf->shift.latest() * seconds, 1.0)));
    }
    d_running = true;
    auto& kept =
        d_packets.emplace_back(packet{ d_due, std::vector<sample>(count) }).samples;
    std::transform(samples, samples + count, kept.begin(), clip);
    if (mixer_restarts)
        for (sample& value : kept)
            value = times(value, d_mixer_phase);
    d_queued += count;
}

void transmitter::close()
{
    if (d_in_burst && (d_running || d_due > d_resume))
        report(event::burst_ack, d_end);
    release_errors(never);
    d_in_burst = false;
}

void transmitter::report(event::kind_t kind, int64_t moment)
{
    auto& events = kind == event::burst_ack ? acknowledgements : d_pending_errors;
    if (events.size() == most_events)
        events.pop_front();
    events.push_back({ kind, moment });
}

void transmitter::release_errors(int64_t until)
{
    for (; !d_pending_errors.empty() && d_pending_errors.front().moment <= until;
         d_pending_errors.pop_front())
        errors.push_back(d_pending_errors.front());
    while (errors.size() > most_events)
        errors.pop_front();
}

void transmitter::forget_before(int64_t moment)
{
    for (; !d_packets.empty() && d_packets.front().end() <= moment; d_packets.pop_front())
        d_queued -= static_cast<int64_t>(d_packets.front().samples.size());
}

bool transmitter::gather(int64_t from, sample* window, int64_t count) const
{
    bool any = false;
    for (const packet& queued : d_packets) {
        if (queued.start >= from + count)
            break;
        const int64_t first = std::max(from, queued.start);
        const int64_t last = std::min(from + count, queued.end());
        if (first >= last)
            continue;
        std::copy_n(&queued.samples[first - queued.start], last - first,
                    window + (first - from));
        any = true;
    }
    return any;
}

void transmitter::design(double delay, const frontend& receiver)
{
    if (std::exchange(d_path_delay, delay) != delay)
        d_path = d_flaws.path(delay, delay_reach);
    const std::array<double, 6> wanted{
        rf->shift.value(),        rf->clock,
        double(rf->divisor),      receiver.clock,
        double(receiver.divisor), receiver.shift.value()
    };
    if (d_designed == wanted)
        return;
    d_designed = wanted;
    d_filters = filters(*rf, receiver);
}

void transmitter::radiate(const arrival& part, const frontend& receiver, sample* sum)
{
    const double lead = std::round(part.lead / lead_step) * lead_step;
    const auto whole_lead = static_cast<int64_t>(std::ceil(lead));
    design(part.delay + (whole_lead - lead), receiver);
    const size_t into_path = part.count + d_path.size() - 1;
    d_window.assign(into_path + d_filters.size() - 1, 0);
    const int64_t from = part.first + whole_lead - d_path.longest() - d_filters.longest();
    if (!gather(from, d_window.data(), d_window.size()) && !d_flaws.leaks())
        return;
    d_flaws.distort(d_window.data(), d_window.size());
    if (!d_filters.is_shift()) {
        d_filtered.resize(into_path);
        d_filters.apply(d_window.data(), into_path, d_filtered.data());
        std::swap(d_window, d_filtered);
    }
    block received{};
    d_path.apply(d_window.data(), part.count, received.data());
    d_flaws.carrier().turn(received.data(), part.count, part.number);
    d_flaws.fading().apply(received.data(), part.count, part.number);
    mix(received, part.gain, part.turns, part.step);
    for (int n = 0; n < part.count; n++)
        sum[n] += received[n];
}

} // namespace gr::paffma::virtual_usrp
