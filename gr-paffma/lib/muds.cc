// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/require.h"
#include "kernels/mud/activity.h"
#include "kernels/mud/shortcut.h"
#include "lib/decoder_pool.h"
#include "lib/fit_monitor.h"
#include "lib/outlet.h"
#include "lib/packet_outlet.h"
#include "lib/ports.h"
#include "lib/receive_base.h"

#include <algorithm>

namespace gr::paffma {

namespace {

// The residual of one frame in so many costs about 2% of the time: of a MUD alone on a
// strong signal, and of a live one with its synchronizer, whose pictures should be fresh.
constexpr int usual_weight = 128, live_weight = 16;

int thread_count(int asked)
{
    if (asked < 0 || asked > max_threads)
        throw std::invalid_argument(fmt::format(
            "threads must be from 1 to {}, or 0 for automatic.", max_threads));
    return asked ? asked : std::clamp<int>(std::thread::hardware_concurrency(), 1, 8);
}

mud_options options_of(decoder_kind kind, const mud_settings& settings)
{
    mud_options options;
    options.list_size =
        settings.list_size.value_or(default_list_size(kind, settings.early_exit));
    options.early_exit = settings.early_exit;
    options.assess = false;
    return options;
}

mud_options scl_options(const mud_settings& settings, const std::string& select)
{
    require(select == "distance" || select == "crc",
            "select must be 'distance' or 'crc'.");
    mud_options options = options_of(decoder_kind::scl, settings);
    options.select = select == "crc" ? list_pick::crc : list_pick::distance;
    return options;
}

pmt::pmt_t packed(const uint8_t* bits, int count)
{
    const pmt::pmt_t vector = pmt::make_u8vector((count + 7) / 8, 0);
    size_t size;
    uint8_t* bytes = pmt::u8vector_writable_elements(vector, size);
    for (int k = 0; k < count; k++)
        bytes[k / 8] |= bits[k] << (7 - k % 8);
    return vector;
}

//! Feeds frames to a pool of decoders, and gives out their bits and PDUs.
class mud_base : virtual public mud_block, public receive_base
{
public:
    bool start() override
    {
        d_pdus.start();
        d_packets.start();
        // Only PDUs carry reliabilities, so nobody else pays for them.
        if (std::exchange(d_options.assess, d_pdus.connected()) != d_pdus.connected())
            make_decoders();
        receive_base::start();
        d_pool.start(d_decoders);
        return true;
    }

    bool stop() override
    {
        d_pool.stop();
        return true;
    }

    mud_counts counts() const override
    {
        return { d_frames, d_unfit, d_cut_short, d_misaligned };
    }

    std::vector<packet_counts> packets() const override { return d_packets.counts(); }

    residual_log residual() const override
    {
        const std::lock_guard lock(d_residual_mutex);
        return d_residual;
    }

    void restart_residual(uint64_t first_frame) override
    {
        const std::lock_guard lock(d_residual_mutex);
        d_residual = residual_log(d_code, d_most_weight, first_frame);
    }

protected:
    mud_base(decoder_kind kind,
             const code::sptr& code,
             const mud_settings& settings,
             const mud_options& options,
             bool takes_llrs = false)
        : receive_base(code,
                       takes_llrs ? code->code_bits() : code->length(),
                       code->payload_bits(),
                       settings.n0,
                       settings.gains),
          d_kind(kind),
          d_takes_llrs(takes_llrs),
          d_activity(settings.activity),
          d_options(options),
          d_decoders(thread_count(settings.threads)),
          d_pool(*code, d_decoders.size(), options.list_size, settings.live),
          d_pdus(*this, "pdus"),
          d_packets(*this, *code),
          d_monitor(kind, code),
          d_most_weight(settings.live ? live_weight : usual_weight),
          d_residual(code, d_most_weight)
    {
        require(
            !d_activity || !takes_llrs,
            "C2F's LLRs already assume who sent, so this block cannot take an activity. "
            "Use the joint MUD, or the receiver block with any decoder.");
        make_decoders();
    }

private:
    void make_decoders()
    {
        for (auto& decoder : d_decoders) {
            decoder.reset();
            decoder =
                d_activity
                    ? with_activity_detection(make_decoder(d_kind, d_code, d_options),
                                              d_code, *d_activity)
                    : make_search(d_kind, d_code, d_options);
        }
        d_shortcut.emplace(d_kind, d_code, d_options);
    }

