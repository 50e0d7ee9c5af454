// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/fit_monitor.h"

#include <gnuradio/logger.h>

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

constexpr size_t fewest_frames = 4;
// An error of 2 dB over N0 is more than chance gives in a few frames of short slots.
constexpr double noticeable = 1.6;
// Decisions on noise alone put up to 2 / pi of the error into a gain error.
constexpr double most = 0.7;
// With this colour, a narrowband signal has about a fifth of the error.
constexpr double narrowband_share = 0.2;
// From this Es/N0 of a code bit (7 dB), under one hard decision in 1,000 is wrong.
constexpr double clean_slot = 5;

double decibels(double ratio) { return 10 * std::log10(ratio); }

} // namespace

fit_monitor::fit_monitor(decoder_kind kind, code::sptr code)
    : d_kind(kind), d_code(code), d_meter(code)
{
}

std::optional<std::string> fit_monitor::note(const received& frame,
                                             const decision& result)
{
    (d_unfit <<= 1)[0] = !result.fits;
    (d_unfit_and_rough <<= 1)[0] = !result.fits && (frame.noise || frame.taps.values);
    d_frames = std::min(d_frames + 1, window);
    if (result.fits || d_warned)
        return std::nullopt;
    measure(frame, result);
    return d_frames == window ? judge() : std::nullopt;
}

std::optional<std::string> fit_monitor::finish()
{
    return d_frames >= fewest_frames ? judge() : std::nullopt;
}

void fit_monitor::measure(const received& frame, const decision& result)
{
    const frame_residual* found =
        frame.symbols ? d_meter.measure(frame, result.bits.data()) : nullptr;
    if (!found)
        return;
    d_has_gains = frame.gains;
    const double kept = 1 - 1.0 / (window * found->users.size());
    const auto add = [kept](double& sum, double value) { sum = kept * sum + value; };
    std::vector<float> sliced;
    for (const user_residual& user : found->users)
        if (user.power > 0)
            sliced.push_back(user.sliced);
    // The median, since a shifted frame spoils only its first or last slot.
    std::sort(sliced.begin(), sliced.end());
    for (const user_residual& user : found->users) {
        if (user.power == 0)
            continue;
        add(d_seen.slots, 1);
        add(d_seen.n0, frame.n0);
        add(d_seen.power, user.power);
        add(d_seen.error, user.error);
        add(d_seen.sliced, sliced[(sliced.size() - 1) / 2]);
        add(d_seen.gain_error, user.gain_error);
        add(d_seen.isi, user.isi);
        add(d_seen.colour, user.colour);
    }
}

std::optional<std::string> fit_monitor::judge()
{
    const bool too_rough =
        d_kind != decoder_kind::joint && 4 * d_unfit_and_rough.count() >= d_frames;
    if (d_warned || (!too_rough && 4 * d_unfit.count() < 3 * d_frames))
        return std::nullopt;
    d_warned = true;
    return fmt::format(
        "{} of the last {} frames do not fit: the decoded bits do not explain the "
        "signal, "
        "and are probably wrong. {}",
        d_unfit.count(), d_frames,
        too_rough ? fmt::format("Their multipath or uneven noise is beyond {} at this "
                                "level. Use the joint decoder.",
                                d_kind == decoder_kind::scl ? "SCL" : "TopL-BMD")
                  : diagnosis());
}

std::string fit_monitor::diagnosis() const
{
    const auto& [slots, n0, power, error, sliced, gain_error, isi, colour] = d_seen;
    if (slots == 0)
        return "Their residual cannot be measured without finite symbols.";
    const double symbols = d_code->slot_symbols(0).size, excess = error - n0;
    const std::string evm =
        fmt::format("The EVM is {:.0f}%", 100 * std::sqrt(error / power));
    if (error > noticeable * n0 && gain_error - n0 / symbols > most * excess)
        return fmt::format(
            "{}, mostly because the users' gains and phases are not {}.", evm,
            d_has_gains ? "those given" : "all 1, as is assumed without gains");
    if (error > noticeable * n0 && isi - 2 * n0 / symbols > most * excess)
        return evm + ", mostly from ISI, as after a filter or a fractional delay. The "
                     "burst blocks remove that.";
    if (sliced > noticeable * n0)
        return fmt::format("{}, and the slots' error is {:.1f} dB above n0 = {:.3g}.{}",
                           evm, decibels(sliced / n0), n0 / slots,
                           colour / slots >
                                   2 + symbols * narrowband_share * narrowband_share
                               ? " It is narrowband, as from an interferer."
                               : "");

    const std::string others =
        "the transmitters have another code, or the frames are not aligned, as after a "
        "delay or the stock Channel Model, which drops 3 samples (see "
        "examples/stock_channel_model.grc, or use the burst blocks).";
    if (power > clean_slot * n0 * d_code->bits_per_symbol())
        return evm + ", and the slots' symbols are clean. So " + others;
    return fmt::format(
        "{}, at an Eb/N0 of {:.1f} dB. If that is enough for this code, {}", evm,
        decibels(power / d_code->mu_inf() * d_code->n0(0) / n0), others);
}

} // namespace gr::paffma
