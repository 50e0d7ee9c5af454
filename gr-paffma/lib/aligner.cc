// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/aligner.h"

#include "kernels/base/require.h"
#include "lib/ports.h"
#include "lib/tags.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/paffma/burst_synchronizer.h>

#include <mutex>

namespace gr::paffma {

namespace {

const pmt::pmt_t feedback_port = pmt::intern("feedback");

//! Throws what PMT throws for a value of the wrong type.
burst_feedback feedback_in(const pmt::pmt_t& message)
{
    static const pmt::pmt_t gains = pmt::intern("gains"), delay = pmt::intern("delay"),
                            frequencies = pmt::intern("frequencies"),
                            latency = pmt::intern("latency"), peak = pmt::intern("peak"),
                            zero = pmt::from_double(0);
    const auto value = [&](const pmt::pmt_t& key,
                           const pmt::pmt_t& usual = pmt::PMT_NIL) {
        return pmt::dict_ref(message, key, usual);
    };
    burst_feedback feedback;
    feedback.frame = pmt::to_uint64(value(keys::frame));
    if (pmt::is_null(value(gains)))
        return feedback;
    feedback.gains = pmt::c32vector_elements(value(gains));
    feedback.delays = pmt::f32vector_elements(value(delay));
    if (!pmt::is_null(value(frequencies)))
        feedback.frequencies = pmt::f32vector_elements(value(frequencies));
    feedback.latency = pmt::to_double(value(latency, zero));
    feedback.clipped =
        pmt::to_double(value(peak, zero)) >= burst_synchronizer::full_scale;
    return feedback;
}

class aligner_impl final : public aligner, loop_output
{
public:
    aligner_impl(const burst_format::sptr& format,
                 std::vector<burst_framer::sptr> framers,
                 const std::vector<std::vector<int>>& users,
                 const loop_settings& settings)
        : gr::block("calibration",
                    gr::io_signature::make(0, 0, 0),
                    gr::io_signature::make(0, 0, 0)),
          d_framers(std::move(framers)),
          d_users(format->code().users()),
          d_rate(settings.clocks ? settings.clocks->sample_rate : 1),
          d_loop(format, users, settings, *this)
    {
        for (const auto& framer : d_framers)
            framer->pace(settings.lag);
        message_port_register_in(feedback_port);
        set_msg_handler(feedback_port,
                        [this](const pmt::pmt_t& feedback) { handle(feedback); });
    }

    void take_samples(std::optional<device_time> time,
                      const gr_complex* samples,
                      size_t count) override
    {
        const std::lock_guard lock(d_mutex);
        if (time && time->valid())
            d_time = std::llround(time->seconds_since(d_start) * d_rate);
        d_loop.take_samples(d_time, samples, count);
        d_time += count;
    }

    void set_start_time(device_time start_time) override
    {
        const std::lock_guard lock(d_mutex);
        d_start = start_time;
    }

    void take_feedback() override
    {
        while (const pmt::pmt_t message = delete_head_nowait(feedback_port))
            handle(message);
    }

    void watch(burst_joiner& joiner, std::vector<size_t> radios) override
    {
        // The handler shares this block's ownership, as the joiner may outlive it.
        joiner.on_fault([this, self = shared_from_this(),
                         radios = std::move(radios)](device_time time, double samples) {
            const std::lock_guard lock(d_mutex);
            const double from = time.seconds_since(d_start) * d_rate;
            for (const size_t radio : radios)
                d_loop.note_fault(radio, from, from + samples);
        });
    }

    uint64_t set_level(uint64_t frame, double level) override
    {
        const std::lock_guard lock(d_mutex);
        return d_loop.set_level(frame, level);
    }

    void set_limit(uint64_t limit) override
    {
        const std::lock_guard lock(d_mutex);
        d_loop.set_limit(limit);
    }

    void recentre(size_t radio, double delay) override
    {
        const std::lock_guard lock(d_mutex);
        d_loop.recentre(radio, delay);
    }

    channel_tracker channels() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_loop.channels();
    }

    std::vector<clock_status> clocks() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_loop.clocks();
    }

private:
    void handle(const pmt::pmt_t& message)
    {
        const std::lock_guard lock(d_mutex);
        try {
            d_loop.update(feedback_in(message));
        } catch (const std::logic_error& error) {
            d_logger->warn("Dropped a message that is not a synchronizer's feedback: {}",
                           error.what());
        }
    }

    void steer(size_t radio, uint64_t frame, const burst_steering& steering) override
    {
        d_framers[radio]->steer(frame, steering);
    }

    void correct(size_t radio, uint64_t frame, const radio_channel& by) override
    {
        d_framers[radio]->set_correction(frame, std::vector(d_users, gr_complex(by.gain)),
                                         std::vector(d_users, by.delay));
    }

    void release(uint64_t frame) override
    {
        for (const auto& framer : d_framers)
            framer->release(frame);
    }

    const std::vector<burst_framer::sptr> d_framers;
    const size_t d_users;
    const double d_rate;
    mutable std::mutex d_mutex;
    alignment_loop d_loop;
    device_time d_start;
    int64_t d_time = 0; // of the next sample, since frame 0
};

class aligner_tap_impl final : public aligner_tap
{
public:
    explicit aligner_tap_impl(aligner::sptr loop)
        : gr::block("aligner_tap", ports<gr_complex>(), gr::io_signature::make(0, 0, 0)),
          d_loop(std::move(loop))
    {
    }

    int general_work(int,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star&) override
    {
        const uint64_t first = nitems_read(0);
        uint64_t end = first + available[0];
        std::optional<device_time> time;
        get_tags_in_range(d_tags, 0, first, end, keys::rx_time);
        for (const gr::tag_t& tag : d_tags) {
            if (tag.offset > first)
                end = std::min(end, tag.offset);
            else
                time = time_in_tag(tag.value);
        }
        d_loop->take_samples(time, static_cast<const gr_complex*>(inputs[0]),
                             end - first);
        consume_each(end - first);
        return 0;
    }

private:
    const aligner::sptr d_loop;
    std::vector<gr::tag_t> d_tags;
};

} // namespace

std::shared_ptr<aligner_tap> aligner_tap::make(aligner::sptr loop)
{
    require(loop != nullptr, "a tap needs a loop");
    return gnuradio::make_block_sptr<aligner_tap_impl>(std::move(loop));
}

aligner::sptr aligner::make(std::shared_ptr<burst_format> format,
                            std::vector<burst_framer::sptr> framers,
                            const std::vector<std::vector<int>>& users,
                            const loop_settings& settings)
{
    require(format != nullptr && !framers.empty() && framers.size() == users.size(),
            "a loop needs a burst format, and framers with their users");
    return gnuradio::make_block_sptr<aligner_impl>(format, std::move(framers), users,
                                                   settings);
}

} // namespace gr::paffma