    bool busy() override
    {
        return !d_pool.empty() || d_pdus.unread() || d_packets.unread();
    }
    bool readers_behind() { return d_pdus.full() || d_packets.full(); }

    void advance() override
    {
        const bool gave = give();
        const bool took = take();
        if (give() || gave || took || !busy())
            return;
        if (d_pool.empty() || readers_behind())
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        else
            d_pool.wait();
    }

    bool take()
    {
        for (bool took = false;; took = true) {
            decoder_pool::job* job = d_pool.vacancy();
            const frame_header* header = job ? next_frame() : nullptr;
            if (!header)
                return took;
            job->header = *header;
            complete(job->header);
            if (d_kind == decoder_kind::scl)
                check_alignment(job->header, "SCL cannot decode them");
            d_pool.submit(decide_or_load(*job));
            skip_frame();
        }
    }

    // The shortcut takes less time than handing a frame to another thread would.
    bool decide_or_load(decoder_pool::job& job)
    {
        received frame = as_received(job.header);
        if (inputs() > size_t(d_takes_llrs))
            frame.symbols = input<cfloat>(inputs() - 1);
        if (d_takes_llrs)
            frame.llrs = input<float>();
        job.weight = frame.symbols ? residual_weight(job.header.frame) : 0;
        const bool decided = !d_activity && d_shortcut->decide(frame, job.result);
        if (decided && job.result.fits && !job.weight)
            return true;
        job.symbols.assign(frame.symbols,
                           frame.symbols + (frame.symbols ? d_code->length() : 0));
        job.llrs.assign(frame.llrs, frame.llrs + (frame.llrs ? d_code->code_bits() : 0));
        return decided;
    }

    int residual_weight(uint64_t frame)
    {
        const std::lock_guard lock(d_residual_mutex);
        return d_residual.next_weight(frame);
    }

    void examine(const decoder_pool::job& job)
    {
        received frame = as_received(job.header);
        frame.symbols = job.symbols.empty() ? nullptr : job.symbols.data();
        warn(d_monitor.note(frame, job.result));
        if (!job.weight)
            return;
        const std::lock_guard lock(d_residual_mutex);
        d_residual.add(job.header.frame, job.weight, frame, job.result);
    }

    bool give()
    {
        for (bool gave = false;; gave = true) {
            decoder_pool::job* job = d_pool.oldest();
            if (!job || !has_room() || readers_behind())
                return gave;
            count(job->header, job->result);
            if (d_activity)
                mark_absent(job->header, job->result);
            examine(*job);
            // These two are about symbols, and mean nothing on the bits.
            job->header.noise.clear();
            job->header.taps.values.clear();
            emit(job->header);
            if (outputs())
                std::copy(job->result.bits.begin(), job->result.bits.end(),
                          output<uint8_t>());
            if (d_pdus.connected())
                publish(job->header, job->result);
            d_packets.take(job->header.frame, job->result.bits.data());
            d_pool.release();
        }
    }

    static void mark_absent(frame_tags& tags, const decision& result)
    {
        tags.gains.resize(result.present.size(), 1);
        for (size_t j = 0; j < tags.gains.size(); j++)
            tags.gains[j] *= result.present[j];
    }

    void count(const frame_tags& tags, const decision& result)
    {
        d_frames++;
        d_unfit += !result.fits;
        if (result.cut_short && d_cut_short++ == 0)
            d_logger->warn(
                "The decoder cannot keep up, so lists are cut short from frame "
                "{:d} on, as far as needed. That costs errors: for the full "
                "effort, lower the rate, or record and decode afterwards.",
                tags.frame);
    }

    void flush() override
    {
        warn(d_monitor.finish());
        d_packets.end();
    }

    void warn(const std::optional<std::string>& warning)
    {
        if (warning)
            d_logger->warn("{:s}", *warning);
    }

