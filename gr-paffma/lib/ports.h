// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/paffma/link_block.h>
#include <gnuradio/paffma/port_layout.h>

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

//! The ports that carry so many users.
template <typename Item>
gr::io_signature::sptr user_ports(size_t users, port_layout layout)
{
    if (layout == port_layout::vector)
        return gr::io_signature::make(1, 1, users * sizeof(Item));
    return ports<Item>(layout == port_layout::each ? users : 1);
}

//! Copies one user's \p count values out of vectors of \p users values.
template <typename Item>
void take_user(const Item* vectors, size_t users, size_t slot, size_t count, Item* values)
{
    for (size_t i = 0; i < count; i++)
        values[i] = vectors[i * users + slot];
}

//! The reverse of take_user().
template <typename Item>
void put_user(const Item* values, size_t users, size_t slot, size_t count, Item* vectors)
{
    for (size_t i = 0; i < count; i++)
        vectors[i * users + slot] = values[i];
}

//! The users that a `users` argument stands for. \throws std::invalid_argument
std::vector<int> chosen_users(const code& code, const user_list& users);

} // namespace gr::paffma
