// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/format/pulse.h"
#include "kernels/code/code.h"

#include <optional>

namespace gr::paffma {

struct burst_spec {
    int samples_per_symbol = 2;
    double rolloff = 0.5;
    std::optional<int> pilots; //!< per user; by default 16, fewer where time is short
    int guard = 64;            //!< symbols between bursts, the pulses' tails included
    double backoff_db = 3;     //!< from full scale down to a radio's worst peak
    std::optional<int> users_per_radio; //!< the most on one radio; by default all
};

/*!
 * \brief Where everything lies in a burst, and the known symbols.
 *
 *     | edge | preamble | pilots 0..J-1 | slots 0..J-1 | shared | unused | edge | idle |
 *
 * All users send the preamble, each with its own phase in each segment, so that no set of
 * gains cancels more than a part of it. Each is then alone in its pilots, and in its slot
 * of the code's frame. The shared parities come before the frame's unused symbols, which
 * keeps them close to the symbols that their gains are measured on. Positions count
 * symbols from the preamble's first. Recordings rely on all this: it must never change.
 */
class burst_format
{
public:
    using sptr = std::shared_ptr<burst_format>;

    static constexpr int edge = 16;
    static constexpr int segments = 8;
    static constexpr int segment_length = 16;
    static constexpr int preamble_length = segments * segment_length;
    //! Silence around each pilot slot, and so the largest skew that can be measured.
    static constexpr int slot_gap = 2;

    //! \throws std::invalid_argument for a parameter out of range.
    burst_format(paffma::code::sptr code, const burst_spec& spec);

    const paffma::code& code() const { return *d_code; }
    const paffma::code::sptr& shared_code() const { return d_code; }
    const burst_pulse& pulse() const { return d_pulse; }
    int samples_per_symbol() const { return d_spec.samples_per_symbol; }
    double rolloff() const { return d_spec.rolloff; }
    int pilots() const { return *d_spec.pilots; }
    int guard() const { return d_spec.guard; }
    double backoff_db() const { return d_spec.backoff_db; }
    int users_per_radio() const { return *d_spec.users_per_radio; }

    int pilots_at(int user) const
    {
        return preamble_length + slot_gap + user * (pilots() + slot_gap);
    }
    //! The user's slot: its information symbols, and any parities of its own.
    int information_at(int user) const
    {
        return pilots_at(code().users()) + code().slot_symbols(user).first;
    }
    int parity_at() const { return information_at(code().users()); }
    int unused_at() const { return parity_at() + code().shared_symbols().size; }
    int symbols() const { return information_at(0) + code().length(); }

    //! Symbols of the code's frame that stay together in a burst.
    struct part {
        section in_frame;
        int position; //!< of the first one in the burst
    };
    part slots_part() const
    {
        return { { 0, parity_at() - information_at(0) }, information_at(0) };
    }
    part shared_part() const { return { code().shared_symbols(), parity_at() }; }
    part unused_part() const
    {
        return { { slots_part().in_frame.end(), symbols() - unused_at() }, unused_at() };
    }

    //! Samples from one edge to the other, both included.
    int burst_samples() const { return (symbols() + 2 * edge) * samples_per_symbol(); }
    //! Samples from one burst to the next.
    int period() const { return (symbols() + guard()) * samples_per_symbol(); }

    //! The known symbols have magnitude one, and go out at the levels below.
    const cfloat* preamble() const { return d_preamble.data(); }
    const cfloat* segment_phases(int user) const
    {
        return &d_segment_phases[user * segments];
    }
    const cfloat* pilot_symbols(int user) const { return &d_pilots[user * pilots()]; }

    //! Eb. Each pilot has that energy, so any code is measured as well at one Eb/N0.
    double bit_energy() const { return double(code().length()) / code().bits(); }
    double pilot_level() const;
    double preamble_level() const;
    //! What turns symbols into samples. It is the same on every radio.
    double amplitude() const { return d_amplitude; }
    //! By what factor a correction may raise a user before a radio can clip.
    double headroom() const;

    double time_overhead() const;
    double energy_overhead_db() const;

private:
    double find_amplitude() const;

    paffma::code::sptr d_code;
    burst_spec d_spec;
    burst_pulse d_pulse;
    double d_amplitude;
    std::vector<cfloat> d_preamble, d_segment_phases, d_pilots;
};

} // namespace gr::paffma
