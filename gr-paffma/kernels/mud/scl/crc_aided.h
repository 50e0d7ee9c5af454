// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/scl/scl.h"

namespace gr::paffma {

/*!
 * \brief Plain CRC-aided list decoding of a polar code, as the baselines use it.
 *
 * The list grows until its best path passes the CRC and no longer list could beat it, so
 * the result is that of the whole list.
 */
class crc_aided_decoder
{
public:
    //! \p code must outlive the decoder.
    crc_aided_decoder(const code& code, int list_size);

    //! The code bits' LLRs in transmit order in, JK bits out. False if no path passes the
    //! CRC: the bits are then the likeliest path's.
    bool decode(const float* llrs, uint8_t* bits);

private:
    const code& d_code;
    const int d_list_size;
    scl_list d_list;
    std::vector<float> d_natural_order;
    scl_list::word d_word;
};

} // namespace gr::paffma
