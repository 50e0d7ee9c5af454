// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/paffma/burst_framer.h>

#include "kernels/base/require.h"
#include "kernels/burst/format/modulator.h"
#include "kernels/sync/probe.h"
#include "lib/frame_block.h"
#include "lib/frame_pace.h"
#include "lib/ports.h"

#include <condition_variable>
#include <map>
#include <utility>

namespace gr::paffma {

namespace {

using clock = std::chrono::steady_clock;

// A source of PDUs may be so far ahead of the framer: enough to ride out the scheduler.
constexpr double source_lead_seconds = 0.02, least_source_lead = 4;
// Idle frames follow the host's clock, sped up beyond any radio's. The radio's buffers
// then slowly fill and set the pace, where a slow clock would end in late bursts.
constexpr double host_clock_margin = 1 + 2e-4;

// Buffers ahead of a radio are latency, so they are short where the rate allows it.
size_t batch_frames(const burst_format& format, double sample_rate)
{
    constexpr double batch_seconds = 2e-3, least = 8, most = 16;
    const double frames = batch_seconds * sample_rate / format.period();
    return frames > least ? std::min(frames, most) : least;
}

device_time earlier(device_time time, double seconds)
{
    time.fraction -= seconds;
    if (time.fraction < 0) {
        require(time.seconds > 0,
                "start_time must leave room for the lead-in before it.");
        time = { .seconds = time.seconds - 1, .fraction = time.fraction + 1 };
    }
    return time;
}

int lead_in_samples(const burst_format& format, double sample_rate, double lead_in)
{
    require(lead_in >= 0 && lead_in <= 1, "lead_in must be from 0 to 1 second.");
    const double samples = std::round(lead_in * sample_rate);
    const int gap = format.period() - format.burst_samples();
    if (samples > gap)
        throw std::invalid_argument(fmt::format(
            "A lead-in of {:g} s takes {:.0f} samples, but only {} lie between two "
            "bursts. Raise the burst format's guard to {:.0f} symbols, at both ends of "
            "the link.",
            lead_in, samples, gap,
            format.guard() + std::ceil((samples - gap) / format.samples_per_symbol())));
    return samples;
}

//! Takes out the entries up to \p frame, and gives the latest of them.
template <typename T>
std::optional<T> take_due(std::map<uint64_t, T>& entries, uint64_t frame)
{
    const auto end = entries.upper_bound(frame);
    if (end == entries.begin())
        return {};
    std::optional<T> latest = std::move(std::prev(end)->second);
    entries.erase(entries.begin(), end);
    return latest;
}

class burst_framer_impl : public burst_framer, public frame_block, public frame_clock
{
public:
    burst_framer_impl(const burst_format::sptr& format,
                      const std::vector<int>& users,
                      double sample_rate,
                      port_layout layout,
                      double lead_in)
        : gr::block("burst_framer",
                    user_ports<gr_complex>(std::max<size_t>(users.size(), 1), layout),
                    ports<gr_complex>()),
          frame_block({ .in = size_t(format->code().length()),
                        .out = size_t(format->period()),
                        .users = size_t(format->code().users()),
                        .frames = batch_frames(*format, sample_rate) }),
          d_format(format),
          d_layout(layout),
          d_modulator(format, users, layout == port_layout::sum),
          d_probe(*format, users[0]),
          d_symbols(layout == port_layout::sum ? 1 : users.size()),
          d_taken(layout == port_layout::vector ? users.size() * format->code().length()
                                                : 0)
    {
        d_schedule.sample_rate = sample_rate;
        d_schedule.check();
        d_lead_in = lead_in_samples(*format, sample_rate, lead_in);
    }

    bool check_topology(int ninputs, int noutputs) override
    {
        d_frames_read = 0;
        return frame_block::check_topology(ninputs, noutputs);
    }

