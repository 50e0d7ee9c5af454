// SPDX-License-Identifier: GPL-3.0-or-later
/*
 * Lists a user's likeliest payloads by SCL decoding of its slot.
 *
 * What the list leaves out is weighed as if the code were random. One word in 2^(n - K)
 * is a codeword, and none that is unlisted costs less than the cheapest path that SCL
 * dropped, c. So for any s from 0 to 1, by Chernoff's bound, their weight is at most
 *
 *     2^-(n - K) exp(-s c) prod over the slot of (1 + exp(-(1 - s) |LLR|))
 *
 * But where SCL has dropped the truth, it has kept the truth's neighbours, which fit far
 * better than random words. So the unlisted weight is also at least the rate of such
 * misses times the weight of all paths, of which a miss lets one in 2^crc pass. That
 * floor falls away once c is well behind the best path.
 */

#include "kernels/base/packed.h"
#include "kernels/base/signs.h"
#include "kernels/code/encoder.h"
#include "kernels/mud/joint/candidates.h"
#include "kernels/mud/joint/list_math.h"
#include "kernels/mud/limits.h"
#include "kernels/mud/scl/scl.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// The list size times the polar code's length, at most: some 40 MB, and as many ms.
constexpr int max_cells = 1 << 22;
// Up to this list size, c is too low to be worth a try of s = 1/2.
constexpr int short_list = 8;
// Near its threshold, a list of L misses the truth at about this rate over L^0.7.
constexpr float miss_rate = 0.05f, miss_exponent = 0.7f;

class slot_search final : public list_source
{
public:
    slot_search(code::sptr code, int list_size);

    int key_words() const override { return d_key_words; }
    int work_per_payload() const override { return 16; }
    int longest_list() const override { return d_longest; }
    // In proportion to the time that the next list would take.
    float tolerance(int list_size) const override { return 2e-6f * list_size; }

    void load(int user, const float* llrs, uint8_t* bits, candidate& hard) override;
    void
    search(int user, int list_size, const float* parity_llrs, candidates& kept) override;

    void apply(int, const uint64_t* key, uint8_t* bits) const override
    {
        for_each_flip(key, [bits](int k) { bits[k] ^= 1; });
    }

    bool covered_by(int, int list_size) const override
    {
        const int unfrozen = d_code->slot_code().index_set().size();
        return unfrozen < 31 && 1 << unfrozen <= list_size;
    }

    float entropy(int user) const override
    {
        return std::max(entropy_of(d_users[user].llrs, d_code->slot_size()) - d_checks,
                        0.f);
    }

private:
    // A key marks the polar code's columns where a payload is not the hard decision.
    struct user_slot {
        const float* llrs = nullptr;
        std::vector<uint64_t> columns, row; // of the hard decision
        float cost = 0;
    };

    template <class Visit>
    void for_each_flip(const uint64_t* key, const Visit& visit) const
    {
        for (int w = 0; w < d_key_words; w++)
            for (uint64_t rest = key[w]; rest; rest &= rest - 1)
                visit(d_bit_at[64 * w + __builtin_ctzll(rest)]);
    }

    void offer(int user, int path);
    float unlisted_weight(const float* llrs, float s);
    float missed_weight(int paths) const;

    const code::sptr d_code;
    const int d_key_words, d_longest;
    const float d_checks; // (n - K) ln 2
    scl_list d_list;
    sieve d_sieve;
    std::vector<user_slot> d_users;
    std::vector<int> d_bit_at; // by column
    std::vector<uint64_t> d_payload_columns, d_slot_word;
    std::vector<float> d_by_column, d_sizes;
    scl_list::word d_codeword;
};

slot_search::slot_search(code::sptr code, int list_size)
    : d_code(code),
      d_key_words((code->slot_code().length() + 63) / 64),
      d_longest(
          std::min({ list_size, max_scl_list, max_cells / code->slot_code().length() })),
      d_checks((code->slot_size() - code->bits()) * M_LN2),
      d_list(make_list(code->slot_code(), d_longest)),
      d_sieve(d_key_words, code->words()),
      d_users(code->users()),
      d_bit_at(code->slot_code().length()),
      d_payload_columns(d_key_words),
      d_slot_word(code->slot_words()),
      d_by_column(code->slot_code().length()),
      d_sizes(64 * code->slot_words()),
      d_codeword(scl_list::zeros(code->slot_code().length()))
{
    for (int k = 0; k < code->bits(); k++) {
        const int column = code->slot_columns()[k];
        d_bit_at[column] = k;
        d_payload_columns[column / 64] |= uint64_t(1) << column % 64;
    }
    for (int column : code->shortened_columns())
        d_by_column[column] = shortened_llr;
    for (user_slot& user : d_users) {
        user.columns.resize(d_key_words);
        user.row.resize(code->words());
    }
}

