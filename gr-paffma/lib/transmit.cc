// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/require.h"
#include "kernels/code/encoder.h"
#include "lib/frame_block.h"
#include "lib/frame_pace.h"
#include "lib/ports.h"

#include <gnuradio/paffma/transmit.h>

namespace gr::paffma {

namespace {

//! One side of a stage.
struct side {
    size_t items;                     //!< of one user in a frame
    std::optional<port_layout> ports; //!< without it, users take turns on one stream

    size_t frame_items(size_t users) const { return ports ? items : users * items; }

    template <typename Item>
    gr::io_signature::sptr signature(size_t users) const
    {
        return ports ? user_ports<Item>(users, *ports) : paffma::ports<Item>();
    }
};

//! Runs a kernel on each user's part of each frame. For a sum, the kernel must add.
template <typename Interface, typename In, typename Out>
class stage : public Interface, public frame_block, public frame_progress
{
public:
    using kernel = void (*)(const code&, int user, const In*, Out*);

    stage(const char* name,
          code::sptr code,
          std::vector<int> users,
          side in,
          side out,
          kernel run)
        : gr::block(
              name, in.signature<In>(users.size()), out.signature<Out>(users.size())),
          frame_block({ .in = in.frame_items(users.size()),
                        .out = out.items,
                        .users = size_t(code->users()) }),
          d_code(std::move(code)),
          d_users(std::move(users)),
          d_in(in),
          d_out(out),
          d_kernel(run),
          d_taken(in.items),
          d_given(out.items)
    {
    }

    bool check_topology(int ninputs, int noutputs) override
    {
        made = 0;
        return frame_block::check_topology(ninputs, noutputs);
    }

private:
    const In* user_input(size_t slot)
    {
        if (!d_in.ports)
            return input<In>() + slot * d_in.items;
        if (d_in.ports == port_layout::each)
            return input<In>(slot);
        take_user(input<In>(), d_users.size(), slot, d_in.items, d_taken.data());
        return d_taken.data();
    }

    void process(const frame_header& header) override
    {
        emit(header);
        if (d_out.ports == port_layout::sum)
            std::fill_n(output<Out>(), d_out.items, Out());
        for (size_t slot = 0; slot < d_users.size(); slot++) {
            const bool vector = d_out.ports == port_layout::vector;
            Out* out = vector ? d_given.data()
                              : output<Out>(d_out.ports == port_layout::each ? slot : 0);
            d_kernel(*d_code, d_users[slot], user_input(slot), out);
            if (vector)
                put_user(out, d_users.size(), slot, d_out.items, output<Out>());
        }
        made++;
    }

    const code::sptr d_code;
    const std::vector<int> d_users;
    const side d_in, d_out;
    const kernel d_kernel;
    std::vector<In> d_taken; // one user's part of a frame of vectors
    std::vector<Out> d_given;
};

template <typename Interface, typename In, typename Out>
std::shared_ptr<Interface>
make_stage(const char* name,
           const code::sptr& code,
           const user_list& users,
           side in,
           side out,
           void (*kernel)(const paffma::code&, int, const In*, Out*))
{
    require(out.ports != port_layout::sum || std::is_same_v<Interface, modulator>,
            "A single stage keeps its users apart. Only the transmitter can sum them.");
    return gnuradio::make_block_sptr<stage<Interface, In, Out>>(
        name, code, chosen_users(*code, users), in, out, kernel);
}

side payloads(const code& code) { return { .items = size_t(code.bits()), .ports = {} }; }

side codewords(const code& code, port_layout ports)
{
    return { .items = size_t(code.code_bits()), .ports = ports };
}

side symbols(const code& code, port_layout ports)
{
    return { .items = size_t(code.length()), .ports = ports };
}

void adjust(const code& code, int, const cfloat* in, cfloat* out)
{
    power_adjust(code, in, out);
}

void add_user(const code& code, int user, const uint8_t* bits, cfloat* sum)
{
    add_signal(code, user, bits, 1, sum);
}

void send_user(const code& code, int user, const uint8_t* bits, cfloat* out)
{
    std::fill_n(reinterpret_cast<float*>(out), 2 * code.length(), 0.0f);
    add_user(code, user, bits, out);
}

} // namespace

ep_encoder::sptr
ep_encoder::make(code::sptr code, const user_list& users, port_layout ports)
{
    return make_stage<ep_encoder>("ep_encoder", code, users, payloads(*code),
                                  codewords(*code, ports), ep_encode);
}

f2c_mapper::sptr
f2c_mapper::make(code::sptr code, const user_list& users, port_layout ports)
{
    return make_stage<f2c_mapper>("f2c_mapper", code, users, codewords(*code, ports),
                                  symbols(*code, ports), f2c_map);
}

power_adjuster::sptr
power_adjuster::make(code::sptr code, const user_list& users, port_layout ports)
{
    return make_stage<power_adjuster>("power_adjust", code, users, symbols(*code, ports),
                                      symbols(*code, ports), adjust);
}

modulator::sptr
modulator::make(code::sptr code, const user_list& users, port_layout ports)
{
    return make_stage<modulator>("modulator", code, users, payloads(*code),
                                 symbols(*code, ports),
                                 ports == port_layout::sum ? add_user : send_user);
}

} // namespace gr::paffma
