// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/burst_joiner.h"

#include "kernels/base/require.h"
#include "kernels/burst/format/format.h"
#include "kernels/burst/format/schedule.h"
#include "lib/frame_block.h"
#include "lib/ports.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>

#include <algorithm>
#include <climits>

namespace gr::paffma {

namespace {

const pmt::pmt_t events_port = pmt::intern("async_msgs");
const pmt::pmt_t event_code = pmt::intern("event_code");
const pmt::pmt_t time_spec = pmt::intern("time_spec");
const pmt::pmt_t burst_ack = pmt::intern("burst_ack");

constexpr int64_t never = INT64_MAX;
constexpr int longest_gap = 16;        // periods; a longer gap ends the segment
constexpr double batch_seconds = 4e-3; // what is queued here delays a retiming
constexpr double report_delay = 0.1;   // seconds for which gr-uhd may hold an event back

bool shorter(const std::vector<gr_complex>& a, const std::vector<gr_complex>& b)
{
    return a.size() < b.size();
}

size_t batch_of(const burst_format& format, double sample_rate)
{
    return std::clamp(batch_seconds * sample_rate / format.period(), 2.0, 64.0);
}

//! Times are in samples since the first burst of the run.
class burst_joiner_impl : public burst_joiner, public frame_block
{
public:
    burst_joiner_impl(const burst_format& format,
                      int channels,
                      double sample_rate,
                      int late_queue)
        : gr::block(
              "burst_joiner", ports<gr_complex>(channels), ports<gr_complex>(channels)),
          frame_block({ /*in*/ size_t(format.burst_samples()),
                        /*out*/ size_t(format.period()), /*users*/ 0,
                        /*frames*/ batch_of(format, sample_rate) }),
          d_burst(format.burst_samples()),
          d_period(format.period()),
          d_lead_in(std::ceil(lead_in * sample_rate)),
          d_drain(late_queue ? late_queue + report_delay * sample_rate : 0),
          d_rate(sample_rate),
          d_times(channels),
          d_ahead(channels)
    {
        message_port_register_in(events_port);
        set_msg_handler(events_port,
                        [this](const pmt::pmt_t& event) { handle_event(event); });
    }

    void on_fault(std::function<void(device_time, double)> handler) override
    {
        d_on_fault = std::move(handler);
    }

    uint64_t segments() const override { return d_segments; }

private:
    void rewind() override
    {
        d_epoch.reset();
        d_on = false;
        d_next = d_overdue = -never / 2;
        for (auto& ahead : d_ahead)
            ahead.clear();
        d_segments = 0;
    }

    void advance() override
    {
        // The scheduler hands over messages before it looks for room, so one may be new.
        while (const pmt::pmt_t event = delete_head_nowait(events_port))
            handle_event(event);
        while (has_room() && available() >= size_t(d_burst)) {
            if (read_times())
                send();
            else
                drop("a burst without a tx_time tag");
            skip(d_burst);
        }
    }

    void flush() override { end_segment(); }

    //! Fills d_times, and gives false if some channel's burst has no time.
    bool read_times()
    {
        for (size_t port = 0; port < inputs(); port++) {
            input_tags(d_tags, port, 1);
            const auto tag = std::find_if(d_tags.begin(), d_tags.end(), [](auto& one) {
                return one.key == keys::tx_time;
            });
            const auto time =
                tag == d_tags.end() ? std::nullopt : time_in_tag(tag->value);
            if (!time)
                return false;
            d_epoch = d_epoch.value_or(*time);
            d_times[port] = samples_at(*time);
        }
        return true;
    }

    int64_t samples_at(device_time time) const
    {
        return std::llround(time.seconds_since(*d_epoch) * d_rate);
    }

    void send()
    {
        const int64_t time = *std::min_element(d_times.begin(), d_times.end());
        if (time >= d_retime_at || time > d_next + longest_gap * d_period)
            end_segment();
        if (!d_on)
            begin_segment(time);
        for (size_t port = 0; port < inputs(); port++) {
            std::vector<gr_complex>& ahead = d_ahead[port];
            if (const int64_t at = d_times[port] - d_next; at >= int64_t(ahead.size())) {
                ahead.resize(at);
                const gr_complex* burst = input<gr_complex>(port);
                ahead.insert(ahead.end(), burst, burst + d_burst);
            }
        }
        send_ahead(std::min_element(d_ahead.begin(), d_ahead.end(), shorter)->size());
    }

