// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

namespace gr::paffma {

class code;

//! The users that a block serves, in the order of its ports. Nothing means all of them.
using user_list = std::optional<std::vector<int>>;

//! What every PA-FFMA block can say about the input that it had to drop.
class link_block : virtual public gr::block
{
public:
    //! Malformed tags and PDUs dropped so far.
    virtual uint64_t malformed() const = 0;

    //! Frames dropped because the stream ended, or the next frame began, inside them.
    virtual uint64_t partial_frames() const = 0;
};

} // namespace gr::paffma
