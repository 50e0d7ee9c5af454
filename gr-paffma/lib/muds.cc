// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/require.h"
#include "lib/decoder_pool.h"
#include "lib/outlet.h"
#include "lib/ports.h"
#include "lib/receive_base.h"

#include <algorithm>
#include <cstring>

namespace gr::paffma {

namespace {

using mud_factory = std::unique_ptr<mud> (*)(code::sptr, const mud_options&);

int thread_count(int asked)
{
    require(asked >= 0 && asked <= 256,
            "threads must be from 1 to 256, or 0 for automatic.");
    return asked ? asked : std::clamp<int>(std::thread::hardware_concurrency(), 1, 8);
}

mud_options options_of(const mud_settings& settings, int default_list_size)
{
    mud_options options;
    options.list_size = settings.list_size.value_or(default_list_size);
    options.early_exit = settings.early_exit;
    options.assess = false;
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
class mud_block : public receive_base
{
public:
    bool start() override
    {
        d_pdus.start();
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

protected:
    mud_block(const code::sptr& code,
              const mud_settings& settings,
              mud_factory factory,
              const mud_options& options)
        : receive_base(code, code->payload_bits(), settings.n0, settings.gains),
          d_factory(factory),
          d_options(options),
          d_decoders(thread_count(settings.threads)),
          d_pool(*code, d_decoders.size()),
          d_pdus(*this, "pdus")
    {
        make_decoders();
    }

    //! Copies the frame at input() into a job.
    virtual void load(decoder_pool::job& job) { copy(job.symbols, 0); }

    template <typename T>
    void copy(std::vector<T>& items, size_t port) const
    {
        items.resize(d_code->length());
        std::memcpy(items.data(), input<T>(port), items.size() * sizeof(T));
    }

private:
    void make_decoders()
    {
        for (auto& decoder : d_decoders) {
            decoder.reset();
            decoder = d_factory(d_code, d_options);
        }
    }

    bool busy() override { return !d_pool.empty() || d_pdus.unread() > 0; }

    void advance() override
    {
        const bool gave = give();
        if (take() || gave || !busy())
            return;
        if (d_pool.empty() || d_pdus.full())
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
            load(*job);
            d_pool.submit();
            skip(d_code->length());
        }
    }

    bool give()
    {
        for (bool gave = false;; gave = true) {
            const decoder_pool::job* job = d_pool.oldest();
            if (!job || !has_room() || d_pdus.full())
                return gave;
            emit(job->header);
            if (outputs())
                std::copy(job->result.bits.begin(), job->result.bits.end(),
                          output<uint8_t>());
            if (d_pdus.connected())
                publish(job->header, job->result);
            d_pool.release();
        }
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

    const mud_factory d_factory;
    mud_options d_options;
    std::vector<std::unique_ptr<mud>> d_decoders;
    decoder_pool d_pool;
    outlet d_pdus;
};

template <typename Interface>
class symbol_mud : public Interface, public mud_block
{
public:
    symbol_mud(const char* name,
               const code::sptr& code,
               const mud_settings& settings,
               mud_factory factory,
               const mud_options& options)
        : gr::block(name, ports<cfloat>(), ports<uint8_t>(0, 1)),
          mud_block(code, settings, factory, options)
    {
    }
};

class scl_mud_impl : public scl_mud, public mud_block
{
public:
    scl_mud_impl(const code::sptr& code,
                 const mud_settings& settings,
                 const mud_options& options)
        : gr::block("scl_mud",
                    gr::io_signature::makev(options.select == list_pick::crc ? 1 : 2,
                                            2,
                                            { sizeof(float), sizeof(cfloat) }),
                    ports<uint8_t>(0, 1)),
          mud_block(code, settings, make_scl, options)
    {
    }

    uint64_t misaligned_frames() const override { return d_misaligned; }

private:
    void load(decoder_pool::job& job) override
    {
        check_alignment(job.header, "SCL cannot decode them");
        copy(job.llrs, 0);
        if (inputs() == 2)
            copy(job.symbols, 1);
        else
            job.symbols.clear();
    }
};

constexpr int paper_list_size = mud_options().list_size;
constexpr int joint_list_cap = 1 << 20;

} // namespace

scl_mud::sptr
scl_mud::make(code::sptr code, const mud_settings& settings, const std::string& select)
{
    require(select == "distance" || select == "crc",
            "select must be 'distance' or 'crc'.");
    mud_options options = options_of(settings, paper_list_size);
    options.select = select == "crc" ? list_pick::crc : list_pick::distance;
    return gnuradio::make_block_sptr<scl_mud_impl>(code, settings, options);
}

bmd_mud::sptr bmd_mud::make(code::sptr code, const mud_settings& settings, int norm)
{
    mud_options options = options_of(settings, paper_list_size);
    options.norm = norm;
    return gnuradio::make_block_sptr<symbol_mud<bmd_mud>>("bmd_mud", code, settings,
                                                          make_bmd, options);
}

joint_mud::sptr joint_mud::make(code::sptr code, const mud_settings& settings)
{
    return gnuradio::make_block_sptr<symbol_mud<joint_mud>>(
        "joint_mud", code, settings, make_joint, options_of(settings, joint_list_cap));
}

} // namespace gr::paffma
