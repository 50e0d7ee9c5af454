// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/shortcut.h"

#include "kernels/base/packed.h"
#include "kernels/mud/c2f.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

constexpr float far = 14;       // T, in nats: odds of one in a million
constexpr float clear_loss = 5; // closer calls are left to the decoder
// A user whose cheapest payload costs this much may have sent an ignored one.
constexpr float max_cost = far / 2;
// Below this energy of a code bit over N0, a bit's mean LLR is not clearly above T.
constexpr float min_bit_snr = 4;
constexpr size_t max_changes = 128; // for one user
constexpr size_t max_rivals = 32;   // for the frame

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
      d_hard(code->users(), code->slot_size()),
      d_contradicted(max_changes * code->slot_words()),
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
    d_hard.take(d_fit.llrs(0), d_code->slot_bits(1).first, far);
    d_hard.unpack(d_code->bits(), result.bits.data());
    d_rivals.clear();
    float least_lag = far;
    for (int j = 0; j < d_code->users(); j++) {
        uint64_t weak = 0;
        for (int w = 0; w < d_hard.words; w++)
            weak |= d_hard.weak[j * d_hard.words + w];
        if ((!weak && !d_code->is_slotted()) || !d_fit.present(j))
            continue;
        const std::optional<float> lag = decide_user(j, &result.bits[j * d_code->bits()]);
        if (!lag || *lag + least_lag < far)
            return false;
        least_lag = std::min(least_lag, *lag);
    }

    const float distance = d_fit.parity_distance(result.bits.data());
    if (!d_fit.fits(distance) || !rivals_lose(distance))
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
    // LLRs that the caller made are what the caller wants decoded.
    if (!d_options.early_exit || !frame.symbols || frame.llrs)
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
    if (!list_changes(user))
        return std::nullopt;
    if (d_code->is_slotted())
        add_own_parities(user, bits);

    const auto cheaper = [](const change& a, const change& b) { return a.cost < b.cost; };
    const int best =
        std::min_element(d_changes.begin(), d_changes.end(), cheaper) - d_changes.begin();
    const float least = d_changes[best].cost;
    if (least >= max_cost)
        return std::nullopt;
    for (int i = best; i > 0; i = d_changes[i].parent)
        bits[d_weak[d_changes[i].flip]] ^= 1;

    float second = far;
    for (int i = 0, count = d_changes.size(); i < count; i++) {
        if (i == best || d_changes[i].cost >= far)
            continue;
        if (!keep_rival(user, i, best))
            return std::nullopt;
        second = std::min(second, d_changes[i].cost);
    }
    return second - least;
}

// Lists every change whose flips cost less than T. False if there are too many.
bool shortcut::list_changes(int user)
{
    const float* llrs = d_fit.llrs(user);
    const uint64_t* weak = &d_hard.weak[user * d_hard.words];
    d_weak.clear();
    for (int first = 0; first < d_code->bits(); first += 64)
        for (uint64_t rest = weak[first / 64]; rest; rest &= rest - 1)
            if (const int k = first + __builtin_ctzll(rest); k < d_code->bits())
                d_weak.push_back(k);

    d_changes.assign(1, { -1, -1, 0, 0 });
    for (int parent = 0; parent < int(d_changes.size()); parent++)
        for (int flip = d_changes[parent].flip + 1; flip < int(d_weak.size()); flip++) {
            const float cost = d_changes[parent].flips + std::abs(llrs[d_weak[flip]]);
            if (cost >= far)
                continue;
            if (d_changes.size() == max_changes)
                return false;
            d_changes.push_back({ parent, flip, cost, cost });
        }
    return true;
}

// Costs each change by its whole slot. Most contradict a strong bit, and need no sum.
void shortcut::add_own_parities(int user, const uint8_t* bits)
{
    const int words = d_hard.words;
    const float* llrs = d_fit.llrs(user);
    const uint64_t* weak = &d_hard.weak[user * words];
    uint64_t* contradicted = d_contradicted.data();
    encode_slot(*d_code, bits, contradicted);
    xor_into(contradicted, &d_hard.negative[user * words], words);
    for (change& each : d_changes) {
        if (each.parent >= 0)
            xor_of(contradicted, &d_contradicted[each.parent * words],
                   d_code->slot_row(d_weak[each.flip]), words);
        uint64_t strong = 0;
        for (int w = 0; w < words; w++)
            strong |= contradicted[w] & ~weak[w];
        each.cost = strong ? far : 0;
        for (int w = 0; w < words && !strong; w++)
            for (uint64_t rest = contradicted[w]; rest; rest &= rest - 1)
                each.cost += std::abs(llrs[64 * w + __builtin_ctzll(rest)]);
        contradicted += words;
    }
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
    d_rivals.push_back({ user, d_changes[index].cost - d_changes[best].cost });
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
