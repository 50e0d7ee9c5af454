// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/fit.h"
#include "kernels/mud/limits.h"

namespace gr::paffma {

/*!
 * \brief Decides a frame with as little work as its doubt asks for, or declines.
 *
 * A few dB above threshold, most payloads follow from their own slots. So a first pass
 *
 *  1. takes each user's best guess from its slot alone;
 *  2. subtracts all users from the parity section, and for one user at a time replaces a
 *     payload by a rival that brings the whole frame closer;
 *  3. accepts the frame once the residual looks like noise and every user's rivals lose.
 *
 * Only the source of the guesses and rivals depends on the code: see shortcut/flips.cc
 * and shortcut/slots.cc.
 */
class first_pass
{
public:
    //! A payload this many nats behind in its own slot is ignored: odds of one in a
    //! million, and it would have to leave a residual like noise as well.
    static constexpr float negligible = 14;

    virtual ~first_pass() = default;

    //! Whether a frame is strong enough for the pass to save time on average.
    virtual bool worth_trying(const received& frame) const = 0;
    /*!
     * True if it has decided the JK \p bits of the loaded \p frame. It then raises each
     * user's entry in \p doubts to the probability of the rivals that it has weighed.
     */
    virtual bool decide(fit& frame, uint8_t* bits, float* doubts) = 0;
};

//! For a slot of payload bits alone. It stays within the reach of this decoder.
std::unique_ptr<first_pass>
make_flip_pass(decoder_kind kind, code::sptr code, const mud_options& options);
//! For a slot with a polar code, with lists of at most \p list_size paths.
std::unique_ptr<first_pass> make_slot_pass(code::sptr code, int list_size);

//! The first pass as it stands ahead of a decoder, which gets the other frames untouched.
class shortcut
{
public:
    shortcut(decoder_kind kind, code::sptr code, const mud_options& options);

    //! True if it has decided the frame. Otherwise \p result holds nothing of use.
    bool decide(const received& frame, decision& result);

private:
    bool applies_to(const received& frame) const;

    const decoder_kind d_kind;
    const code::sptr d_code;
    const mud_options d_options;
    fit d_fit;
    const std::unique_ptr<first_pass> d_pass;
    std::vector<float> d_doubts;
};

//! A decoder alone. \throws std::invalid_argument as check_decoder() does.
std::unique_ptr<mud>
make_search(decoder_kind kind, code::sptr code, const mud_options& options);

//! The same, behind the shortcut.
std::unique_ptr<mud>
make_decoder(decoder_kind kind, code::sptr code, const mud_options& options);

} // namespace gr::paffma
