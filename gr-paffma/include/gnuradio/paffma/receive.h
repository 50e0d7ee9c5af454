// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/residual_log.h"

#include <gnuradio/paffma/link_block.h>
#include <gnuradio/paffma/packet_counts.h>

#include <string>

namespace gr::paffma {

//! One complex gain for each user, zero for an absent one. Nothing means all ones.
using gain_list = std::optional<std::vector<gr_complex>>;

//! A block that needs the noise level and the gains. A tag holds until the next one, and
//! these parameters until the first.
class receive_block : virtual public link_block
{
public:
    virtual void set_n0(std::optional<double> n0) = 0;
    virtual void set_gains(const gain_list& gains) = 0;
};

//! m symbols in; the LLRs of the XOR of the users' codewords out, positive for 0. There
//! are m of them, or 2m with QPSK.
class c2f_llr : virtual public receive_block
{
public:
    using sptr = std::shared_ptr<c2f_llr>;
    static sptr make(std::shared_ptr<code> code,
                     std::optional<double> n0 = {},
                     const gain_list& gains = {});
};

/*!
 * \brief What all multiuser detectors (MUDs) take.
 *
 * Each gives JK bits a frame, user by user, on an optional output, and a PDU for each
 * user and frame on message port `pdus`. Frames keep their order on any number of
 * threads.
 */
struct mud_settings {
    std::optional<int> list_size; //!< the decoder's own default if not given
    std::optional<double> n0;
    gain_list gains;
    int threads = 0; //!< 0 takes one for each core, up to 8
    bool early_exit = true;
    //! For a stream that cannot wait, such as a radio's: lists get shorter as frames
    //! queue up, so that no sample is lost. Results then depend on the machine's load.
    bool live = false;
    //! The probability that a user sends in a frame. If given, the MUD decides who sent,
    //! and gives the others the gain zero in its tags and PDUs.
    std::optional<double> activity = {};
};

//! What a MUD has counted since it was made.
struct mud_counts {
    uint64_t frames = 0;
    uint64_t frames_unfit = 0;      //!< the decision does not explain the signal
    uint64_t frames_cut_short = 0;  //!< a live MUD shortened a search, to keep up
    uint64_t frames_misaligned = 0; //!< SCL only: users differ in gain, or have echoes
};

//! What all MUDs are.
class mud_block : virtual public receive_block
{
public:
    virtual mud_counts counts() const = 0;
    //! For each user. Packets come out on message port `packets`, while it is connected.
    virtual std::vector<packet_counts> packets() const = 0;
    //! The residual after decoding, so far. It stays empty without an input of symbols.
    virtual residual_log residual() const = 0;
    //! Forgets the residual, and measures it afresh from \p first_frame on.
    virtual void restart_residual(uint64_t first_frame) = 0;
};

//! The paper's list decoder. LLRs in and, unless it picks by CRC, the symbols as well.
class scl_mud : virtual public mud_block
{
public:
    using sptr = std::shared_ptr<scl_mud>;

    //! \p select is "distance" or "crc".
    static sptr make(std::shared_ptr<code> code,
                     const mud_settings& settings = {},
                     const std::string& select = "distance");

    //! The same with symbols in alone: the decoding threads run C2F themselves.
    static sptr make_with_c2f(std::shared_ptr<code> code,
                              const mud_settings& settings = {},
                              const std::string& select = "distance");

    //! Frames whose users did not share one gain, as this decoder needs them to.
    virtual uint64_t misaligned_frames() const = 0;
};

//! The paper's TopL-BMD decoder. Symbols in.
class bmd_mud : virtual public mud_block
{
public:
    using sptr = std::shared_ptr<bmd_mud>;

    //! \p norm is 1 or 2.
    static sptr
    make(std::shared_ptr<code> code, const mud_settings& settings = {}, int norm = 1);
};

//! The joint decoder. Symbols in. Its list size is a cap on the effort for one frame.
class joint_mud : virtual public mud_block
{
public:
    using sptr = std::shared_ptr<joint_mud>;
    static sptr make(std::shared_ptr<code> code, const mud_settings& settings = {});
};

} // namespace gr::paffma