    void publish(const frame_tags& tags, const decision& result)
    {
        static const pmt::pmt_t fits = pmt::intern("fits"), gain = pmt::intern("gain"),
                                absent = pmt::intern("absent"),
                                reliability = pmt::intern("reliability");
        pmt::pmt_t shared = pmt::make_dict();
        shared = pmt::dict_add(shared, keys::n0, pmt::from_double(*tags.n0));
        shared = pmt::dict_add(shared, fits, pmt::from_bool(result.fits));
        shared = pmt::dict_add(shared, keys::frame, pmt::from_uint64(tags.frame));

        for (int j = 0, bits = d_code->bits(); j < d_code->users(); j++) {
            const cfloat g = tags.gains.empty() ? 1 : tags.gains[j];
            pmt::pmt_t meta = pmt::dict_add(shared, gain, pmt::from_complex(g));
            meta = pmt::dict_add(meta, absent, pmt::from_bool(g == cfloat(0)));
            meta =
                pmt::dict_add(meta, reliability, pmt::from_double(result.reliability[j]));
            meta = pmt::dict_add(meta, keys::user, pmt::from_long(j));
            d_pdus.publish(pmt::cons(meta, packed(&result.bits[j * bits], bits)));
        }
    }

    const decoder_kind d_kind;
    const bool d_takes_llrs; //!< on the first input, ahead of any symbols
    const std::optional<double> d_activity;
    mud_options d_options;
    std::vector<std::unique_ptr<mud>> d_decoders;
    std::optional<shortcut> d_shortcut;
    decoder_pool d_pool;
    outlet d_pdus;
    packet_outlet d_packets;
    fit_monitor d_monitor;
    const int d_most_weight;
    mutable std::mutex d_residual_mutex;
    residual_log d_residual;
    std::atomic<uint64_t> d_frames{ 0 }, d_unfit{ 0 }, d_cut_short{ 0 };
};

template <typename Interface>
class symbol_mud : public Interface, public mud_base
{
public:
    symbol_mud(const char* name,
               decoder_kind kind,
               const code::sptr& code,
               const mud_settings& settings,
               const mud_options& options)
        : gr::block(name, ports<cfloat>(), ports<uint8_t>(0, 1)),
          mud_base(kind, code, settings, options)
    {
    }
};

class scl_mud_impl : public scl_mud, public mud_base
{
public:
    scl_mud_impl(const code::sptr& code,
                 const mud_settings& settings,
                 const mud_options& options,
                 bool takes_llrs)
        : gr::block("scl_mud", signature(options, takes_llrs), ports<uint8_t>(0, 1)),
          mud_base(decoder_kind::scl, code, settings, options, takes_llrs)
    {
    }

    uint64_t misaligned_frames() const override { return d_misaligned; }

private:
    static gr::io_signature::sptr signature(const mud_options& options, bool takes_llrs)
    {
        if (!takes_llrs)
            return ports<cfloat>();
        return gr::io_signature::makev(options.select == list_pick::crc ? 1 : 2, 2,
                                       { sizeof(float), sizeof(cfloat) });
    }
};

} // namespace

scl_mud::sptr
scl_mud::make(code::sptr code, const mud_settings& settings, const std::string& select)
{
    return gnuradio::make_block_sptr<scl_mud_impl>(code, settings,
                                                   scl_options(settings, select), true);
}

scl_mud::sptr scl_mud::make_with_c2f(code::sptr code,
                                     const mud_settings& settings,
                                     const std::string& select)
{
    return gnuradio::make_block_sptr<scl_mud_impl>(code, settings,
                                                   scl_options(settings, select), false);
}

bmd_mud::sptr bmd_mud::make(code::sptr code, const mud_settings& settings, int norm)
{
    mud_options options = options_of(decoder_kind::bmd, settings);
    options.norm = norm;
    return gnuradio::make_block_sptr<symbol_mud<bmd_mud>>("bmd_mud", decoder_kind::bmd,
                                                          code, settings, options);
}

joint_mud::sptr joint_mud::make(code::sptr code, const mud_settings& settings)
{
    return gnuradio::make_block_sptr<symbol_mud<joint_mud>>(
        "joint_mud", decoder_kind::joint, code, settings,
        options_of(decoder_kind::joint, settings));
}

} // namespace gr::paffma
