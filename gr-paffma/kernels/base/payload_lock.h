// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

namespace gr::paffma {

/*!
 * \brief Finds which test payloads a stream of decided frames holds, as BER testers do.
 *
 * A frame's number is its tag plus an offset, which is 0 until the bits prove another.
 * The proof is a likelihood ratio against random bits. For a user with e of K bits wrong,
 *
 *     evidence = log2 sum_p w_p (2p)^e (2 - 2p)^(K - e),
 *
 * over a few error rates p with weights w_p, and it adds up over users and frames. The
 * ratio's mean is 1 on bits that are unrelated to the payloads, so they reach an evidence
 * of t with probability 2^-t at most (Ville's inequality).
 *
 * No frame is ever left out. One that resembles no payload keeps its number, and so has
 * about half of its bits wrong.
 */
class payload_lock
{
public:
    static constexpr int absent = -1;

    struct frame {
        uint64_t tag = 0, number = 0;
        std::vector<int> errors;     //!< for each user, or `absent`
        std::vector<uint64_t> words; //!< the decided bits, user by user
        int bits = 0;                //!< of the users who are present
        double evidence = 0;
    };

    payload_lock(uint64_t seed, std::vector<int> users, int bits);

    //! Takes a frame: the bits of all the code's users, and who of \p users is present.
    void push(uint64_t tag, const uint8_t* bits, const std::vector<bool>& present);
    //! Searches once more, because no further frame will come.
    void finish();

    //! Takes out the oldest frame, if its number can no longer change.
    std::optional<frame> pop();
    //! The frames that pop() has not given yet, as they are numbered now.
    const std::deque<frame>& pending() const { return d_pending; }
    //! Forgets the pending frames, and keeps the lock.
    void discard();

    bool locked() const { return d_locked; }
    //! Before the first lock, the frames' numbers are only a guess.
    bool ever_locked() const { return d_ever_locked; }
    //! So many frames in a row have shown no payload that chance does not explain it.
    bool lost() const;
    int64_t offset() const { return d_offset; }
    //! How often the offset has changed after a lock.
    uint64_t slips() const { return d_slips; }

private:
    void compare(frame& decided, uint64_t number) const;
    void confirm();
    void search(bool wide);
    bool invert();
    bool scan(uint64_t first, uint64_t count);
    bool try_number(uint64_t number);

    const uint64_t d_seed;
    const std::vector<int> d_users;
    const int d_bits, d_words;
    std::vector<double> d_evidence_of; // by the number of wrong bits

    std::deque<frame> d_pending;
    size_t d_final = 0; // the first so many of d_pending
    int64_t d_offset = 0;
    bool d_locked = false, d_ever_locked = false;
    uint64_t d_slips = 0, d_confirmed_number = 0;

    // Since the latest confirmation:
    double d_evidence = 0;
    uint64_t d_misses = 0, d_missed_bits = 0;

    uint64_t d_scans = 0;
    int d_scan_credit;
};

} // namespace gr::paffma
