// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gr::paffma {

//! How the signals of a block's users travel between blocks.
enum class port_layout {
    each,   //!< a port for each user
    vector, //!< one port, whose items hold a value for each user
    sum,    //!< one port with the users' sum, as one radio sends it
};

} // namespace gr::paffma
