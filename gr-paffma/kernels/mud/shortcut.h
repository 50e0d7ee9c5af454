// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/limits.h"
#include "kernels/mud/mud.h"

namespace gr::paffma {

//! A decoder by its kind. \throws std::invalid_argument as check_decoder() does.
std::unique_ptr<mud>
make_search(decoder_kind kind, code::sptr code, const mud_options& options);

} // namespace gr::paffma
