// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <stdexcept>

namespace gr::paffma {

//! Throws std::invalid_argument, which Python sees as ValueError, unless \p holds.
inline void require(bool holds, const char* message)
{
    if (!holds)
        throw std::invalid_argument(message);
}

} // namespace gr::paffma
