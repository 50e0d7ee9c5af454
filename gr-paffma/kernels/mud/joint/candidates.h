// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"

namespace gr::paffma {

//! One payload of one user.
struct candidate {
    //! How it differs from the hard decision, in a form that only its source knows. All
    //! zeros stand for the hard decision itself.
    std::vector<uint64_t> key;
    std::vector<uint64_t> row; //!< its packed shared parities
    float cost = 0; //!< the sum of the sizes of the slot's LLRs that it contradicts
};

//! A few payloads of one user, with the fields of `candidate` side by side.
struct candidates {
    static constexpr int capacity = 64;

    candidates(int key_words, int row_words)
        : keys(capacity * key_words), rows(capacity * row_words)
    {
    }

    int size = 0;
    std::vector<uint64_t> keys, rows;
    float costs[capacity] = {};
    //! The log of the sum of exp(-cost) over all payloads that the search did not reach.
    float unreached = 0;
};

/*!
 * \brief Keeps those of a long list's payloads that suit the shared parity best.
 *
 * A payload's penalty is its cost plus the parity's LLRs where its row has ones. Payloads
 * wait in a batch, to be scored together.
 */
class sieve
{
public:
    sieve(int key_words, int row_words);

    //! Empties \p kept, for a list of at most \p list_size payloads.
    void start(candidates& kept, int list_size, const float* parity_llrs);

    //! Where to write the payloads that are offered next. There is room for max_offer.
    static constexpr int max_offer = 8;
    uint64_t* next_key() { return d_keys.data() + d_waiting * d_key_words; }
    uint64_t* next_row() { return d_rows.data() + d_waiting * d_row_words; }
    float* next_cost() { return d_costs + d_waiting; }
    void offer(int count)
    {
        d_waiting += count;
        if (d_waiting > batch - max_offer)
            flush();
    }

    //! Scores the payloads that wait. Call it after the last offer.
    void flush();

private:
    static constexpr int batch = 512;
    // Nats behind the best, from which no change in the other users brings one back.
    static constexpr float hopeless = 25;

    const int d_key_words, d_row_words;
    int d_waiting = 0;
    std::vector<uint64_t> d_keys, d_rows;
    float d_costs[batch], d_sums[batch];

    bool d_keeps_all = false;
    const float* d_llrs = nullptr;
    candidates* d_kept = nullptr;
    float d_penalties[candidates::capacity];
    int d_worst = 0;
    float d_bar = 0; // the highest penalty that is still worth keeping
};

//! Lists each user's likeliest payloads, from the LLRs of its own slot.
class list_source
{
public:
    virtual ~list_source() = default;

    virtual int key_words() const = 0;
    //! The time that one more payload on a list takes, where a set of flips takes 1.
    virtual int work_per_payload() const = 0;
    virtual int longest_list() const = 0;
    //! A list is long enough when the payloads beyond it are no likelier than this.
    virtual float tolerance(int list_size) const = 0;

    //! Takes in a user's \p llrs, which must outlive the frame. Writes the hard decision
    //! to K \p bits, and its row and cost to \p hard.
    virtual void load(int user, const float* llrs, uint8_t* bits, candidate& hard) = 0;
    //! Lists at most \p list_size payloads, and keeps at least one: see `sieve`.
    virtual void
    search(int user, int list_size, const float* parity_llrs, candidates& kept) = 0;
    //! Turns the K \p bits of the hard decision into the payload with this key.
    virtual void apply(int user, const uint64_t* key, uint8_t* bits) const = 0;

    //! Whether a list of this size holds all that the source can reach.
    virtual bool covered_by(int user, int list_size) const = 0;
    //! The doubt that the slot leaves about the payload, in nats.
    virtual float entropy(int user) const = 0;
};

//! For a slot of payload bits alone: the cheapest sets of flips.
std::unique_ptr<list_source> make_flip_search(code::sptr code);
//! For a slot with a polar code: the paths of SCL, up to \p list_size of them.
std::unique_ptr<list_source> make_slot_search(code::sptr code, int list_size);

} // namespace gr::paffma
