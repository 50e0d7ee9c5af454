// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/receive_base.h"

#include "kernels/base/require.h"
#include "kernels/mud/c2f.h"

namespace gr::paffma {

namespace {
constexpr double guessed_ebn0_db = 6;
}

frame_block::shape
receive_base::shape_of(const code& code, size_t input_items, size_t output_items)
{
    shape frames{ input_items, output_items };
    frames.users = code.users();
    frames.symbols = frames.later_in = code.length();
    return frames;
}

receive_base::receive_base(code::sptr code,
                           size_t input_items,
                           size_t output_items,
                           std::optional<double> n0,
                           const gain_list& gains)
    : frame_block(shape_of(*code, input_items, output_items)), d_code(std::move(code))
{
    receive_base::set_n0(n0);
    receive_base::set_gains(gains);
}

void receive_base::set_n0(std::optional<double> n0)
{
    require(!n0 || valid_n0(*n0), "n0 must be a noise power from 1e-30 to 1e30.");
    const std::lock_guard lock(d_mutex);
    d_fallback.n0 = n0;
}

void receive_base::set_gains(const gain_list& gains)
{
    if (gains && !valid_gains(*gains, d_code->users()))
        throw std::invalid_argument(fmt::format(
            "gains must be {} finite numbers, one for each user.", d_code->users()));
    const std::lock_guard lock(d_mutex);
    d_fallback.gains = gains.value_or(std::vector<gr_complex>());
}

void receive_base::complete(frame_tags& tags)
{
    const std::lock_guard lock(d_mutex);
    if (tags.gains.empty())
        tags.gains = d_fallback.gains;
    if (!tags.n0)
        tags.n0 = d_fallback.n0;
    if (tags.n0)
        return;
    tags.n0 = d_code->n0(guessed_ebn0_db);
    if (!std::exchange(d_guessed_n0, true))
        d_logger->warn("There is no n0 tag, so Eb/N0 is taken as {} dB. Set the n0 "
                       "parameter to the real noise level.",
                       guessed_ebn0_db);
}

void receive_base::check_alignment(const frame_tags& tags, const char* consequence)
{
    const received frame = as_received(tags);
    const auto users = align(*d_code, frame.gains, frame.taps);
    if (users.aligned || d_misaligned++ > 0)
        return;
    if (users.echoes > 0)
        d_logger->warn("In frame {:d} the users have multipath or skew and are not "
                       "aligned, so {:s}. Use the joint decoder.",
                       tags.frame, consequence);
    else
        d_logger->warn(
            "The users are not aligned in gain and phase in frame {:d}, so {:s}. "
            "Use the joint or TopL-BMD decoder, or keep the transmitters aligned, "
            "as the closed loop does while it has lock.",
            tags.frame, consequence);
}

} // namespace gr::paffma
