// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/limits.h"

#include "kernels/base/require.h"
#include "kernels/mud/mud.h"

#include <algorithm>
#include <string>

namespace gr::paffma {

namespace {

constexpr int paper_list = mud_options().list_size;
constexpr int joint_cap = 1 << 20;
constexpr int joint_whole_list = 1 << 12;

} // namespace

int max_list_size(decoder_kind kind)
{
    return kind == decoder_kind::joint ? max_joint_list
           : kind == decoder_kind::scl ? max_scl_list
                                       : max_bmd_list;
}

int default_list_size(decoder_kind kind, bool early_exit)
{
    if (kind != decoder_kind::joint)
        return paper_list;
    return early_exit ? joint_cap : joint_whole_list;
}

int list_limit(const mud_options& options, const received& frame)
{
    return frame.list_cap > 0 ? std::min(frame.list_cap, options.list_size)
                              : options.list_size;
}

void check_decoder(decoder_kind kind, const code& code, int list_size)
{
    const std::string name = kind == decoder_kind::joint ? "The joint decoder"
                             : kind == decoder_kind::scl ? "SCL"
                                                         : "TopL-BMD";
    if (kind != decoder_kind::joint && code.is_slotted())
        throw std::invalid_argument(name +
                                    " cannot take a slotted code. Use the joint decoder, "
                                    "or design the code without slotted.");
    require(kind != decoder_kind::scl || code.is_polar(),
            "SCL needs a polar code, and this one is given by its parity rows, as "
            "optimized codes and some slotted designs are. Use the joint or bmd decoder, "
            "or design the code without optimize and slotted.");

    int64_t most = max_list_size(kind);
    if (kind == decoder_kind::scl)
        most = std::min(most, max_scl_cells / code.code_bits());
    if (kind == decoder_kind::bmd)
        most = std::min(most, max_bmd_cells / (64 * std::max(code.words(), 1)));
    if (list_size < 1 || list_size > most)
        throw std::invalid_argument(name + " takes a list size from 1 to " +
                                    std::to_string(most) + " with this code, not " +
                                    std::to_string(list_size) + ".");
}

} // namespace gr::paffma
