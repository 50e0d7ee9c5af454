// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/mud.h"

namespace gr::paffma {

//! No LLR is larger in size. A bit known to be zero has exactly this one.
constexpr float max_llr = 1e9f;

//! How well the users that are present share one gain, as C2F assumes.
struct alignment {
    cfloat gain = 1;        //!< their mean gain
    cfloat shared_gain = 1; //!< the same in the parity section: their mean main tap
    float echoes = 0;       //!< the power of all their other taps
    int present = 0;        //!< their number
    //! Each is within 35% of the mean, echoes included: about 20 degrees or 3 dB.
    bool aligned = true;
};

//! \p gains holds one per user, or is null for all ones.
alignment align(const code& code, const cfloat* gains, const parity_taps& taps = {});

/*!
 * \brief The complex-to-finite-field (C2F) transform: symbols in, LLRs of the XOR out.
 *
 * With v of J users sending a one, a parity symbol is J - 2v and their XOR is v mod 2.
 * The LLR is the log ratio of the binomial mixtures over even and odd v (section III-B).
 * QPSK has one such sum on each axis. Echoes count as more noise.
 */
class c2f
{
public:
    explicit c2f(code::sptr code);

    //! Writes an LLR for each code bit, in transmit order and positive for 0.
    void run(const received& frame, float* llrs) const;

private:
    void slot_llrs(const received& frame, cfloat gain, float* llrs) const;
    void shared_llrs(const received& frame, const alignment& users, float* llrs) const;
    double parity_llr(double y, double amplitude, double n0, int users) const;

    code::sptr d_code;
    std::vector<double> d_log_factorial;
};

} // namespace gr::paffma
