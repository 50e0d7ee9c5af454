// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/estimate/carrier_search.h"
#include "kernels/burst/estimate/slot_orientation.h"

namespace gr::paffma {

/*!
 * \brief What one burst says of one user, from the symbols in which it is alone.
 *
 * No decision enters the gain. With y = g s + n, S = |g s|^2 and N the noise's power, the
 * pilots give g itself, and each piece of the slot gives
 *
 *     the amplitude, from S = mean |y|^2 - N
 *     the phase up to one turn in M, from the sum of y^M, which hides the data
 *
 * For rho = S / N, stripping the data multiplies the phase's variance by 1 + 1 / (2 rho)
 * with BPSK (M = 2), and by 1 + 4.5 / rho + 6 / rho^2 + 1.5 / rho^3 with QPSK (M = 4). So
 * a weak slot drops out by itself, and the pilots remain. The delay comes from Mueller
 * and Muller's detector. Symbols that interference has hit are left out of all this.
 */
class user_meter
{
public:
    struct measurement {
        double value, variance;
    };
    //! What the mixers have taken from the symbols, in radians and symbols.
    struct mixing {
        double tuning = 0, time = 0; //!< of the window, and of the preamble in it
        double offset = 0;           //!< the user's frequency, less the tuning

        double phase_at(double position) const { return tuning * (time + position); }
    };

    user_meter(burst_format::sptr format, int user);

    //! Where the caller puts the user's symbols, sampled at its delay.
    split::view pilots() const { return d_pilots; }
    split::view slot() const { return d_slot; }
    double pilots_middle() const { return d_pilots_middle; }
    double slot_middle() const { return d_slot_middle; }
    int pieces() const { return d_pieces.size(); }
    //! The symbols of a piece within the slot.
    section piece(int index) const { return d_pieces[index].symbols; }

    // The steps, in their order.

    //! Turns pilots and slot back by the offset, each about its middle.
    void read_pilots(const mixing& mixed);
    cdouble pilot_gain() const { return d_pilot_gain; }
    //! The power of a pilot that this gain leaves unexplained.
    double pilot_error() const { return d_pilot_error; }

    //! \p doubt is the variance of ln(noise). \p amplitude is the one predicted, or zero,
    //! and may have moved by a \p deviation.
    void read_slot(double noise, double doubt, double amplitude, double deviation);
    //! The power of noise and interference in each block of the slot.
    const std::vector<float>& levels() const { return d_levels; }
    //! From the pilots and the slot together.
    double amplitude() const { return std::sqrt(d_power); }
    double noise() const { return d_noise; }
    bool slot_hit() const { return d_slot_hit; }

    //! Evidence in nats that the user is there. The first holds at any noise level.
    double pilot_evidence() const;
    double slot_evidence(double n0) const;
    //! The pilots hold more than their gain and noise of this power explain.
    bool pilots_filled(double n0) const;
    //! Nats for or against a user of this amplitude, at \p most so many by the slot.
    double evidence_for(double amplitude, double most) const;

    //! The slot's LLRs at one of its possible phases, and what its code says of that.
    void write_llrs(cfloat* out) const;
    void orient(slot_orientation::verdict found) { d_oriented = found; }

    //! All but the preamble's part.
    carrier_search::evidence carrier_evidence() const;
    void read_gains(user_gains& user) const;

    //! Divides the slot by its gains, decides it, and returns how late the symbols are.
    measurement align(const std::vector<gain_estimate>& gains);
    //! Raises levels() where the slot is further from its decisions than noise allows.
    void check_decisions(double amplitude);
    //! Each symbol's gain in the window: in the pilots, and the slot with a \p margin.
    void trace(const std::vector<gain_estimate>& gains,
               int margin,
               split::view pilots,
               split::view slot) const;

private:
    //! Sums over the symbols that were not hit.
    struct slot_piece {
        section symbols;
        double middle; //!< its position in the burst
        double count = 0, energy = 0;
        double squares = 0;              //!< of the blocks' stripped sums
        cdouble stripped = 0, early = 0; //!< the latter of its first half

        double coherence() const;
    };

    double pilot_energy() const { return d_format->pilots() * d_format->bit_energy(); }
    void sum_pieces(double unit);
    int inner_symbols() const;
    double oriented_phase() const;
    double slot_phase(const slot_piece& piece) const;

    burst_format::sptr d_format;
    int d_order; // M
    int d_whole; // symbols of the slot that carry all their bits
    double d_pilots_middle, d_slot_middle, d_timing_slope, d_pilots_limit;
    split::signal d_known, d_pilots, d_slot, d_decided;
    mixing d_mixed;

    std::array<cdouble, 2> d_pilot_halves;
    cdouble d_pilot_gain;
    double d_pilot_error = 0, d_pilot_noise = 1, d_noise = 1, d_doubt = 0;

    std::vector<split::moments> d_moments;
    std::vector<float> d_levels, d_errors;
    std::vector<slot_piece> d_pieces;
    bool d_slot_hit = false;
    slot_orientation::verdict d_oriented;
    double d_inner = 0;          // the power of the slot but for its first and last block
    double d_power = 0;          // |g|^2, from the pilots and the slot together
    double d_precision = 0;      // of one stripped symbol's phase
    double d_stripped_scale = 1; // from d_moments to precisions
};

} // namespace gr::paffma
