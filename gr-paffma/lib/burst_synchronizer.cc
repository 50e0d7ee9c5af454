// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/paffma/burst_synchronizer.h>

#include "kernels/base/require.h"
#include "kernels/burst/demodulator.h"
#include "kernels/burst/swap_watch.h"
#include "kernels/mud/c2f.h"
#include "lib/frame_block.h"
#include "lib/outlet.h"
#include "lib/ports.h"

#include <thread>
#include <utility>

namespace gr::paffma {

namespace {

constexpr int upstream_samples = 1 << 17;

pmt::pmt_t floats(const std::vector<float>& values)
{
    return values.empty() ? pmt::make_f32vector(0, 0)
                          : pmt::init_f32vector(values.size(), values);
}

//! Users' channels as people read them. An absent user has NaN throughout.
struct readings {
    readings(const std::vector<user_estimate>& users,
             double ebn0_at_unit_gain,
             double hertz)
    {
        cdouble reference = 0;
        for (const auto& [gain, late, offset, spread] : users) {
            const bool present = gain != 0.0;
            reference = reference == 0.0 ? gain : reference;
            snr_db.push_back(
                present ? 10 * std::log10(std::norm(gain) * ebn0_at_unit_gain) : NAN);
            phase.push_back(present ? std::arg(gain * std::conj(reference)) : NAN);
            delay.push_back(present ? late : NAN);
            frequency.push_back(present ? offset * hertz : NAN);
            delay_spread.push_back(present ? spread : NAN);
            gains.emplace_back(gain);
        }
    }

    std::vector<float> snr_db, phase, delay, frequency, delay_spread;
    std::vector<gr_complex> gains;
};

class burst_synchronizer_impl : public burst_synchronizer, public frame_block
{
public:
    burst_synchronizer_impl(const burst_format::sptr& format,
                            const burst_schedule& schedule)
        : gr::block("burst_synchronizer", ports<gr_complex>(), ports<gr_complex>()),
          frame_block(
              { 1, size_t(format->code().length()), size_t(format->code().users()) }),
          d_format(format),
          d_schedule(schedule)
    {
        schedule.check();
        start_afresh();
    }

    // Room upstream for a run of bursts: fewer thread switches, and slack for a radio.
    bool check_topology(int ninputs, int noutputs) override
    {
        const bool fits = frame_block::check_topology(ninputs, noutputs);
        set_relative_rate(1, upstream_samples / 2);
        return fits;
    }

    bool start() override
    {
        d_bursts.start();
        d_feedback.start();
        return frame_block::start();
    }

    void set_start_time(std::optional<device_time> start_time) override
    {
        const std::lock_guard lock(d_mutex);
        burst_schedule schedule = d_schedule;
        schedule.start = start_time;
        schedule.check();
        d_schedule.start = start_time;
        d_rescheduled = true;
    }

    void tell(const std::vector<user_path>& paths) override
    {
        require(int(paths.size()) == d_format->code().users(),
                "tell needs a channel for each user");
        for (const auto& [gain, frequency, delay] : paths)
            require(std::abs(gain) + std::abs(frequency) + std::abs(delay) < 1e9,
                    "a true channel must be finite");
        const std::lock_guard lock(d_mutex);
        d_paths = paths;
        d_rescheduled = true;
    }

    burst_statistics statistics() const override
    {
        const std::lock_guard lock(d_mutex);
        burst_statistics all = d_statistics;
        const readings tracked(d_tracked, d_ebn0_at_unit_gain, hertz());
        for (size_t j = 0; j < d_tracked.size(); j++) {
            all.users[j].snr_db = tracked.snr_db[j];
            all.users[j].phase = tracked.phase[j];
            all.users[j].delay = tracked.delay[j];
            all.users[j].frequency = tracked.frequency[j];
            all.users[j].delay_spread = tracked.delay_spread[j];
        }
        return all;
    }

    timeline over_time() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_timeline;
    }

    spectrum_meter::reading spectrum() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_spectrum.read();
    }

    std::vector<burst_excerpts::row> excerpts() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_excerpts.rows();
    }

    void restart_excerpts(uint64_t first_frame) override
    {
        const std::lock_guard lock(d_mutex);
        d_excerpts = burst_excerpts(first_frame);
    }

    void watch_swaps(const std::vector<std::vector<int>>& radios,
                     uint64_t first,
                     uint64_t quiet) override
    {
        for (const std::vector<int>& users : radios)
            for (int user : users)
                require(user >= 0 && user < d_format->code().users(),
                        "a radio carries a user that the code does not have");
        const std::lock_guard lock(d_mutex);
        d_swaps = { radios, first, quiet };
    }

    std::vector<swap_watch::swap> take_swaps() override
    {
        const std::lock_guard lock(d_mutex);
        return d_swaps.take();
    }

