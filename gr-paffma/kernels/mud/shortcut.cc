// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/shortcut.h"

#include "kernels/base/packed.h"
#include "kernels/base/signs.h"
#include "kernels/mud/c2f.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

constexpr float far = 14;       // T, in nats: odds of one in a million
constexpr float clear_loss = 5; // closer calls are left to the decoder
// A slot whose best word contradicts this much may hold a payload that was not listed.
constexpr float max_contradiction = far / 2;
// Noise alone exceeds this many deviations in one frame of 4,000.
constexpr float max_excess = 3.5f;
// Below this energy of a code bit over N0, a bit's mean LLR is not clearly above T.
constexpr float min_bit_snr = 4.5f;
constexpr size_t max_changes = 128; // for one user
constexpr size_t max_rivals = 32;   // for the frame

//! Gives whether any LLR is under T in size.
bool decide_hard(const float* __restrict llrs, int count, uint8_t* __restrict bits)
{
    int weak = 0;
    for (int k = 0; k < count; k++) {
        bits[k] = llrs[k] < 0;
        weak |= -int(std::abs(llrs[k]) < far);
    }
    return weak;
}

class behind_shortcut final : public mud
{
public:
    behind_shortcut(decoder_kind kind, code::sptr code, const mud_options& options)
        : d_search(make_search(kind, code, options)), d_shortcut(kind, code, options)
    {
    }

    void decode(const received& frame, decision& result) override
    {
        if (!d_shortcut.decide(frame, result))
            d_search->decode(frame, result);
    }

private:
    const std::unique_ptr<mud> d_search;
    shortcut d_shortcut;
};

} // namespace

shortcut::shortcut(decoder_kind kind, code::sptr code, const mud_options& options)
    : d_kind(kind),
      d_code(code),
      d_options(options),
      d_fit(code),
      d_costs(max_changes),
      d_support(64 * code->slot_words()),
      d_slot_words(max_changes * code->slot_words()),
      d_rival_rows(max_rivals * code->words()),
      d_residual(*code)
{
    d_weak.reserve(code->bits());
    d_changes.reserve(max_changes);
    d_rivals.reserve(max_rivals);
}

bool shortcut::decide(const received& frame, decision& result)
{
    if (!worth_trying(frame))
        return false;
    d_fit.load(frame);
    d_rivals.clear();
    float least_lag = far;
    for (int j = 0; j < d_code->users(); j++) {
        const std::optional<float> lag = decide_user(j, &result.bits[j * d_code->bits()]);
        if (!lag || *lag + least_lag < far)
            return false;
        least_lag = std::min(least_lag, *lag);
    }

    const float distance = d_fit.parity_distance(result.bits.data());
    if (d_fit.spoiled() || !(d_fit.excess(distance) < max_excess) ||
        !rivals_lose(distance))
        return false;
    result.effort = 1;
    result.cut_short = false;
    result.fits = true;
    if (d_options.assess)
        d_fit.assess(result);
    return true;
}

bool shortcut::worth_trying(const received& frame) const
{
    if (!d_options.early_exit || !frame.symbols)
        return false;
    float weakest = frame.gains ? INFINITY : 1;
    for (int j = 0; frame.gains && j < d_code->users(); j++)
        if (frame.gains[j] != cfloat(0))
            weakest = std::min(weakest, std::norm(frame.gains[j]));
    const float amplitude = d_code->slot_amplitude();
    if (weakest * amplitude * amplitude < min_bit_snr * frame.n0)
        return false;
    // What is measured as SCL must not be better than SCL.
    return d_kind != decoder_kind::scl || align(*d_code, frame.gains, frame.taps).aligned;
}

// Gives the least lag of the user's rivals, or nothing if the user is in doubt.
std::optional<float> shortcut::decide_user(int user, uint8_t* bits)
{
    const float* llrs = d_fit.llrs(user);
    const bool weak = decide_hard(llrs, d_code->bits(), bits);
    if (!d_fit.present(user) || (!weak && !d_code->is_slotted()))
        return far;
    if (!list_changes(llrs))
        return std::nullopt;

    const float hard = weigh_in_slot(llrs, bits);
    const int count = d_changes.size();
    const int best = std::min_element(&d_costs[0], &d_costs[0] + count) - &d_costs[0];
    const float contradiction = hard + d_costs[best];
    if (!(contradiction < max_contradiction))
        return std::nullopt;
    for (int i = best; i > 0; i = d_changes[i].parent)
        bits[d_weak[d_changes[i].flip]] ^= 1;

    float least_lag = far - contradiction;
    for (int i = 0; i < count; i++) {
        const float lag = d_costs[i] - d_costs[best];
        if (i == best || lag >= far)
            continue;
        if (!keep_rival(user, i, best))
            return std::nullopt;
        least_lag = std::min(least_lag, lag);
    }
    return least_lag;
}

