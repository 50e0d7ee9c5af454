// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/format/modulator.h"

#include "kernels/base/require.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/burst/format/modulator.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_masks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

// out[n] = sum_t taps[t * stride] row[n - t], for complex values and real taps. It goes
// on past \p count to the end of a step, which is at most 16 values.
void filter_row(const cfloat* row, const float* taps, int stride, int count, cfloat* out)
{
    constexpr int unrolled = 4;
    const floats d;
    for (int i = 0; i < 2 * count; i += unrolled * float_lanes) {
        const float* newest = reinterpret_cast<const float*>(row) + i;
        auto a = hn::Zero(d), b = a, c = a, e = a;
        for (int t = 0; t < 2 * burst_pulse::reach; t++) {
            const auto tap = hn::Set(d, taps[t * stride]);
            const float* in = newest - 2 * t;
            a = hn::MulAdd(tap, hn::LoadU(d, in), a);
            b = hn::MulAdd(tap, hn::LoadU(d, in + float_lanes), b);
            c = hn::MulAdd(tap, hn::LoadU(d, in + 2 * float_lanes), c);
            e = hn::MulAdd(tap, hn::LoadU(d, in + 3 * float_lanes), e);
        }
        float* sums = reinterpret_cast<float*>(out) + i;
        hn::StoreU(a, d, sums);
        hn::StoreU(b, d, sums + float_lanes);
        hn::StoreU(c, d, sums + 2 * float_lanes);
        hn::StoreU(e, d, sums + 3 * float_lanes);
    }
}

// What is not finite must not reach a radio, so it counts as zero.
void add_finite(const cfloat* symbols, int count, cfloat gain, cfloat* row)
{
    const float* HWY_RESTRICT in = reinterpret_cast<const float*>(symbols);
    float* HWY_RESTRICT out = reinterpret_cast<float*>(row);
    for (int i = 0; i < 2 * count; i += 2) {
        const bool finite = in[i] * in[i] + in[i + 1] * in[i + 1] < INFINITY;
        const float re = finite ? in[i] : 0, im = finite ? in[i + 1] : 0;
        out[i] += re * gain.real() - im * gain.imag();
        out[i + 1] += re * gain.imag() + im * gain.real();
    }
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(filter_row);
HWY_EXPORT(add_finite);

namespace {

constexpr int span = 2 * burst_pulse::reach; // symbols under one pulse
constexpr int overrun = 16;                  // of filter_row()
// Symbols: the spacing of the pulse's phases, and what a burst's edge has room for.
constexpr double slide_step = 1.0 / 256, most_slide = 3;

} // namespace

burst_modulator::burst_modulator(burst_format::sptr format,
                                 std::vector<int> users,
                                 bool summed)
    : d_format(std::move(format)),
      d_users(std::move(users)),
      d_summed(summed),
      d_row(span + d_format->symbols() + span + overrun),
      d_phase(d_format->symbols() + span + overrun)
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
    const size_t all = d_format->code().users();
    set_correction(
        { .gains = std::vector<cfloat>(all, 1), .delays = std::vector<double>(all) });
}

void burst_modulator::check(const burst_correction& correction) const
{
    const auto& [gains, delays] = correction;
    require(int(gains.size()) == d_format->code().users() &&
                delays.size() == gains.size(),
            "a correction needs one gain and one delay for each user of the code");
    const double limit = d_format->headroom() * (1 + 1e-6);
    for (int user : d_users) {
        require(std::abs(gains[user]) <= limit,
                "a gain above the back-off could clip: lower the other users instead");
        require(std::abs(delays[user]) <= max_delay, "delays must be within 4 symbols");
        require(!d_summed || (gains[user] == gains[d_users[0]] &&
                              delays[user] == delays[d_users[0]]),
                "users that come as a sum share one gain and delay: to correct each, use "
                "ports=\"vector\"");
    }
}

