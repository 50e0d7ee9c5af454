// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/paffma/link_block.h>

namespace gr::paffma {

struct user_counts {
    int user = 0;
    uint64_t frames = 0; //!< in which the user was present
    uint64_t absent = 0; //!< frames in which its gain was zero
    uint64_t bit_errors = 0;
    uint64_t frame_errors = 0;
};

struct error_counts {
    uint64_t frames = 0;
    uint64_t frame_errors = 0;   //!< frames in which any user had a wrong bit
    uint64_t frames_skipped = 0; //!< frame numbers that the stream jumped over
    uint64_t bits = 0;
    uint64_t bit_errors = 0;
    std::vector<user_counts> users;
};

/*!
 * \brief Compares a MUD's bits with what payload_source sent under that frame number.
 *
 * The optional outputs give one float a frame: the BER, first of all users and
 * then of each. Message port `counts` gives the counts a few times a second and at the
 * end.
 */
class error_counter : virtual public link_block
{
public:
    using sptr = std::shared_ptr<error_counter>;

    //! Frames numbered below \p first_frame, and users not listed, are not counted.
    //! The outputs cover the last \p window frames, or all if that is 0.
    static sptr make(std::shared_ptr<code> code,
                     const user_list& users = {},
                     uint64_t seed = 0,
                     uint64_t first_frame = 0,
                     int window = 0);

    //! Any thread may ask at any time. Counts add up over runs until reset().
    virtual error_counts counts() const = 0;
    virtual void reset() = 0;
};

} // namespace gr::paffma
