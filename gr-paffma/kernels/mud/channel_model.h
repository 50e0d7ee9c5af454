// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/parity_loops.h"

#include <algorithm>

namespace gr::paffma {

//! The samples of a parity section, padded with zeros to the words of a parity row.
struct planes {
    explicit planes(const code& code) : re(64 * code.words()), im(re.size()) {}

    void clear()
    {
        std::fill(re.begin(), re.end(), 0);
        std::fill(im.begin(), im.end(), 0);
    }

    std::vector<float> re, im;
};

/*!
 * \brief One received frame, and what each code bit adds to it.
 *
 * The frame is held in units in which every sample's noise has N0 = 1, so a squared
 * distance is a negative log-likelihood in nats. A user's own slot is reduced to LLRs.
 * The shared parity section, for any modulation, taps and noise, is
 *
 *     y[n] = w[n] sum over users and their paths of g x[axes (n - delay) + axis] + noise
 *
 * where x is the user's parity row as signs, and w is one over the noise's amplitude. A
 * flat BPSK user has one path, a QPSK user one for each axis, and each tap adds as many.
 * Where all gains are real, the axes do not mix: y is then real, with a sample for each
 * code bit, and QPSK is no different from BPSK.
 */
class channel_model
{
public:
    using path = parity_path;

    explicit channel_model(code::sptr code);

    //! Takes in a frame, which must have symbols. All that follows refers to it.
    void load(const received& frame);

    bool present(int user) const { return d_users[user].amplitude != 0; }
    //! Whether a sample was not finite, though it was not marked as erased.
    bool spoiled() const { return d_spoiled; }
    //! The N0 in use over the frame's own. It is above 1 only at an SNR beyond 50 dB.
    double n0_excess() const { return d_n0_excess; }

    //! The LLRs of a user's slot, which opens with its payload; zeros for an absent user.
    const float* llrs(int user) const { return &d_llrs[d_code->slot_bits(user).first]; }
    //! The size of a code bit in a user's slot, where the noise is N0.
    float information_amplitude(int user) const { return d_users[user].amplitude; }
    //! The noise's N0 over that of each code bit in the slot; null if they are all one.
    const float* slot_precision(int user) const
    {
        return d_even ? nullptr : &d_precision[d_code->slot_bits(user).first];
    }

    //! The received parity section, y.
    const planes& parity() const { return d_parity; }
    int samples() const { return d_code->parities() / d_axes; }
    //! 1 where y is real, otherwise 2.
    int dimensions() const { return d_dimensions; }
    //! Code bits for each sample of y.
    int axes() const { return d_axes; }
    //! w, padded as a plane is.
    const float* weights() const { return d_weights.data(); }
    //! The real numbers in y that are not erased.
    int degrees_of_freedom() const { return d_degrees; }
    //! Whether parity bit r moves sample r and no other.
    bool memoryless() const { return d_axes == 1 && !d_dispersive; }
    //! Whether the frame came with taps.
    bool dispersive() const { return d_dispersive; }
    const std::vector<path>& paths(int user) const { return d_users[user].paths; }
    //! The energy that a user adds to y, on average over its payloads.
    float parity_energy(int user) const;
    float parity_bit_energy(int user) const
    {
        return parity_energy(user) / d_code->parities();
    }

    //! The parity section less the signals of all users, who send consecutive \p rows.
    void cancel_rows(const uint64_t* rows, planes& residual) const;
    //! Adds \p times the parity signal of a user who sends the packed \p row.
    void add_row(planes& signal, int user, const uint64_t* row, float times) const;
    //! The real part of the inner product.
    float overlap(const planes& a, const planes& b) const;
    float energy(const planes& signal) const { return overlap(signal, signal); }
    /*!
     * For each parity bit of a user who sends \p row: what flipping it alone would add to
     * the energy of \p residual, over \p noise.
     */
    void flip_costs(const planes& residual,
                    int user,
                    const uint64_t* row,
                    float noise,
                    float* costs) const;

protected:
    const code::sptr d_code;

private:
    struct user_channel {
        cfloat gain;
        float amplitude = 0;
        std::vector<path> paths;
    };

    float load_gains(const received& frame);
    void load_paths(const parity_taps& taps, float scale);
    const cfloat* tamed(const cfloat* symbols, float scale);
    void load_slots(const cfloat* symbols, float scale);
    void load_parity(const cfloat* symbols, float scale);
    void load_noise(const received& frame);

    std::vector<user_channel> d_users;
    int d_dimensions = 1, d_axes = 1, d_degrees = 0;
    bool d_dispersive = false, d_even = true, d_spoiled = false;
    std::vector<cfloat> d_tamed, d_slot_weights;
    mutable std::vector<float> d_levels;
    std::vector<float> d_llrs, d_precision, d_weights;
    float d_weight_energy = 0;
    double d_n0_excess = 1;
    planes d_parity;
    mutable parity_loops d_loops;
};

//! Deals 2 \p pairs values out to the first and the second half of \p halves.
inline void deinterleave(const float* values, int pairs, float* halves)
{
    for (int i = 0; i < pairs; i++) {
        halves[i] = values[2 * i];
        halves[pairs + i] = values[2 * i + 1];
    }
}

//! The inverse of deinterleave().
inline void interleave(const float* halves, int pairs, float* values)
{
    for (int i = 0; i < pairs; i++) {
        values[2 * i] = halves[i];
        values[2 * i + 1] = halves[pairs + i];
    }
}

} // namespace gr::paffma