void burst_modulator::set_correction(const burst_correction& correction)
{
    d_groups.clear();
    for (size_t input = 0; input < d_users.size(); input++) {
        const int user = d_users[input];
        const double delay = correction.delays[user];
        const cfloat gain = correction.gains[user] * float(d_format->amplitude());
        auto found =
            std::find_if(d_groups.begin(), d_groups.end(),
                         [&](const group& other) { return other.delay == delay; });
        if (found == d_groups.end())
            found = d_groups.insert(
                found, { .delay = delay,
                         .known = std::vector<cfloat>(d_format->information_at(0)),
                         .feeds = {} });
        add_known(user, gain, found->known.data());
        if (!d_summed || input == 0)
            found->feeds.push_back({ .input = input, .gain = gain });
    }
}

void burst_modulator::add_known(int user, cfloat gain, cfloat* known) const
{
    const burst_format& format = *d_format;
    const auto add = [](auto... arguments) {
        HWY_DYNAMIC_DISPATCH(add_finite)(arguments...);
    };
    for (int segment = 0; segment < format.segments; segment++) {
        const int first = segment * format.segment_length;
        const cfloat level =
            format.segment_phases(user)[segment] * float(format.preamble_level());
        add(format.preamble() + first, format.segment_length, gain * level,
            known + first);
    }
    add(format.pilot_symbols(user), format.pilots(), gain * float(format.pilot_level()),
        known + format.pilots_at(user));
}

void burst_modulator::modulate(const cfloat* const* symbols,
                               cfloat* samples,
                               double fraction,
                               double slope)
{
    const burst_format& format = *d_format;
    cfloat* const row = d_row.data() + span;
    std::fill_n(reinterpret_cast<float*>(samples), 2 * format.burst_samples(), 0.0f);
    for (const group& users : d_groups) {
        cfloat* const frame = std::copy(users.known.begin(), users.known.end(), row);
        std::fill_n(reinterpret_cast<float*>(frame), 2 * format.code().length(), 0.0f);
        for (const auto& [input, gain] : users.feeds)
            for (const auto& [in_frame, position] :
                 { format.slots_part(), format.shared_part(), format.unused_part() })
                HWY_DYNAMIC_DISPATCH(add_finite)
        (symbols[input] + in_frame.first, in_frame.size, gain, row + position);
        add_pulses(users.delay + fraction / format.samples_per_symbol(), slope, samples);
    }
}

//! A delay that slides is held over pieces, in each of which it moves by one step at
//! most.
void burst_modulator::add_pulses(double delay, double slope, cfloat* samples)
{
    const int step = d_format->samples_per_symbol(), count = d_format->burst_samples();
    const double most = 2.0 * most_slide * step,
                 slide = std::clamp(slope * count, -most, most);
    const long pieces = 1 + long(std::abs(slide) / step / slide_step);
    for (long piece = 0; piece < pieces; piece++)
        add_piece((d_format->edge + delay) * step +
                      slide * ((piece + 0.5) / pieces - 0.5),
                  piece * count / pieces, (piece + 1) * count / pieces, samples);
}

//! The samples from \p begin to \p end of a burst whose first pulse peaks at \p time.
void burst_modulator::add_piece(double time, long begin, long end, cfloat* samples)
{
    const int step = d_format->samples_per_symbol();
    const auto [first, taps] = d_format->pulse().at(time);
    for (int phase = 0; phase < step; phase++) {
        const auto outputs_before = [&, start = first + phase](long sample) {
            return std::clamp<long>((sample - start + step - 1) / step, 0,
                                    d_format->symbols() + span - 1);
        };
        const int skipped = outputs_before(begin), count = outputs_before(end) - skipped;
        HWY_DYNAMIC_DISPATCH(filter_row)
        (d_row.data() + span + skipped, taps + phase, step, count, d_phase.data());
        cfloat* out = samples + first + phase + skipped * step;
        for (int n = 0; n < count; n++)
            out[n * step] += d_phase[n];
    }
}

void burst_mixer::mix(cfloat* samples, int count, int64_t start, double frequency)
{
    d_turns = std::remainder(d_turns + d_frequency * (start - d_start), 1.0);
    d_start = start;
    d_frequency = frequency;
    if (frequency != 0) // the phase is a time since the mixer's latest whole turn
        derotate(samples, count, -2 * M_PI * frequency, d_turns / frequency, samples);
}

} // namespace gr::paffma
#endif
