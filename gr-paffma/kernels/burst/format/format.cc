// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/format/format.h"

#include "kernels/base/random.h"
#include "kernels/base/require.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

constexpr double target_overhead = 0.35;

int default_pilots(const code& code, int guard)
{
    const double room = code.length() * target_overhead / (1 - target_overhead) - guard -
                        burst_format::preamble_length - burst_format::slot_gap;
    const int each = int(room / code.users()) - burst_format::slot_gap;
    return std::clamp(each / 2 * 2, 8, 16);
}

burst_spec completed(const code::sptr& code, burst_spec spec)
{
    require(code != nullptr, "a burst format needs a code");
    require(spec.samples_per_symbol >= 2 && spec.samples_per_symbol <= 32,
            "samples_per_symbol must be from 2 to 32");
    require(spec.rolloff >= 0.2 && spec.rolloff <= 1, "rolloff must be from 0.2 to 1");
    require(spec.guard >= 2 * burst_format::edge && spec.guard <= 65536,
            "guard must be from 32 to 65536 symbols");
    require(spec.backoff_db >= 0 && spec.backoff_db <= 60,
            "backoff_db must be from 0 to 60");
    const int pilots = spec.pilots.value_or(default_pilots(*code, spec.guard));
    require(pilots >= 8 && pilots <= 32 && pilots % 2 == 0,
            "pilots must be an even number from 8 to 32");
    const int users = spec.users_per_radio.value_or(code->users());
    require(users >= 1 && users <= code->users(),
            "users_per_radio must be from 1 to the code's number of users");
    spec.pilots = pilots;
    spec.users_per_radio = users;
    return spec;
}

//! Appends random QPSK symbols that are unlike themselves a few symbols later.
void append_sequence(random_stream random, int count, std::vector<cfloat>& all)
{
    const cfloat qpsk[] = { { 1, 0 }, { 0, 1 }, { -1, 0 }, { 0, -1 } };
    all.resize(all.size() + count);
    cfloat* sequence = &all[all.size() - count];
    for (bool sharp = false; !sharp;) {
        std::generate_n(sequence, count, [&] { return qpsk[random() >> 62]; });
        sharp = true;
        for (int lag = 1; lag <= 2 * burst_format::slot_gap; lag++)
            sharp &=
                std::norm(correlate(sequence + lag, sequence, count - lag)) <= count / 2;
    }
}

} // namespace

burst_format::burst_format(paffma::code::sptr code, const burst_spec& spec)
    : d_code(std::move(code)),
      d_spec(completed(d_code, spec)),
      d_pulse(spec.samples_per_symbol, spec.rolloff),
      d_amplitude(find_amplitude())
{
    for (int segment = 0; segment < segments; segment++)
        append_sequence({ 0, purpose::pilot, 0, uint64_t(segment) }, segment_length,
                        d_preamble);
    for (int user = 0; user < d_code->users(); user++) {
        append_sequence({ 0, purpose::pilot, 1, uint64_t(user) }, pilots(), d_pilots);
        random_stream random(0, purpose::pilot, 2, user);
        for (int segment = 0; segment < segments; segment++)
            d_segment_phases.emplace_back(std::polar(1.0, 2 * M_PI * random.uniform()));
    }
}

double burst_format::pilot_level() const { return std::sqrt(bit_energy()); }

double burst_format::preamble_level() const
{
    // Each user spends 8 Eb on it, and a few users spend 64 Eb between them.
    return std::sqrt(bit_energy() * std::max(8.0, 64.0 / code().users()) /
                     preamble_length);
}

double burst_format::find_amplitude() const
{
    // No symbol in a slot exceeds a pilot, but for QPSK's two bits.
    const double alone = std::max(pilot_level(), std::sqrt(code().mu_inf()));
    const double shared =
        std::max(preamble_level(), code().parities() ? std::sqrt(code().mu_red()) : 0);
    const double peak = std::max(alone, users_per_radio() * shared);
    return 1 / (headroom() * peak * d_pulse.overshoot());
}

double burst_format::headroom() const { return std::pow(10, backoff_db() / 20); }

double burst_format::time_overhead() const
{
    return 1 - double(code().length()) / (symbols() + guard());
}

double burst_format::energy_overhead_db() const
{
    const double known =
        preamble_length * std::pow(preamble_level(), 2) + pilots() * bit_energy();
    return 10 * std::log10(1 + known / code().length());
}

} // namespace gr::paffma
