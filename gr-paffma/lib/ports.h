// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/paffma/link_block.h>

namespace gr::paffma {

template <typename Item>
gr::io_signature::sptr ports(size_t least, size_t most)
{
    return gr::io_signature::make(least, most, most ? sizeof(Item) : 0);
}

template <typename Item>
gr::io_signature::sptr ports(size_t count = 1)
{
    return ports<Item>(count, count);
}

//! The users that a `users` argument stands for. \throws std::invalid_argument
std::vector<int> chosen_users(const code& code, const user_list& users);

} // namespace gr::paffma