private:
    void rewind() override
    {
        d_ending = false;
        if (!resumed())
            start_afresh();
    }

    void start_afresh()
    {
        const std::lock_guard lock(d_mutex);
        d_demodulator.emplace(d_format, d_schedule, d_paths);
        d_rescheduled = false;
        d_clipped = false;
        d_reported = 0;
        d_noise = NAN;
        d_tracked.clear();
        d_statistics = {};
        d_excerpts = burst_excerpts();
        d_statistics.users.resize(d_format->code().users());
        d_timeline = { { "bursts", "frequency_hz" },
                       { "bursts", "ebn0_db", "delay_symbols", "frequency_hz" },
                       d_statistics.users.size() };
    }

    // Slow readers of the messages hold the stream up, and none misses the last ones.
    bool busy() override
    {
        return d_ending ? d_bursts.unread() || d_feedback.unread()
                        : d_bursts.full() || d_feedback.full();
    }

    void flush() override
    {
        d_demodulator->end();
        while (const auto burst = d_demodulator->next())
            deliver(*burst);
        d_ending = true;
    }

    void advance() override
    {
        if (busy() || d_ending)
            return std::this_thread::sleep_for(std::chrono::milliseconds(1));
        if (d_rescheduled)
            start_afresh();
        while (available() && has_room() && !d_demodulator->finished()) {
            take_samples();
            while (const auto burst = d_demodulator->next())
                deliver(*burst);
        }
        if (d_demodulator->passed() > d_reported) {
            d_reported = d_demodulator->passed();
            d_feedback.publish(pmt::dict_add(pmt::make_dict(), keys::frame,
                                             pmt::from_uint64(d_reported - 1)));
        }
        if (d_demodulator->finished()) {
            finish();
            flush();
        }
        count_stream();
    }

    void take_samples()
    {
        const size_t taken = d_demodulator->push(input<gr_complex>(), untagged_samples());
        const std::lock_guard lock(d_mutex);
        d_spectrum.push(input<gr_complex>(), taken);
        skip(taken);
    }

    //! What the demodulator knows whether it has found bursts or not.
    void count_stream()
    {
        const std::lock_guard lock(d_mutex);
        burst_statistics& all = d_statistics;
        all.gaps = d_demodulator->gaps();
        all.seams = d_demodulator->discontinuities();
        all.non_finite = d_demodulator->frontend().non_finite();
        all.clock_ppm = 1e6 * d_demodulator->grid().clock_offset();
        all.tones = tones();
        const off_grid_bursts& off_grid = d_demodulator->lock().off_grid();
        all.strays = off_grid.count;
        all.stray_latency = off_grid.lateness / d_schedule.sample_rate;
        for (size_t j = 0; j < all.users.size(); j++)
            all.users[j].stray_present = off_grid.present[j];
    }

    std::vector<burst_statistics::tone> tones() const
    {
        const burst_frontend& frontend = d_demodulator->frontend();
        const double noise = std::isnan(d_noise) ? frontend.noise_floor() : d_noise;
        std::vector<burst_statistics::tone> all;
        for (const auto& [frequency, power] : frontend.tones())
            all.push_back(
                { frequency * hertz(), 10 * std::log10(power / std::max(noise, 1e-60)) });
        return all;
    }

    //! Acts on a time tag on the next sample, and says how far off the next such tag is.
    int untagged_samples()
    {
        size_t count = std::min<size_t>(available(), d_format->period());
        input_tags(d_tags, 0, count);
        for (const gr::tag_t& tag : d_tags) {
            if (tag.key != keys::rx_time)
                continue;
            if (tag.offset > 0)
                count = std::min<size_t>(count, tag.offset);
            else if (const auto time = time_in_tag(tag.value); !time || !set_time(*time))
                drop(
                    "an rx_time tag that is not a tuple of whole seconds and a fraction");
        }
        return count;
    }

    bool set_time(device_time time)
    {
        const uint64_t gaps = d_demodulator->gaps(), from = d_demodulator->passed();
        const bool valid = d_demodulator->set_time(time);
        if (d_demodulator->gaps() > gaps) {
            const std::lock_guard lock(d_mutex);
            const uint64_t to = std::max(d_demodulator->passed(), from);
            d_timeline.note("overflows", from, timeline::no_user, to - from + 1);
        }
        return valid;
    }

    void deliver(const received_burst& burst)
    {
        const burst_estimate& estimate = *burst.estimate;
        const bool payload = burst.frame >= d_schedule.first_frame;
        if (payload) {
            emit(frame_tags{ burst.frame,
                             estimate.n0,
                             estimate.gains,
                             estimate.uneven_noise,
                             { estimate.taps,
                               estimate.taps.empty() ? 0 : user_response::taps,
                               user_response::main } });
            std::copy(estimate.symbols.begin(), estimate.symbols.end(),
                      output<gr_complex>());
        }
        if (d_demodulator->discontinuities_in_a_row() >= 8 &&
            !std::exchange(d_warned, true))
            d_logger->warn(
                "The bursts do not come one period apart, so their frame numbers are "
                "wrong. Do the transmitters have the same guard and sample rate?");
        d_noise = estimate.noise * std::pow(d_format->amplitude(), 2);
        if (payload)
            note(burst);
        count(burst, payload);
        d_reported = burst.frame + 1;
        if (d_bursts.connected() || d_feedback.connected()) {
            const pmt::pmt_t message = describe(burst);
            d_bursts.publish(message);
            d_feedback.publish(message);
        }
    }

    //! Of one radian per symbol.
    double hertz() const
    {
        return d_schedule.sample_rate / d_format->samples_per_symbol() / (2 * M_PI);
    }

    //! Gives the events that count() adds up their times. Call it just before that.
    void note(const received_burst& burst)
    {
        const burst_estimate& estimate = *burst.estimate;
        const std::lock_guard lock(d_mutex);
        const uint64_t frame = burst.frame;
        const std::optional<uint64_t> last = d_statistics.last_frame;
        const uint64_t due = std::max(last ? *last + 1 : 0, d_schedule.first_frame);
        if (frame > due)
            d_timeline.note("missed", due, timeline::no_user, frame - due);
        // A period that lacks no more than the silent edge of its burst counts as whole.
        const double edge = burst_format::edge * d_format->samples_per_symbol();
        const double late =
            (burst.latency * d_schedule.sample_rate + edge) / d_format->period();
        if (!last && !d_schedule.start && late >= 1)
            d_timeline.note("lead_in", 0, timeline::no_user, uint64_t(late));
        for (const auto& [kind, happened] :
             { std::pair<const char*, bool>{ "clipped", burst.peak >= full_scale },
               { "seams", burst.discontinuity },
               { "interfered", estimate.interference > 0 },
               { "misaligned",
                 !align(d_format->code(), estimate.gains.data()).aligned } })
            if (happened)
                d_timeline.note(kind, frame);

        d_excerpts.add(frame, estimate);

        // In the order of the names in start_afresh().
        double* sum = d_timeline.bin(frame);
        *sum++ += 1;
        *sum++ += estimate.frequency * hertz();
        const double ebn0_at_unit_gain = d_format->bit_energy() / estimate.noise;
        for (size_t j = 0; j < estimate.gains.size(); j++, sum += 4) {
            const auto& [gain, delay, frequency, spread] = estimate.tracked[j];
            if (estimate.jumped[j])
                d_timeline.note("phase_jumps", frame, j);
            if (estimate.gains[j] == 0.f)
                d_timeline.note("silent", frame, j);
            if (gain == 0.0)
                continue;
            sum[0] += 1;
            sum[1] += 10 * std::log10(std::norm(gain) * ebn0_at_unit_gain);
            sum[2] += delay;
            sum[3] += frequency * hertz();
        }
    }

    void count(const received_burst& burst, bool payload)
    {
        const burst_estimate& estimate = *burst.estimate;
        const std::lock_guard lock(d_mutex);
        d_tracked = estimate.tracked;
        d_swaps.update(burst.frame, estimate.measured);
        d_ebn0_at_unit_gain = d_format->bit_energy() / estimate.noise;
        burst_statistics& all = d_statistics;
        // Clipping turns the users' phases, and its end turns them back. No radio did.
        const bool was_clipped = std::exchange(d_clipped, burst.peak >= full_scale);
        const bool blameable = payload && !was_clipped && !d_clipped;
        bool jumped = false;
        for (size_t j = 0; j < all.users.size(); j++) {
            burst_statistics::user& user = all.users[j];
            if (payload && d_tracked[j].gain != 0.0)
                count_present(user, std::norm(d_tracked[j].gain) * d_ebn0_at_unit_gain);
            user.jumps += blameable && estimate.jumped[j];
            jumped |= estimate.jumped[j];
        }
        (payload ? all.bursts : all.calibration_bursts)++;
        all.clipped += payload && d_clipped;
        all.phase_jumps += blameable && jumped;
        all.misaligned +=
            payload && !align(d_format->code(), estimate.gains.data()).aligned;
        all.dispersive += payload && estimate.dispersive;
        all.interfered += payload && estimate.interference > 0;
        if (payload)
            all.interference += (estimate.interference - all.interference) / all.bursts;
        all.last_frame = burst.frame;
        all.frequency = estimate.frequency * hertz();
        all.latency = burst.latency;
        all.peak = burst.peak;
    }

    //! By Welford's method, and in decibels, so that one wild burst weighs little.
    static void count_present(burst_statistics::user& user, double ebn0)
    {
        const double level = 10 * std::log10(ebn0), step = level - user.mean_snr_db;
        const double squares = user.present * std::pow(user.snr_spread_db, 2);
        user.mean_snr_db += step / ++user.present;
        user.snr_spread_db =
            std::sqrt((squares + step * (level - user.mean_snr_db)) / user.present);
    }

    pmt::pmt_t describe(const received_burst& burst) const
    {
        const burst_estimate& estimate = *burst.estimate;
        const readings measured(estimate.measured,
                                d_format->bit_energy() / estimate.noise, hertz());
        const size_t users = measured.gains.size();
        std::vector<float> frequencies, levels;
        for (const auto& [frequency, level_db] : tones()) {
            frequencies.push_back(frequency);
            levels.push_back(level_db);
        }
        pmt::pmt_t message = pmt::make_dict();
        for (const auto& [key, value] :
             { std::pair{ "frame", pmt::from_uint64(burst.frame) },
               { "snr_db", pmt::init_f32vector(users, measured.snr_db) },
               { "phase", pmt::init_f32vector(users, measured.phase) },
               { "delay", pmt::init_f32vector(users, measured.delay) },
               { "gains", pmt::init_c32vector(users, measured.gains) },
               { "frequency", pmt::from_double(estimate.frequency * hertz()) },
               { "latency", pmt::from_double(burst.latency) },
               { "peak", pmt::from_double(burst.peak) },
               { "frequencies", pmt::init_f32vector(users, measured.frequency) },
               { "delay_spread", pmt::init_f32vector(users, measured.delay_spread) },
               { "tone_frequencies", floats(frequencies) },
               { "tone_levels_db", floats(levels) },
               { "interference", pmt::from_double(estimate.interference) },
               { "dispersive", pmt::from_bool(estimate.dispersive) },
               { "seam", pmt::from_bool(burst.discontinuity) } })
            message = pmt::dict_add(message, pmt::intern(key), value);
        return message;
    }

    const burst_format::sptr d_format;
    std::optional<burst_demodulator> d_demodulator;
    outlet d_bursts{ *this, "burst" }, d_feedback{ *this, "feedback" };
    std::vector<gr::tag_t> d_tags;
    uint64_t d_reported = 0; // frames that the feedback port has spoken of
    double d_noise = NAN;    // of a sample, as the latest burst had it
    bool d_warned = false, d_ending = false, d_clipped = false;

    mutable std::mutex d_mutex;
    burst_schedule d_schedule;
    std::vector<user_path> d_paths;
    std::atomic<bool> d_rescheduled{ false };
    burst_statistics d_statistics;
    timeline d_timeline;
    spectrum_meter d_spectrum;
    burst_excerpts d_excerpts;
    swap_watch d_swaps{ {}, 0, 0 };
    std::vector<user_estimate> d_tracked; // put into words only when someone asks
    double d_ebn0_at_unit_gain = 0;
};

} // namespace

burst_synchronizer::sptr burst_synchronizer::make(std::shared_ptr<burst_format> format,
                                                  const burst_schedule& schedule)
{
    require(format != nullptr, "a synchronizer needs a burst format");
    return gnuradio::make_block_sptr<burst_synchronizer_impl>(format, schedule);
}

} // namespace gr::paffma