    void set_start_time(std::optional<device_time> start_time) override
    {
        const std::lock_guard lock(d_mutex);
        burst_schedule schedule = d_schedule;
        schedule.start = start_time;
        schedule.check();
        if (start_time) // the schedule is that of the lead-ins
            schedule.start = earlier(*start_time, d_lead_in / schedule.sample_rate);
        d_schedule = schedule;
        d_scheduled_at = clock::now();
    }

    // The start time lay ahead when it was set. So a frame that is made as long after
    // that as it is sent after the start is in time.
    std::optional<frame_demand> demand() override
    {
        const std::lock_guard lock(d_mutex);
        if (!d_schedule.start)
            return std::nullopt;
        const double rate = d_schedule.sample_rate / d_format->period();
        const std::chrono::duration<double> elapsed = clock::now() - d_scheduled_at;
        const uint64_t lead = std::max(least_source_lead, source_lead_seconds * rate);
        return frame_demand{ .first_payload = d_first_payload,
                             .due =
                                 uint64_t(elapsed.count() * host_clock_margin * rate) + 1,
                             .limit = d_frames_read + lead };
    }

    void set_correction(uint64_t frame,
                        const std::vector<gr_complex>& gains,
                        const std::vector<double>& delays) override
    {
        const std::lock_guard lock(d_mutex);
        d_modulator.check({ gains, delays });
        d_corrections[frame] = { gains, delays };
    }

    void steer(uint64_t frame, const burst_steering& steering) override
    {
        require(std::abs(steering.delay) < 1e15 &&
                    std::isfinite(steering.frequency + steering.slope),
                "a burst's delay and frequency must be finite");
        const std::lock_guard lock(d_mutex);
        d_steerings[frame] = steering;
    }

    void release(uint64_t frame) override
    {
        const std::lock_guard lock(d_mutex);
        d_released = std::max(d_released, frame);
        d_changed.notify_one();
    }

    void pace(uint64_t lag) override { set(d_lag, lag); }
    void hold(bool held) override { set(d_held, held); }
    void end_at(uint64_t frame) override { set(d_end, frame); }
    void set_first_payload(uint64_t frame) override { set(d_first_payload, frame); }
    uint64_t bursts() const override { return d_bursts; }

private:
    template <typename T>
    void set(T& gate, T value)
    {
        const std::lock_guard lock(d_mutex);
        gate = value;
        d_changed.notify_one();
    }

    void rewind() override
    {
        d_waiting.reset();
        d_fresh = true;
        if (!resumed())
            d_bursts = 0;
    }

    bool busy() override { return d_waiting.has_value(); }

    void advance() override
    {
        // What has been made must go out before any wait.
        for (auto wait = std::chrono::milliseconds(10); has_room(); wait = {}) {
            if (!d_waiting) {
                const frame_header* header = next_frame();
                if (!header)
                    return;
                d_waiting = header->frame;
            }
            const uint64_t frame = *d_waiting;
            std::unique_lock lock(d_mutex);
            if (std::exchange(d_fresh, false))
                begin_run(frame);
            const auto decided = [&] {
                return frame >= d_end || (!d_held && (!d_lag || frame < d_released));
            };
            if (!d_changed.wait_for(lock, wait, decided))
                return;
            d_waiting.reset();
            if (frame >= d_end && d_end != UINT64_MAX)
                return finish();
            if (frame < 2 * burst_schedule::max_frames)
                send(frame);
            else
                drop("a frame whose number is too large to have a time");
            skip(d_format->code().length());
            d_frames_read++;
        }
    }

    void begin_run(uint64_t frame)
    {
        if (d_lag && frame < d_following) { // a closed loop starts over with the numbers
            d_modulator.clear_correction();
            d_corrections.clear();
        }
        d_released = frame + d_lag;
        d_following = resumed() ? UINT64_MAX : 0;
    }

