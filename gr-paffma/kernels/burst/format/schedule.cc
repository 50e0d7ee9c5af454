// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/format/schedule.h"

#include "kernels/base/require.h"

#include <algorithm>

namespace gr::paffma {

void burst_schedule::check() const
{
    require(sample_rate >= 1 && sample_rate <= 1e10,
            "sample_rate must be from 1 to 1e10");
    require(!start || (start->valid() && start->fraction >= 0),
            "start_time must be finite and not negative");
    require(first_frame <= max_frames && frames.value_or(0) <= max_frames,
            "first_frame and frames must be at most 2**40");
}

device_time burst_schedule::after(uint64_t frames, int period, int64_t shift) const
{
    const device_time from = start.value_or(device_time{});
    const long double elapsed =
        (static_cast<long double>(frames) * period + shift) / sample_rate + from.fraction;
    const int64_t whole = std::floor(elapsed);
    return { from.seconds + whole,
             std::min<double>(elapsed - whole, std::nextafter(1.0, 0.0)) };
}

} // namespace gr::paffma
