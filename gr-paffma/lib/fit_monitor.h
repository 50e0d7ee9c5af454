// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/limits.h"
#include "lib/tags.h"

#include <bitset>
#include <string>

namespace gr::paffma {

/*!
 * \brief Notices when a MUD's frames keep failing to fit, and words the one warning.
 *
 * A few such frames are ordinary errors. Three in four mean that the input is not what
 * the decoder was told. The paper's decoders are also warned of at one in four, if those
 * frames had multipath or interference, since the joint decoder bears more of both.
 */
class fit_monitor
{
public:
    explicit fit_monitor(decoder_kind kind) : d_kind(kind) {}

    //! Takes in a frame. Gives the warning when it is due, and otherwise nothing.
    std::optional<std::string> note(const frame_tags& tags, bool fits);

    //! The same at the end of the stream, which may be shorter than the window.
    std::optional<std::string> finish();

private:
    static constexpr size_t window = 32;

    std::optional<std::string> judge();

    const decoder_kind d_kind;
    std::bitset<window> d_unfit, d_unfit_and_rough;
    size_t d_frames = 0;
    double d_n0 = 0;
    bool d_has_gains = false;
    bool d_warned = false;
};

} // namespace gr::paffma
