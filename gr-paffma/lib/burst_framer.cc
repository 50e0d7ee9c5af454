// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/paffma/burst_framer.h>

#include "kernels/base/require.h"
#include "kernels/burst/modulator.h"
#include "lib/frame_block.h"
#include "lib/ports.h"

#include <condition_variable>
#include <map>
#include <utility>

namespace gr::paffma {

namespace {

const pmt::pmt_t tx_time = pmt::intern("tx_time"), rx_time = pmt::intern("rx_time");
const pmt::pmt_t packet_len = pmt::intern("packet_len");

class burst_framer_impl : public burst_framer, public frame_block
{
public:
    burst_framer_impl(const burst_format::sptr& format,
                      const std::vector<int>& users,
                      double sample_rate)
        : gr::block("burst_framer", ports<gr_complex>(users.size()), ports<gr_complex>()),
          frame_block({ size_t(format->code().length()), size_t(format->period()),
                        size_t(format->code().users()), 4 }),
          d_format(format),
          d_modulator(format, users),
          d_symbols(users.size())
    {
        d_schedule.sample_rate = sample_rate;
    }

    void set_start_time(std::optional<device_time> start_time) override
    {
        const std::lock_guard lock(d_mutex);
        burst_schedule schedule = d_schedule;
        schedule.start = start_time;
        schedule.check();
        d_schedule = schedule;
    }

    void set_correction(uint64_t frame,
                        const std::vector<gr_complex>& gains,
                        const std::vector<double>& delays) override
    {
        const std::lock_guard lock(d_mutex);
        d_modulator.check({ gains, delays });
        d_corrections[frame] = { gains, delays };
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

    void tag_time(const pmt::pmt_t& key, uint64_t frame)
    {
        const device_time time = d_schedule.after(frame, d_format->period());
        tag(key, pmt::make_tuple(pmt::from_uint64(time.seconds),
                                 pmt::from_double(time.fraction)));
    }

    void send(uint64_t frame)
    {
        for (auto next = d_corrections.begin();
             next != d_corrections.end() && next->first <= frame;) {
            d_modulator.set_correction(std::move(next->second));
            next = d_corrections.erase(next);
        }
        const int burst = d_format->burst_samples(), period = d_format->period();
        emit(d_schedule.start ? burst : period);
        if (d_schedule.start) {
            tag_time(tx_time, frame);
            tag(packet_len, pmt::from_long(burst));
        } else {
            std::fill_n(output<gr_complex>() + burst, period - burst, 0);
            // Behind a channel model, only this can tell a synchronizer that frames are
            // skipped.
            if (frame != d_following)
                tag_time(rx_time, frame);
        }
        for (size_t port = 0; port < inputs(); port++)
            d_symbols[port] = input<gr_complex>(port);
        d_modulator.modulate(d_symbols.data(), output<gr_complex>());
        d_following = frame + 1;
        d_bursts++;
    }

    const burst_format::sptr d_format;
    burst_modulator d_modulator;
    std::vector<const gr_complex*> d_symbols;
    std::optional<uint64_t>
        d_waiting;            // the frame at the input, which the gate holds back
    uint64_t d_following = 0; // the frame after the latest one sent
    bool d_fresh = true;
    std::atomic<uint64_t> d_bursts{ 0 };

    std::mutex d_mutex;
    std::condition_variable d_changed;
    burst_schedule d_schedule;
    std::map<uint64_t, burst_correction> d_corrections;
    bool d_held = false;
    uint64_t d_lag = 0, d_released = 0, d_end = UINT64_MAX;
};

} // namespace

burst_framer::sptr burst_framer::make(std::shared_ptr<burst_format> format,
                                      const std::vector<int>& users,
                                      double sample_rate,
                                      std::optional<device_time> start_time)
{
    require(format != nullptr, "a framer needs a burst format");
    const auto framer =
        gnuradio::make_block_sptr<burst_framer_impl>(format, users, sample_rate);
    framer->set_start_time(start_time);
    return framer;
}

} // namespace gr::paffma
