// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/timeline.h"

#include <gnuradio/paffma/link_block.h>

namespace gr::paffma {

struct user_counts {
    int user = 0;
    uint64_t frames = 0; //!< in which the user was present
    uint64_t absent = 0; //!< frames in which its gain was zero
    uint64_t bit_errors = 0;
    uint64_t frame_errors = 0;
    uint64_t squared_errors = 0; //!< the sum over frames of the wrong bits squared
    uint64_t worst_frame = 0;    //!< the most wrong bits in one frame
};

struct error_counts {
    uint64_t frames = 0;
    uint64_t frame_errors = 0;   //!< frames in which any user had a wrong bit
    uint64_t frames_skipped = 0; //!< that were due, and did not come
    uint64_t bits = 0;
    uint64_t bit_errors = 0;
    std::vector<user_counts> users;
    uint64_t squared_errors = 0;
    uint64_t worst_frame = 0;
    uint64_t frames_incomplete = 0; //!< with no wrong bit, but an absent user
    uint64_t frames_unmatched = 0;  //!< that resemble no payload; counted like any other
    std::optional<uint64_t> first_frame, last_frame; //!< as the payloads number them

    bool locked = false;      //!< the latest frames hold the payloads
    int64_t frame_offset = 0; //!< a payload's number less its frame's tag
    uint64_t slips = 0;       //!< changes of that offset after the first lock

    std::optional<uint64_t> last_tag; //!< of the latest frame, counted or not
    uint64_t window_frames = 0;       //!< of count_window(): passed, found or not
    bool window_done = false;
};

/*!
 * \brief Compares a MUD's bits with what payload_source sent.
 *
 * The `frame` tags say how many frames were due, and the lock on the payloads says only
 * which payload a frame should hold. So the count goes on through a looped file, and a
 * gap in the tags is a run of skipped frames whatever payload follows it. Where the
 * payloads jump further ahead than the tags, the stream has lost those frames with their
 * samples, and they are skipped too. Every frame is counted, with or without a lock.
 *
 * The optional outputs give one float a frame: the BER, first of all users and then of
 * each. Message port `counts` gives the counts a few times a second and at the end.
 */
class error_counter : virtual public link_block
{
public:
    using sptr = std::shared_ptr<error_counter>;

    //! The count begins at payload \p first_frame, and leaves out users not listed.
    //! The outputs cover the last \p window frames, or all if that is 0.
    static sptr make(std::shared_ptr<code> code,
                     const user_list& users = {},
                     uint64_t seed = 0,
                     uint64_t first_frame = 0,
                     int window = 0);

    //! Any thread may ask at any time. Counts add up over runs until reset().
    virtual error_counts counts() const = 0;
    //! The same counts over time, by the frames' tags.
    virtual timeline over_time() const = 0;
    virtual void reset() = 0;

    /*!
     * Resets the counts, and from now on counts only frames tagged \p first or later.
     * It stops when \p frames have passed, or \p errors of them have failed or been
     * skipped. Gives the window's first tag, which is later if \p first has passed.
     * The tags alone then say what was due, as suits those that come from device time.
     * Without \p first, the window begins with the next frame that is due.
     */
    virtual uint64_t count_window(std::optional<uint64_t> first,
                                  std::optional<uint64_t> frames,
                                  std::optional<uint64_t> errors) = 0;
};

} // namespace gr::paffma
