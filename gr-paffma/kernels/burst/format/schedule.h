// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>
#include <complex>
#include <cstdint>
#include <optional>

namespace gr::paffma {

//! A time as UHD's tags give it. One double would lose samples at a large epoch.
struct device_time {
    uint64_t seconds = 0;
    double fraction = 0;

    bool valid() const { return seconds < uint64_t(1) << 61 && std::abs(fraction) < 1e9; }
    long double seconds_since(device_time earlier) const
    {
        const long double whole = int64_t(seconds - earlier.seconds);
        return whole + (fraction - earlier.fraction);
    }
};

//! When bursts are sent, and which of them count.
struct burst_schedule {
    static constexpr uint64_t max_frames = uint64_t(1) << 40;

    double sample_rate = 1e6;
    //! Of frame 0. Without it, the first burst found is frame 0.
    std::optional<device_time> start = device_time{};
    uint64_t first_frame = 0;       //!< earlier ones are for calibration
    std::optional<uint64_t> frames; //!< from first_frame on; without it, no end

    //! \throws std::invalid_argument for a rate, time or count out of range.
    void check() const;
    //! The time that lies so many periods, each of so many samples, after the start, and
    //! \p shift samples more.
    device_time after(uint64_t frames, int period, int64_t shift = 0) const;
};

//! What one radio does to a frame, so that it arrives on time and on frequency.
struct burst_steering {
    enum class content { burst, probe, silence };

    double delay = 0;     //!< samples after the frame's time, of either sign
    double frequency = 0; //!< cycles per sample
    content sends = content::burst;
    double slope = 0; //!< samples of delay gained per sample, about the burst's middle
};

//! A user's samples arrive times gain exp(2 pi i frequency t), t seconds after the start.
struct user_path {
    std::complex<double> gain;
    double frequency; //!< Hz
    double delay;     //!< samples
};

} // namespace gr::paffma
