// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/limits.h"
#include "kernels/mud/residual.h"

#include <bitset>
#include <optional>
#include <string>

namespace gr::paffma {

/*!
 * \brief Notices when a MUD's frames keep failing to fit, and words the one warning.
 *
 * A few such frames are ordinary errors. Three in four mean that the input is not what
 * the decoder was told, and the warning says what their residual shows. The paper's
 * decoders are also warned of at one in four, if those frames came with taps or uneven
 * noise, since the joint decoder tolerates more of both.
 */
class fit_monitor
{
public:
    fit_monitor(decoder_kind kind, code::sptr code);

    //! Takes in a frame. Gives the warning when it is due, and otherwise nothing.
    std::optional<std::string> note(const received& frame, const decision& result);

    //! The same at the end of the stream, which may be shorter than the window.
    std::optional<std::string> finish();

private:
    static constexpr size_t window = 32;

    //! Sums over the slots of the unfit frames, which fade within about a window.
    struct evidence {
        double slots = 0, n0 = 0, power = 0, error = 0, sliced = 0;
        double gain_error = 0, isi = 0, colour = 0;
    };

    void measure(const received& frame, const decision& result);
    std::optional<std::string> judge();
    std::string diagnosis() const;

    const decoder_kind d_kind;
    const code::sptr d_code;
    residual_meter d_meter;
    std::bitset<window> d_unfit, d_unfit_and_rough;
    evidence d_seen;
    size_t d_frames = 0;
    bool d_has_gains = false;
    bool d_warned = false;
};

} // namespace gr::paffma