    //! Moves the stream on by \p count samples, with zeros where a channel has none.
    void send_ahead(size_t count)
    {
        if (count == 0)
            return;
        emit(count);
        for (size_t port = 0; port < outputs(); port++) {
            std::vector<gr_complex>& ahead = d_ahead[port];
            ahead.resize(std::max(ahead.size(), count));
            std::copy_n(ahead.begin(), count, output<gr_complex>(port));
            ahead.erase(ahead.begin(), ahead.begin() + count);
        }
        d_next += count;
    }

    //! It opens ahead of the burst at \p time, or of the first later one that can go out.
    void begin_segment(int64_t time)
    {
        time -= d_lead_in;
        // The radio needs a pause to finish one segment before the next is due.
        if (const int64_t soonest = std::max(d_next + d_lead_in / 2, d_overdue);
            time < soonest)
            time += (soonest - time + d_period - 1) / d_period * d_period;
        d_began = d_next = time;
        // The rest of the lead-in waits, since timing advance may bring a burst forward.
        send_ahead(d_lead_in / 2 + 1);
        const long double elapsed = d_epoch->fraction + time / (long double)d_rate;
        const int64_t whole = std::floor(elapsed);
        tag(keys::tx_time, pmt::make_tuple(pmt::from_uint64(d_epoch->seconds + whole),
                                           pmt::from_double(elapsed - whole)));
        tag(keys::packet_len, pmt::from_long(LONG_MAX));
        d_on = true;
        d_faulty = false;
        // Where a long has 32 bits, a segment cannot last for ever.
        d_retime_at = time + std::min<int64_t>(LONG_MAX / 2, never / 4);
        d_segments++;
    }

    void end_segment()
    {
        if (!std::exchange(d_on, false))
            return;
        send_ahead(std::max_element(d_ahead.begin(), d_ahead.end(), shorter)->size());
        send_ahead(1);
        tag(keys::packet_len, pmt::from_long(1));
    }

    void handle_event(const pmt::pmt_t& event)
    {
        const pmt::pmt_t body = pmt::cdr(event);
        const pmt::pmt_t codes = pmt::dict_ref(body, event_code, pmt::PMT_NIL);
        if (!d_epoch || pmt::equal(codes, pmt::list1(burst_ack)))
            return;
        const pmt::pmt_t stamp = pmt::dict_ref(body, time_spec, pmt::PMT_NIL);
        const int64_t time = pmt::is_pair(stamp)
                                 ? samples_at({ uint64_t(pmt::to_long(pmt::car(stamp))),
                                                pmt::to_double(pmt::cdr(stamp)) })
                                 : d_next;
        // A host that is far behind might never catch up by sending what is overdue.
        d_overdue = std::max(d_overdue, time);
        if (!d_on || time < d_began - 1) // The event is of a segment that has ended.
            return;
        // What the sink has not yet taken cannot be taken back. Allowing for all of it
        // puts the end on the same burst in every run on virtual radios.
        const int64_t queued = detail()->output(0)->bufsize() + d_period;
        d_retime_at = std::min(d_retime_at, std::min(time, d_next) + queued);
        if (std::exchange(d_faulty, true))
            return;
        if (d_drain)
            d_overdue = std::max(d_overdue, time + 2 * queued + d_drain);
        if (d_on_fault)
            d_on_fault({ d_epoch->seconds, d_epoch->fraction + time / d_rate },
                       std::max(d_retime_at, d_next) + d_period - time);
    }

    const int64_t d_burst, d_period, d_lead_in, d_drain;
    const double d_rate;
    std::function<void(device_time, double)> d_on_fault;
    std::vector<gr::tag_t> d_tags;
    std::vector<int64_t> d_times;                 // of each channel's burst
    std::vector<std::vector<gr_complex>> d_ahead; // each channel's samples from d_next on
    std::optional<device_time> d_epoch;
    bool d_on = false, d_faulty = false;
    int64_t d_began = 0; // the segment's first sample
    int64_t d_next = 0;  // the sample after the latest one sent
    int64_t d_retime_at = never;
    int64_t d_overdue = -never; // a segment that began earlier would be late
    std::atomic<uint64_t> d_segments{ 0 };
};

} // namespace

burst_joiner::sptr burst_joiner::make(std::shared_ptr<burst_format> format,
                                      int channels,
                                      double sample_rate,
                                      int late_queue)
{
    require(format != nullptr && channels > 0 && sample_rate >= 1 && late_queue >= 0,
            "a joiner needs a burst format, a channel and a sample rate");
    return gnuradio::make_block_sptr<burst_joiner_impl>(*format, channels, sample_rate,
                                                        late_queue);
}

} // namespace gr::paffma
