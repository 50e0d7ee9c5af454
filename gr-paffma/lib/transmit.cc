// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/code/encoder.h"
#include "lib/frame_block.h"
#include "lib/ports.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/paffma/transmit.h>

namespace gr::paffma {

namespace {

//! Where a stage finds its users: in turn on one stream, or each on a port.
enum class feed { in_turn, own_port };

template <typename Interface, typename In, typename Out>
class stage : public Interface, public frame_block
{
public:
    using kernel = void (*)(const code&, int user, const In*, Out*);

    stage(
        const char* name, code::sptr code, std::vector<int> users, feed from, kernel run)
        : gr::block(name,
                    ports<In>(from == feed::in_turn ? 1 : users.size()),
                    ports<Out>(users.size())),
          frame_block({ from == feed::in_turn ? users.size() * code->bits()
                                              : size_t(code->length()),
                        size_t(code->length()), size_t(code->users()) }),
          d_code(std::move(code)),
          d_users(std::move(users)),
          d_feed(from),
          d_kernel(run)
    {
    }

private:
    void process(const frame_header& header) override
    {
        emit(header);
        for (size_t slot = 0; slot < d_users.size(); slot++) {
            const In* in = d_feed == feed::in_turn ? input<In>() + slot * d_code->bits()
                                                   : input<In>(slot);
            d_kernel(*d_code, d_users[slot], in, output<Out>(slot));
        }
    }

    const code::sptr d_code;
    const std::vector<int> d_users;
    const feed d_feed;
    const kernel d_kernel;
};

template <typename Interface, typename In, typename Out>
std::shared_ptr<Interface>
make_stage(const char* name,
           const code::sptr& code,
           const user_list& users,
           feed from,
           void (*kernel)(const paffma::code&, int, const In*, Out*))
{
    return gnuradio::make_block_sptr<stage<Interface, In, Out>>(
        name, code, chosen_users(*code, users), from, kernel);
}

void adjust(const code& code, int, const cfloat* in, cfloat* out)
{
    power_adjust(code, in, out);
}

class modulator_impl : public modulator, public frame_block
{
public:
    modulator_impl(code::sptr code, std::vector<int> users)
        : gr::block("modulator", ports<uint8_t>(), ports<cfloat>(users.size())),
          frame_block({ users.size() * code->bits(), size_t(code->length()),
                        size_t(code->users()) }),
          d_code(std::move(code)),
          d_users(std::move(users))
    {
    }

private:
    // Most of a user's frame is silence. In a ring of whole frames it is still in place
    // from the last lap, and need not be written again.
    bool silence_in_place(size_t port)
    {
        gr::buffer& ring = *detail()->output(port);
        return ring.get_mapping_type() == gr::buffer_mapping_type::double_mapped &&
               ring.bufsize() % d_code->length() == 0 &&
               ring.nitems_written() >= ring.bufsize();
    }

    void process(const frame_header& header) override
    {
        const code& code = *d_code;
        const bool in_ring = room() >= size_t(code.length());
        emit(header);
        for (size_t slot = 0; slot < d_users.size(); slot++) {
            cfloat* symbols = output<cfloat>(slot);
            if (in_ring && silence_in_place(slot)) {
                clear(symbols + d_users[slot] * code.bits(), code.bits());
                clear(symbols + code.eps(), code.parities());
            } else {
                clear(symbols, code.length());
            }
            add_signal(code, d_users[slot], input<uint8_t>() + slot * code.bits(), 1,
                       symbols);
        }
    }

    static void clear(cfloat* symbols, int count)
    {
        std::fill_n(reinterpret_cast<float*>(symbols), 2 * count, 0.0f);
    }

    const code::sptr d_code;
    const std::vector<int> d_users;
};

} // namespace

ep_encoder::sptr ep_encoder::make(code::sptr code, const user_list& users)
{
    return make_stage<ep_encoder>("ep_encoder", code, users, feed::in_turn, ep_encode);
}

f2c_mapper::sptr f2c_mapper::make(code::sptr code, const user_list& users)
{
    return make_stage<f2c_mapper>("f2c_mapper", code, users, feed::own_port, f2c_map);
}

power_adjuster::sptr power_adjuster::make(code::sptr code, const user_list& users)
{
    return make_stage<power_adjuster>("power_adjust", code, users, feed::own_port,
                                      adjust);
}

modulator::sptr modulator::make(code::sptr code, const user_list& users)
{
    return gnuradio::make_block_sptr<modulator_impl>(code, chosen_users(*code, users));
}

} // namespace gr::paffma
