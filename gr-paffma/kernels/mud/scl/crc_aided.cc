// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/scl/crc_aided.h"

namespace gr::paffma {

crc_aided_decoder::crc_aided_decoder(const code& code, int list_size)
    : d_code(code),
      d_list_size(list_size),
      d_list(make_list(code, list_size)),
      d_natural_order(code.code_bits()),
      d_word(scl_list::zeros(code.code_bits()))
{
}

bool crc_aided_decoder::decode(const float* llrs, uint8_t* bits)
{
    to_natural_order(d_code, llrs, d_natural_order.data());
    int size = 0, path = 0;
    do {
        size = next_list_size(size, d_list_size);
        d_list.decode(d_natural_order.data(), size);
        path = d_list.best();
    } while (size < d_list_size && !(d_list.passes(path) && d_list.is_final(path)));
    d_list.codeword(path, d_word);
    scl_list::gather(d_word, d_code.index_set().data(), d_code.payload_bits(), bits);
    return d_list.passes(path);
}

} // namespace gr::paffma
