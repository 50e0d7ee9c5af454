// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/paffma/link_block.h>
#include <gnuradio/paffma/port_layout.h>

// The transmitter's stages. From the encoder's output on, the users travel as `ports`
// says. Only the modulator can sum them.

namespace gr::paffma {

//! K bits for each user in turn in; each user's codeword out: m bits, or 2m for QPSK.
class ep_encoder : virtual public link_block
{
public:
    using sptr = std::shared_ptr<ep_encoder>;
    static sptr make(std::shared_ptr<code> code,
                     const user_list& users = {},
                     port_layout ports = port_layout::each);
};

//! Codewords in; symbols out, 1 - 2c, and zero where the user is silent.
class f2c_mapper : virtual public link_block
{
public:
    using sptr = std::shared_ptr<f2c_mapper>;
    static sptr make(std::shared_ptr<code> code,
                     const user_list& users = {},
                     port_layout ports = port_layout::each);
};

//! Symbols in; symbols out at the powers mu_inf and mu_red, so with energy m.
class power_adjuster : virtual public link_block
{
public:
    using sptr = std::shared_ptr<power_adjuster>;
    static sptr make(std::shared_ptr<code> code,
                     const user_list& users = {},
                     port_layout ports = port_layout::each);
};

//! The three stages in one block, which saves two buffers for each user.
class modulator : virtual public link_block
{
public:
    using sptr = std::shared_ptr<modulator>;
    static sptr make(std::shared_ptr<code> code,
                     const user_list& users = {},
                     port_layout ports = port_layout::each);
};

} // namespace gr::paffma
