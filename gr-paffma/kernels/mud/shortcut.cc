// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/shortcut.h"

namespace gr::paffma {

std::unique_ptr<mud>
make_search(decoder_kind kind, code::sptr code, const mud_options& options)
{
    check_decoder(kind, *code, options.list_size);
    const auto make = kind == decoder_kind::joint ? make_joint
                      : kind == decoder_kind::scl ? make_scl
                                                  : make_bmd;
    return make(std::move(code), options);
}

} // namespace gr::paffma
