// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/spectrum.h"
#include "kernels/base/timeline.h"
#include "kernels/burst/excerpts.h"
#include "kernels/burst/format/schedule.h"

#include <gnuradio/paffma/link_block.h>

#include <array>
#include <cmath>

namespace gr::paffma {

class burst_format;

//! What a synchronizer has seen since the flowgraph started.
struct burst_statistics {
    struct user {
        uint64_t present = 0; //!< bursts put out in which it was detected
        uint64_t jumps = 0;   //!< of its phase against the other users'
        //! As tracked up to the latest burst, or NaN if it was absent from that.
        double snr_db = NAN, phase = NAN, delay = NAN;
        double frequency = NAN;     //!< Hz
        double delay_spread = NAN;  //!< rms symbols; zero if one tap explains it
        uint64_t stray_present = 0; //!< off-grid bursts in which it was detected
        //! Mean and standard deviation of snr_db, over the bursts that `present` counts.
        double mean_snr_db = 0, snr_spread_db = 0;
    };
    struct tone {
        double frequency; //!< Hz
        double level_db;  //!< over the noise in the whole sampled band
    };

    uint64_t bursts = 0;             //!< put out
    uint64_t calibration_bursts = 0; //!< found before the first frame
    uint64_t clipped = 0;            //!< bursts put out that reached full scale
    uint64_t phase_jumps = 0;        //!< bursts put out in which some user's phase jumped
    uint64_t misaligned = 0;         //!< bursts put out that do not suit C2F
    uint64_t gaps = 0;               //!< jumps of `rx_time`, as overflows cause
    uint64_t non_finite = 0;         //!< samples taken as zero
    std::optional<uint64_t> last_frame;
    double frequency = NAN; //!< Hz
    double latency = NAN;   //!< seconds by which the latest burst came after its time
    double peak = NAN;      //!< the largest I or Q in it
    std::vector<user> users;

    std::vector<tone> tones = {}; //!< being subtracted now, strongest first
    uint64_t interfered = 0;      //!< bursts put out that interference has hit
    double interference = 0;      //!< the share of all bursts' symbols that it has hit
    uint64_t dispersive = 0;    //!< bursts put out that one gain a user does not explain
    uint64_t seams = 0;         //!< timing discontinuities with no `rx_time` tag
    uint64_t strays = 0;        //!< off-grid bursts, in the periods searched for them
    double stray_latency = NAN; //!< seconds by which the latest was off the grid
    double clock_ppm = NAN;     //!< SFO, positive if the bursts are too far apart
};

/*!
 * \brief Samples in; m symbols of each burst out, tagged `frame`, `n0` and `gains`.
 *
 * Tags `noise` and `taps` are added where interference or multipath call for them.
 * Port `burst` has a dictionary for each burst found. Port `feedback` has the same, and
 * between them one with only `frame` when that frame's time has passed without a burst.
 */
class burst_synchronizer : virtual public link_block
{
public:
    using sptr = std::shared_ptr<burst_synchronizer>;

    //! A burst whose I or Q reaches this counts as clipped.
    static constexpr float full_scale = 0.99f;

    static sptr make(std::shared_ptr<burst_format> format,
                     const burst_schedule& schedule);

    //! Starts afresh, so call it before samples flow.
    virtual void set_start_time(std::optional<device_time> start_time) = 0;
    //! Likewise. Each user's true channel, from a simulation, replaces the estimates.
    virtual void tell(const std::vector<user_path>& paths) = 0;
    //! Any thread may ask.
    virtual burst_statistics statistics() const = 0;
    //! When those things happened, and each user's channel over time.
    virtual timeline over_time() const = 0;
    //! Of all samples so far, as they came in.
    virtual spectrum_meter::reading spectrum() const = 0;
    //! The pilots and the silence of a sample of the bursts, for a diagnosis.
    virtual std::vector<burst_excerpts::row> excerpts() const = 0;
    //! Forgets those, and samples afresh from \p first_frame on.
    virtual void restart_excerpts(uint64_t first_frame) = 0;

    //! Looks out for two \p radios, given by their users, that exchange their channels
    //! from frame \p first on. After any step in a gain it rests for \p quiet frames.
    virtual void watch_swaps(const std::vector<std::vector<int>>& radios,
                             uint64_t first,
                             uint64_t quiet) = 0;
    //! The frame and the two radios of each swap since the last call.
    virtual std::vector<std::array<uint64_t, 3>> take_swaps() = 0;
};

} // namespace gr::paffma