// Lists every change that costs less than T. False if there are too many.
bool shortcut::list_changes(const float* llrs)
{
    d_weak.clear();
    for (int k = 0, bits = d_code->bits(); k < bits; k++)
        if (std::abs(llrs[k]) < far)
            d_weak.push_back(k);
    d_changes.assign(1, { -1, -1, 0 });
    for (size_t parent = 0; parent < d_changes.size(); parent++)
        for (size_t flip = d_changes[parent].flip + 1; flip < d_weak.size(); flip++) {
            const float cost = d_changes[parent].cost + std::abs(llrs[d_weak[flip]]);
            if (cost >= far)
                continue;
            if (d_changes.size() == max_changes)
                return false;
            d_changes.push_back({ int(parent), int(flip), cost });
        }
    return true;
}

// Fills d_costs with what each change adds to the sum of |LLR| that the slot's word
// contradicts, and gives that sum for the hard decisions.
float shortcut::weigh_in_slot(const float* llrs, const uint8_t* bits)
{
    const code& code = *d_code;
    const int count = d_changes.size(), words = code.slot_words();
    if (!code.is_slotted()) {
        for (int i = 0; i < count; i++)
            d_costs[i] = d_changes[i].cost;
        return 0;
    }

    uint64_t* toggled = d_slot_words.data();
    float* support = d_support.data();
    encode_slot(code, bits, toggled);
    std::fill(d_support.begin(), d_support.end(), 0);
    add_signs(support, toggled, 1, code.slot_size());
    int contradicted = 0;
    for (int i = 0, size = code.slot_size(); i < size; i++) {
        support[i] *= llrs[i];
        contradicted |= -int(support[i] < 0);
    }
    float sum = 0;
    for (int i = 0; contradicted && i < code.slot_size(); i++)
        sum -= std::min(support[i], 0.f);

    std::fill_n(toggled, words, 0);
    for (int i = 1; i < count; i++)
        xor_of(toggled + i * words, toggled + d_changes[i].parent * words,
               code.slot_row(d_weak[d_changes[i].flip]), words);
    masked_sums(support, toggled, words, count, d_costs.data());
    return sum;
}

// False if there are too many.
bool shortcut::keep_rival(int user, int index, int best)
{
    if (d_rivals.size() == max_rivals)
        return false;
    const int words = d_code->words();
    uint64_t* row = d_rival_rows.data() + d_rivals.size() * words;
    std::fill_n(row, words, 0);
    for (int i : { index, best })
        for (; i > 0; i = d_changes[i].parent)
            xor_into(row, d_code->row(user * d_code->bits() + d_weak[d_changes[i].flip]),
                     words);
    d_rivals.push_back({ user, d_costs[index] - d_costs[best] });
    return true;
}

bool shortcut::rivals_lose(float parity_distance)
{
    const int words = d_code->words();
    uint64_t* row = d_rival_rows.data();
    for (const auto [user, lag] : d_rivals) {
        xor_into(row, d_fit.row(user), words);
        d_residual = d_fit.residual();
        d_fit.add_row(d_residual, user, d_fit.row(user), 1);
        d_fit.add_row(d_residual, user, row, -1);
        if (lag + d_fit.energy(d_residual) < parity_distance + clear_loss)
            return false;
        row += words;
    }
    return true;
}

std::unique_ptr<mud>
make_search(decoder_kind kind, code::sptr code, const mud_options& options)
{
    check_decoder(kind, *code, options.list_size);
    const auto make = kind == decoder_kind::joint ? make_joint
                      : kind == decoder_kind::scl ? make_scl
                                                  : make_bmd;
    return make(std::move(code), options);
}

std::unique_ptr<mud>
make_decoder(decoder_kind kind, code::sptr code, const mud_options& options)
{
    return std::make_unique<behind_shortcut>(kind, std::move(code), options);
}

} // namespace gr::paffma