    void tag_time(const pmt::pmt_t& key, uint64_t frame, int64_t shift = 0)
    {
        const device_time time = d_schedule.after(frame, d_format->period(), shift);
        tag(key, pmt::make_tuple(pmt::from_uint64(time.seconds),
                                 pmt::from_double(time.fraction)));
    }

    void send(uint64_t frame)
    {
        if (const auto correction = take_due(d_corrections, frame))
            d_modulator.set_correction(*correction);
        d_steering = take_due(d_steerings, frame).value_or(d_steering);
        const int64_t shift = std::llround(d_steering.delay);
        const int burst = d_format->burst_samples(), period = d_format->period();
        const int lead_in = d_schedule.start ? d_lead_in : 0;
        emit(d_schedule.start ? lead_in + burst : period);
        if (d_schedule.start) {
            std::fill_n(output<gr_complex>(), lead_in, 0);
            tag_time(keys::tx_time, frame, shift);
            tag(keys::packet_len, pmt::from_long(lead_in + burst));
        } else {
            std::fill_n(output<gr_complex>() + burst, period - burst, 0);
            // Behind a channel model, only this tells a synchronizer of skipped frames.
            if (frame != d_following)
                tag_time(keys::rx_time, frame);
        }
        gr_complex* const samples = output<gr_complex>() + lead_in;
        fill(samples, d_steering.delay - shift);
        d_mixer.mix(samples, burst, frame * period + shift, d_steering.frequency);
        d_following = frame + 1;
        d_bursts++;
    }

    void fill(gr_complex* samples, double fraction)
    {
        if (d_steering.sends == burst_steering::content::burst) {
            for (size_t slot = 0; slot < d_symbols.size(); slot++)
                d_symbols[slot] = symbols_of(slot);
            return d_modulator.modulate(d_symbols.data(), samples, fraction,
                                        d_steering.slope);
        }
        std::fill_n(samples, d_format->burst_samples(), 0);
        if (d_steering.sends == burst_steering::content::probe)
            d_probe.add_to(samples, fraction);
    }

    const gr_complex* symbols_of(size_t slot)
    {
        if (d_layout != port_layout::vector)
            return input<gr_complex>(slot);
        const size_t length = d_format->code().length();
        gr_complex* symbols = &d_taken[slot * length];
        take_user(input<gr_complex>(), d_symbols.size(), slot, length, symbols);
        return symbols;
    }

    const burst_format::sptr d_format;
    const port_layout d_layout;
    int d_lead_in = 0; // samples
    burst_modulator d_modulator;
    const timing_probe d_probe;
    burst_steering d_steering;
    burst_mixer d_mixer;
    std::vector<const gr_complex*> d_symbols;
    std::vector<gr_complex> d_taken;   // a frame of vectors, user by user
    std::optional<uint64_t> d_waiting; // the frame that the gate holds back
    uint64_t d_following = 0;          // the frame after the latest one sent
    bool d_fresh = true;
    std::atomic<uint64_t> d_bursts{ 0 }, d_frames_read{ 0 };

    std::mutex d_mutex;
    std::condition_variable d_changed;
    burst_schedule d_schedule;
    clock::time_point d_scheduled_at;
    std::map<uint64_t, burst_correction> d_corrections;
    std::map<uint64_t, burst_steering> d_steerings;
    bool d_held = false;
    uint64_t d_lag = 0, d_released = 0, d_end = UINT64_MAX, d_first_payload = 0;
};

} // namespace

burst_framer::sptr burst_framer::make(std::shared_ptr<burst_format> format,
                                      const std::vector<int>& users,
                                      double sample_rate,
                                      std::optional<device_time> start_time,
                                      port_layout ports,
                                      double lead_in)
{
    require(format != nullptr, "a framer needs a burst format");
    const auto framer = gnuradio::make_block_sptr<burst_framer_impl>(
        format, users, sample_rate, ports, lead_in);
    framer->set_start_time(start_time);
    return framer;
}

} // namespace gr::paffma
