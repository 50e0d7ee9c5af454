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
constexpr int longest_gap = 16;        // periods; the transmitter rests in a longer one
constexpr double batch_seconds = 4e-3; // what is queued here delays a retiming

size_t batch_of(const burst_format& format, double sample_rate)
{
    return std::clamp(batch_seconds * sample_rate / format.period(), 2.0, 64.0);
}

//! Times are in samples since the first burst of the run.
class burst_joiner_impl : public burst_joiner, public frame_block
{
public:
    burst_joiner_impl(const burst_format& format, int channels, double sample_rate)
        : gr::block(
              "burst_joiner", ports<gr_complex>(channels), ports<gr_complex>(channels)),
          frame_block({ /*in*/ size_t(format.burst_samples()),
                        /*out*/ size_t(format.period()), /*users*/ 0,
                        /*frames*/ batch_of(format, sample_rate) }),
          d_burst(format.burst_samples()),
          d_period(format.period()),
          d_lead_in(std::ceil(lead_in * sample_rate)),
          d_rate(sample_rate)
    {
        message_port_register_in(events_port);
        set_msg_handler(events_port, [this](const pmt::pmt_t& event) { notice(event); });
    }

    uint64_t stretches() const override { return d_stretches; }

private:
    void rewind() override
    {
        d_epoch.reset();
        d_on = false;
        d_overdue = -never;
        d_stretches = 0;
    }

    void advance() override
    {
        // The scheduler hands over messages before it looks for room, so one may be new.
        while (const pmt::pmt_t event = delete_head_nowait(events_port))
            notice(event);
        while (has_room() && available() >= size_t(d_burst)) {
            if (const auto time = burst_time())
                send(*time);
            else
                drop("a burst without a tx_time tag");
            skip(d_burst);
        }
    }

    void flush() override { end_stretch(); }

    std::optional<int64_t> burst_time()
    {
        input_tags(d_tags, 0, 1);
        for (const gr::tag_t& tag : d_tags) {
            if (tag.key != keys::tx_time)
                continue;
            const device_time time{ pmt::to_uint64(pmt::tuple_ref(tag.value, 0)),
                                    pmt::to_double(pmt::tuple_ref(tag.value, 1)) };
            if (!d_epoch) {
                d_epoch = time;
                d_next = -2 * d_lead_in;
            }
            return samples_at(time);
        }
        return {};
    }

    int64_t samples_at(device_time time) const
    {
        const long double seconds = int64_t(time.seconds - d_epoch->seconds);
        return std::llround((seconds + (time.fraction - d_epoch->fraction)) * d_rate);
    }

    void send(int64_t time)
    {
        if (time >= d_retime_at || time < d_next ||
            time > d_next + longest_gap * d_period)
            end_stretch();
        // The radio needs a pause to finish one stretch before the next is due.
        if (!d_on && time - d_lead_in < std::max(d_next + d_lead_in / 2, d_overdue))
            return;
        const int64_t zeros = d_on ? time - d_next : d_lead_in;
        emit(size_t(zeros + d_burst));
        for (size_t port = 0; port < outputs(); port++)
            std::copy_n(input<gr_complex>(port), d_burst,
                        std::fill_n(output<gr_complex>(port), zeros, 0));
        if (!d_on)
            begin_stretch(time - zeros);
        d_next = time + d_burst;
    }

    void begin_stretch(int64_t time)
    {
        const long double elapsed = d_epoch->fraction + time / (long double)d_rate;
        const int64_t whole = std::floor(elapsed);
        tag(keys::tx_time, pmt::make_tuple(pmt::from_uint64(d_epoch->seconds + whole),
                                           pmt::from_double(elapsed - whole)));
        tag(keys::packet_len, pmt::from_long(LONG_MAX));
        d_on = true;
        d_began = time;
        // Where a long has 32 bits, a stretch cannot last for ever.
        d_retime_at = time + std::min<int64_t>(LONG_MAX / 2, never / 4);
        d_stretches++;
    }

    void end_stretch()
    {
        if (!std::exchange(d_on, false))
            return;
        emit(size_t(1));
        for (size_t port = 0; port < outputs(); port++)
            *output<gr_complex>(port) = 0;
        tag(keys::packet_len, pmt::from_long(1));
        d_next++;
    }

    void notice(const pmt::pmt_t& event)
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
        if (!d_on || time < d_began - 1) // news of a stretch that has ended
            return;
        // What the sink has not yet taken is beyond recall. Allowing for all of it puts
        // the end on the same burst in every run on virtual radios.
        const int64_t queued = detail()->output(0)->bufsize() + d_period;
        d_retime_at = std::min(d_retime_at, std::min(time, d_next) + queued);
    }

    const int64_t d_burst, d_period, d_lead_in;
    const double d_rate;
    std::vector<gr::tag_t> d_tags;
    std::optional<device_time> d_epoch;
    bool d_on = false;
    int64_t d_began = 0; // the stretch's first sample
    int64_t d_next = 0;  // the sample after the latest one sent
    int64_t d_retime_at = never;
    int64_t d_overdue = -never; // the radio's time at its latest error
    std::atomic<uint64_t> d_stretches{ 0 };
};

} // namespace

burst_joiner::sptr
burst_joiner::make(std::shared_ptr<burst_format> format, int channels, double sample_rate)
{
    require(format != nullptr && channels > 0 && sample_rate >= 1,
            "a joiner needs a burst format, a channel and a sample rate");
    return gnuradio::make_block_sptr<burst_joiner_impl>(*format, channels, sample_rate);
}

} // namespace gr::paffma
