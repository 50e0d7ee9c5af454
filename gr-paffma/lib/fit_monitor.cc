// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/fit_monitor.h"

#include <gnuradio/logger.h>

namespace gr::paffma {

namespace {
constexpr size_t fewest_frames = 4;
}

std::optional<std::string> fit_monitor::note(const frame_tags& tags, bool fits)
{
    const bool rough = !tags.noise.empty() || !tags.taps.values.empty();
    (d_unfit <<= 1)[0] = !fits;
    (d_unfit_and_rough <<= 1)[0] = !fits && rough;
    d_n0 = *tags.n0;
    d_has_gains = !tags.gains.empty();
    d_frames = std::min(d_frames + 1, window);
    return !fits && d_frames == window ? judge() : std::nullopt;
}

std::optional<std::string> fit_monitor::finish()
{
    return d_frames >= fewest_frames ? judge() : std::nullopt;
}

std::optional<std::string> fit_monitor::judge()
{
    const bool too_rough =
        d_kind != decoder_kind::joint && 4 * d_unfit_and_rough.count() >= d_frames;
    if (d_warned || (!too_rough && 4 * d_unfit.count() < 3 * d_frames))
        return std::nullopt;
    d_warned = true;

    const std::string finding = fmt::format(
        "{} of the last {} frames do not fit: the decoded bits do not explain "
        "the signal, and are probably wrong.",
        d_unfit.count(), d_frames);
    if (too_rough)
        return fmt::format("{} The channel has multipath or interference that is beyond "
                           "{} at this signal level. Use the joint decoder.",
                           finding, d_kind == decoder_kind::scl ? "SCL" : "TopL-BMD");
    return fmt::format(
        "{} Likely causes: the signal is too weak; frames are not aligned, as after a "
        "filter, a delay or the stock Channel Model, which drops 3 samples (mend that as "
        "in examples/stock_channel_model.grc, or use the burst blocks); the users' gains "
        "and phases are not {}, or turn with a frequency offset; the noise is above "
        "n0 = {:.3g}; the transmitters have another code.",
        finding, d_has_gains ? "those given" : "all 1, as is assumed without gains",
        d_n0);
}

} // namespace gr::paffma
