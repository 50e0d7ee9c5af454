// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/mud.h"

namespace gr::paffma {

//! No LLR is larger in size. A bit known to be zero has exactly this one.
constexpr float max_llr = 1e9f;

//! How well the users that are present share one gain, as C2F assumes.
struct alignment {
    cfloat gain = 1;     //!< their mean gain
    int present = 0;     //!< their number
    bool aligned = true; //!< each is within 35% of the mean: about 20 degrees or 3 dB
};

//! \p gains holds one per user, or is null for all ones.
alignment align(const code& code, const cfloat* gains);

/*!
 * \brief The complex-to-finite-field (C2F) transform: symbols in, LLRs of the XOR out.
 *
 * With v of J users sending a one, a parity symbol is J - 2v and their XOR is v mod 2.
 * The LLR is the log ratio of the binomial mixtures over even and odd v (section III-B).
 */
class c2f
{
public:
    explicit c2f(code::sptr code);

    //! Writes m LLRs in transmit order, positive for 0, at the users' mean gain.
    void run(const received& frame, float* llrs) const;

private:
    double parity_llr(double y, double amplitude, double n0, int users) const;

    code::sptr d_code;
    std::vector<double> d_log_factorial;
};

} // namespace gr::paffma