void slot_search::load(int user, const float* llrs, uint8_t* bits, candidate& hard)
{
    const code& code = *d_code;
    user_slot& slot = d_users[user];
    slot.llrs = llrs;
    std::transform(llrs, llrs + code.bits(), bits, [](float llr) { return llr < 0; });
    std::fill(slot.columns.begin(), slot.columns.end(), 0);
    for (int k = 0; k < code.bits(); k++) {
        const unsigned column = code.slot_columns()[k];
        slot.columns[column / 64] |= uint64_t(bits[k]) << column % 64;
    }
    encode_parity(code, user, bits, slot.row.data());

    encode_slot(code, bits, d_slot_word.data());
    std::fill(d_sizes.begin(), d_sizes.end(), 0);
    add_signs(d_sizes.data(), d_slot_word.data(), -1, code.slot_size());
    slot.cost = 0;
    for (int i = code.bits(); i < code.slot_size(); i++)
        slot.cost += std::max(d_sizes[i] * llrs[i], 0.f);
    hard.row = slot.row;
    hard.cost = slot.cost;
}

void slot_search::offer(int user, int path)
{
    const user_slot& slot = d_users[user];
    const int words = d_code->words();
    d_list.codeword(path, d_codeword);
    uint64_t* key = d_sieve.next_key();
    for (size_t w = 0; w < size_t(d_key_words); w++) {
        const uint64_t high = 2 * w + 1 < d_codeword.size() ? d_codeword[2 * w + 1] : 0;
        key[w] =
            ((high << 32 | d_codeword[2 * w]) & d_payload_columns[w]) ^ slot.columns[w];
    }
    uint64_t* row = d_sieve.next_row();
    const uint64_t* q = d_code->row(user * d_code->bits());
    std::copy_n(slot.row.data(), words, row);
    for_each_flip(key, [=](int k) { xor_into(row, q + k * words, words); });
    *d_sieve.next_cost() = d_list.metric(path);
    d_sieve.offer(1);
}

// The log of the bound at the top of this file.
float slot_search::unlisted_weight(const float* llrs, float s)
{
    const int size = d_code->slot_size();
    for (int i = 0; i < size; i++)
        d_sizes[i] = (1 - s) * std::abs(llrs[i]);
    return log_total_likelihood(d_sizes.data(), size) - d_checks -
           s * std::min(d_list.lowest_unlisted(), shortened_llr);
}

// The log of the floor at the top of this file.
float slot_search::missed_weight(int paths) const
{
    float lowest = INFINITY, sum = 0;
    for (int path = 0; path < paths; path++)
        lowest = std::min(lowest, d_list.metric(path));
    for (int path = 0; path < paths; path++)
        if (const float lag = d_list.metric(path) - lowest; lag < 8)
            sum += std::exp(-lag);
    const float log_paths = std::log(float(paths));
    const float missed = std::log(miss_rate * sum) - miss_exponent * log_paths - lowest;
    return std::min(missed,
                    log_paths - std::min(d_list.lowest_unlisted(), shortened_llr)) -
           d_code->slot_code().crc() * M_LN2;
}

void slot_search::search(int user,
                         int list_size,
                         const float* parity_llrs,
                         candidates& kept)
{
    const user_slot& slot = d_users[user];
    const int* columns = d_code->slot_columns().data();
    for (int i = 0, size = d_code->slot_size(); i < size; i++)
        d_by_column[columns[i]] = slot.llrs[i];
    const int paths = d_list.decode(d_by_column.data(), list_size);

    d_sieve.start(kept, paths, parity_llrs);
    int passed = 0;
    for (int path = 0; path < paths; path++)
        if (d_list.passes(path) && d_list.metric(path) < shortened_llr / 2) {
            offer(user, path);
            passed++;
        }
    if (passed == 0) {
        std::fill_n(d_sieve.next_key(), d_key_words, 0);
        std::copy(slot.row.begin(), slot.row.end(), d_sieve.next_row());
        *d_sieve.next_cost() = slot.cost;
        d_sieve.offer(1);
    }
    d_sieve.flush();

    kept.unreached = unlisted_weight(slot.llrs, 0);
    if (list_size > short_list || covered_by(user, list_size))
        kept.unreached = std::min(kept.unreached, unlisted_weight(slot.llrs, 0.5f));
    kept.unreached = std::max(kept.unreached, missed_weight(paths));
}

} // namespace

std::unique_ptr<list_source> make_slot_search(code::sptr code, int list_size)
{
    return std::make_unique<slot_search>(std::move(code), list_size);
}

} // namespace gr::paffma
