// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/mud.h"

namespace gr::paffma {

/*!
 * \brief What is left of a frame once the decoded signal has been subtracted.
 *
 * The decoded bits are encoded again and sent through the channel that the decoder was
 * told. In the n symbols of a user's slot that gives s = g x, and the residual is
 * e = y - s. With <a, b> the sum of a conj(b) over the slot, and s_k for s delayed by k:
 *
 *     power       = <s, s> / n
 *     error       = <e, e> / n,   so that the EVM is sqrt(error / power)
 *     sliced      = the same for the nearest constellation points, whatever the code says
 *     phase_error = the sum of Im(e conj(s))^2 / |s|^2, over n
 *     gain_error  = |<e, s>|^2 / <s, s> / n
 *     isi         = (|<e, s_1>|^2 + |<e, s_-1>|^2) / <s, s> / n
 *     colour      = |<e, e_1>|^2 / <|e|^2, |e_1|^2>
 *     line_k      = |the sum of (y / |y|)^k|^2 / n, for k = 2 and 4
 *
 * White noise puts half its power into phase_error, 1 / n into gain_error and 2 / n into
 * isi. Its mean colour is 1, and a narrowband signal raises that towards n. BPSK
 * raises both lines from 1 towards n, and QPSK only line_4, at any steady phase.
 *
 * In the r symbols of the shared section, s is the sum of all users:
 *
 *     shared_power = <s, s> / r
 *     shared_error = <e, e> / r
 *     shared_found = Re <y, s> / r
 *
 * The last over the first is the level at which the section arrives. peak_power and
 * peak_found are their parts from the symbols where |s|^2 is over twice its mean, whose
 * level compression lowers the most.
 *
 * Where shared_error is over 2 N0, each user's own part p of s is sought at any phase:
 *
 *     parity_sought = r <p, p> / <y, y>
 *     parity_found  = r |<y, p>|^2 / <p, p> / <y, y> - 1
 *
 * The mean of the second is about the first if y holds p, and 0 if it does not. A search
 * bends the payload of an uncoded slot towards y, so there p is made from the slot's hard
 * decisions, and parity_found is summed over the phases at which the slot looks alike.
 */
struct user_residual {
    float power = 0, error = 0, sliced = 0;
    float phase_error = 0, gain_error = 0, isi = 0, colour = 0;
    float line_2 = 0, line_4 = 0, parity_sought = 0, parity_found = 0;
};

struct frame_residual {
    std::vector<user_residual> users; //!< all zero for an absent one
    float shared_power = 0, shared_error = 0, shared_found = 0;
    float peak_power = 0, peak_found = 0;
};

//! Measures a frame_residual. It allocates nothing, and depends on no earlier frame.
class residual_meter
{
public:
    explicit residual_meter(code::sptr code);

    //! Null if a symbol is not finite. \p bits are the JK decoded ones.
    const frame_residual* measure(const received& frame, const uint8_t* bits);

private:
    user_residual measure_slot(const cfloat* symbols, cfloat phase) const;
    void measure_shared(const received& frame, const uint8_t* bits);
    void seek_parity(const received& frame, int user, const uint8_t* bits);
    void slice(const cfloat* symbols, cfloat phase);
    void add_parity(const received& frame, int user, const uint8_t* bits);

    code::sptr d_code;
    std::vector<uint64_t> d_packed;
    std::vector<uint8_t> d_sliced;
    std::vector<cfloat> d_slot, d_unfiltered, d_shared;
    frame_residual d_result;
};

} // namespace gr::paffma
