// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/residual_log.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// Two picks for each of the history's bins leave none of them empty.
constexpr uint64_t whole_run = 2 * timeline::most_bins;
constexpr uint64_t golden_turn = 0x9E3779B97F4A7C15; // 2^64 over the golden ratio

void append(std::vector<cfloat>& kept,
            size_t most,
            const cfloat* symbols,
            section part,
            cfloat scale)
{
    const size_t count = std::min<size_t>(part.size, most);
    kept.erase(kept.begin(), kept.end() - std::min(kept.size(), most - count));
    kept.resize(kept.size() + count);
    std::transform(symbols + part.end() - count, symbols + part.end(), kept.end() - count,
                   [scale](cfloat y) {
                       return y * scale.real() +
                              cfloat(-y.imag(), y.real()) * scale.imag();
                   });
}

} // namespace

residual_log::residual_log(code::sptr code, int most_weight, uint64_t first_frame)
    : d_code(code),
      d_most_weight(most_weight),
      d_first_frame(first_frame),
      d_meter(code),
      d_timeline({ "frames", "unfit", "shared_power", "shared_error", "shared_found",
                   "peak_power", "peak_found" },
                 { "frames", "power", "error", "sliced", "phase_error", "gain_error",
                   "isi", "colour", "line_2", "line_4", "parity_sought", "parity_found" },
                 code->users())
{
    d_latest.users.resize(code->users());
}

int residual_log::next_weight(uint64_t frame)
{
    if (frame < d_first_frame)
        return 0;
    int halvings = 0;
    while (1 << halvings < d_most_weight && d_frames >= whole_run << halvings)
        halvings++;
    return d_frames++ * golden_turn <= UINT64_MAX >> halvings ? 1 << halvings : 0;
}

const frame_residual* residual_log::add(uint64_t frame,
                                        int weight,
                                        const received& input,
                                        const decision& result)
{
    const frame_residual* found =
        frame < d_first_frame ? nullptr : d_meter.measure(input, result.bits.data());
    if (!found)
        return nullptr;
    double* sum = d_timeline.bin(frame);
    const auto add = [&](std::initializer_list<float> values) {
        for (const double value : values)
            *sum++ += weight * value;
    };
    add({ 1, float(!result.fits), found->shared_power, found->shared_error,
          found->shared_found, found->peak_power, found->peak_found });
    for (const user_residual& user : found->users)
        add({ float(user.power > 0), user.power, user.error, user.sliced,
              user.phase_error, user.gain_error, user.isi, user.colour, user.line_2,
              user.line_4, user.parity_sought, user.parity_found });
    keep_symbols(input);
    return found;
}

void residual_log::keep_symbols(const received& input)
{
    const code& code = *d_code;
    const float own = std::sqrt(code.mu_inf()), shared = std::sqrt(code.mu_red());
    d_latest.taps.assign(code.users(), 1);
    if (input.gains)
        std::copy_n(input.gains, code.users(), d_latest.taps.begin());
    for (int j = 0; j < code.users(); j++)
        if (const cfloat gain = d_latest.taps[j]; std::norm(gain) > 0)
            append(d_latest.users[j], constellation::user_symbols, input.symbols,
                   code.slot_symbols(j), 1.f / (gain * own));
    append(d_latest.shared, constellation::shared_symbols, input.symbols,
           code.shared_symbols(), 1 / shared);

    const parity_taps& taps = input.taps;
    d_latest.main_tap = taps.values ? taps.main : 0;
    if (taps.values)
        d_latest.taps.assign(taps.values, taps.values + code.users() * taps.count);
}

} // namespace gr::paffma
