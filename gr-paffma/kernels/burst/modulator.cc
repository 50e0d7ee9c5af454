// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/modulator.h"

#include "kernels/base/require.h"

#include <algorithm>

namespace gr::paffma {

burst_modulator::burst_modulator(burst_format::sptr format, std::vector<int> users)
    : d_format(std::move(format)), d_users(std::move(users))
{
    const int all = d_format->code().users();
    require(!d_users.empty(), "a framer needs at least one user");
    require(int(d_users.size()) <= d_format->users_per_radio(),
            "so many users on one radio could clip: raise the format's users_per_radio");
    for (int user : d_users) {
        require(user >= 0 && user < all,
                "a user is not one of the code's, which count from 0");
        require(std::count(d_users.begin(), d_users.end(), user) == 1,
                "a user is listed twice");
    }
    clear_correction();
}

void burst_modulator::clear_correction()
{
    d_correction.gains.assign(d_format->code().users(), 1);
    d_correction.delays.assign(d_format->code().users(), 0);
}

void burst_modulator::check(const burst_correction& correction) const
{
    const auto& [gains, delays] = correction;
    require(gains.size() == d_correction.gains.size() && delays.size() == gains.size(),
            "a correction needs one gain and one delay for each user of the code");
    const double limit = d_format->headroom() * (1 + 1e-6);
    for (int user : d_users) {
        require(std::abs(gains[user]) <= limit,
                "a gain above the back-off could clip: lower the other users instead");
        require(std::abs(delays[user]) <= max_delay, "delays must be within 4 symbols");
    }
}

void burst_modulator::modulate(const cfloat* const* symbols, cfloat* samples) const
{
    std::fill_n(samples, d_format->burst_samples(), 0);
    for (size_t i = 0; i < d_users.size(); i++)
        add_user(d_users[i], symbols[i], samples);
}

void burst_modulator::add_user(int user, const cfloat* symbols, cfloat* samples) const
{
    const burst_format& format = *d_format;
    const cfloat gain = d_correction.gains[user] * float(format.amplitude());
    const auto send = [&](const cfloat* values, int count, cfloat level, int position) {
        const double time = format.edge + position + d_correction.delays[user];
        format.pulse().shape(values, count, gain * level,
                             time * format.samples_per_symbol(), samples);
    };
    for (int segment = 0; segment < format.segments; segment++) {
        const int first = segment * format.segment_length;
        const cfloat level =
            format.segment_phases(user)[segment] * float(format.preamble_level());
        send(format.preamble() + first, format.segment_length, level, first);
    }
    send(format.pilot_symbols(user), format.pilots(), format.pilot_level(),
         format.pilots_at(user));
    for (const auto& [in_frame, position] :
         { format.slots_part(), format.shared_part(), format.unused_part() })
        send(symbols + in_frame.first, in_frame.size, 1, position);
}

} // namespace gr::paffma
