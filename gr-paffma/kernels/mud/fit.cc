// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/fit.h"

#include "kernels/base/frame_loops.h"
#include "kernels/base/packed.h"
#include "kernels/base/signs.h"
#include "kernels/code/light_words.h"
#include "kernels/code/random_rows.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// Noise alone exceeds its mean distance by this many deviations once in 300,000 frames.
constexpr float max_excess = 4.5f;
// From this many deviations on, a slot's residual counts as that user's own noise.
constexpr float own_noise_excess = 3;
// A frame is far from fitting when it leaves this many times the energy that it should.
constexpr float far_residual = 2.5f;
// A payload is vouched for from this reliability on.
constexpr float trusted = 0.99f;
// The most reliability in a frame far from fitting, and in one where trusted payloads
// have less than the given share of the power: of many wrong ones, a few fit by chance.
constexpr float far_ceiling = 0.5f, lonely_ceiling = 0.9f, min_trusted_share = 0.45f;
// The second also holds where silence would explain the parity better, by so many nats.
constexpr float silence_margin = 5;

// A wrong phase can turn one polar codeword into another. So however well a slot fits,
// these odds remain against it, for the shared parities to settle.
constexpr float false_slot_odds = 1e-3f;

// A light word is tried only if it flips a bit whose support is under the first number,
// or the second if it must win, and if its flips cost less than three times as much.
constexpr float weak_to_matter = 4, weak_to_win = 1.5f;
constexpr int max_polish_steps = 4;

// The cube root of a chi-squared variable is nearly normal (Wilson and Hilferty).
float excess_of(float residual, int degrees)
{
    if (degrees == 0)
        return 0;
    const float variance = 2 / (9.f * degrees);
    return (std::cbrt(residual) - 1 + variance) / std::sqrt(variance);
}

bool is_far(float residual, int degrees)
{
    return residual > far_residual && excess_of(residual, degrees) > max_excess;
}

float residual_of(float distance, int degrees)
{
    return degrees ? 2 * distance / degrees : 0;
}

//! A doubt, had all its evidence been divided by \p noise.
float tempered(float doubt, float noise)
{
    if (doubt <= 0 || doubt >= 0.5f)
        return doubt;
    const float odds = std::pow(doubt / (1 - doubt), 1 / noise);
    return odds / (1 + odds);
}

} // namespace

fit::fit(code::sptr code)
    : channel_model(code),
      d_residual(*code),
      d_rows(size_t(code->users()) * code->words()),
      d_slot_words(size_t(code->users()) * code->slot_words()),
      d_toggled(code->words()),
      d_lightest(code->lightest()),
      // Other codes' light words are weighed one by one.
      d_rows_confirm(!code->is_slotted() || has_random_rows(*code)),
      d_slots(code->users()),
      d_slot_costs(code->users()),
      d_weak_bits(code->bits()),
      d_slot_support(64 * code->slot_words() + 1),
      d_parity_support(d_residual.re.size())
{
}

float fit::parity_distance(const uint8_t* bits)
{
    const int count = d_code->bits(), words = d_code->words();
    for (int j = 0, users = d_code->users(); j < users; j++)
        sum_rows(d_code->row(j * count), words, bits + j * count, count,
                 d_rows.data() + j * words);
    cancel_rows(d_rows.data(), d_residual);
    return energy(d_residual);
}

float fit::excess(float parity_distance) const
{
    const int degrees = degrees_of_freedom();
    return excess_of(residual_of(parity_distance, degrees), degrees);
}

float fit::noise_distance(float excess) const
{
    const float degrees = degrees_of_freedom();
    if (degrees == 0)
        return 0;
    const float variance = 2 / (9 * degrees);
    const float root = std::max(1 - variance + excess * std::sqrt(variance), 0.f);
    return degrees / 2 * root * root * root;
}

bool fit::fits(float parity_distance) const
{
    return !spoiled() &&
           (degrees_of_freedom() == 0 || parity_distance < noise_distance(max_excess));
}

void fit::try_toggle(planes& residual, int user, const uint64_t* toggles) const
{
    xor_of(d_toggled.data(), row(user), toggles, d_code->words());
    add_row(residual, user, row(user), 1);
    add_row(residual, user, d_toggled.data(), -1);
}

float fit::toggle(int user, const uint64_t* toggles)
{
    try_toggle(d_residual, user, toggles);
    xor_into(d_rows.data() + user * d_code->words(), toggles, d_code->words());
    return energy(d_residual);
}

float fit::noise_factor(float parity_distance) const
{
    return std::max(1.f, residual_of(parity_distance, degrees_of_freedom()));
}

float fit::random_row_odds(int user, float noise)
{
    flip_costs(d_residual, user, row(user), noise, d_parity_support.data());
    const float odds = log_total_likelihood(d_parity_support.data(), d_code->parities()) -
                       d_code->parities() * M_LN2;
    return d_rows_confirm ? odds : std::max(odds, 0.f);
}

// Fills d_slot_support from a user's slot_word().
void fit::support_slot(int user, float noise)
{
    apply_signs(llrs(user), slot_word(user), 1 / noise, d_code->slot_size(),
                d_slot_support.data());
}

/*
 * After support_slot(): calls visit(word, cost) once for each light word that flips a bit
 * with a support under `weak` and is cheap in the slot. The parity section's N0 is taken
 * to be `noise`.
 */
template <class Visit>
void fit::visit_rivals(int user, float weak, float noise, const Visit& visit)
{
    const light_words& rivals = d_lightest[user];
    const float* support = d_slot_support.data();
    bool parity_known = false;
    // Few bits are weak, so a list of them spares a branch that cannot be predicted.
    int count = 0;
    for (int k = 0, bits = rivals.size() ? d_code->bits() : 0; k < bits; k++) {
        d_weak_bits[count] = k;
        count += support[k] < weak;
    }
    for (int i = 0; i < count; i++) {
        const int k = d_weak_bits[i];
        for (const light_words::member& word : rivals.with_bit[k]) {
            float cost = support[k];
            for (int other : word.others)
                cost += support[other];
            const auto comes_first = [&](int other) {
                return other < k && support[other] < weak;
            };
            if (cost >= 3 * weak ||
                std::any_of(word.others.begin(), word.others.end(), comes_first))
                continue;
            if (!parity_known)
                flip_costs(d_residual, user, row(user), noise, d_parity_support.data());
            parity_known = true;
            float parity_cost;
            masked_sums(d_parity_support.data(),
                        &rivals.rows[word.index * d_code->words()], d_code->words(), 1,
                        &parity_cost);
            visit(word.index, cost + parity_cost);
        }
    }
}

bool fit::apply_best_rival(int user, uint8_t* bits, float& parity_distance)
{
    const light_words& rivals = d_lightest[user];
    int best = -1;
    float least = 0;
    encode_slot(*d_code, bits, slot_word(user));
    support_slot(user, 1);
    visit_rivals(user, weak_to_win, 1, [&](int word, float cost) {
        if (cost < least) {
            best = word;
            least = cost;
        }
    });
    if (best < 0)
        return false;

    const uint64_t* toggles = &rivals.rows[best * d_code->words()];
    // With taps, neighbouring bits' costs do not quite add up, so the gain is measured.
    const float distance = toggle(user, toggles);
    float change = distance - parity_distance;
    for (int k : rivals.flips[best])
        change += d_slot_support[k];
    if (change >= 0) {
        toggle(user, toggles);
        return false;
    }
    for (int k : rivals.flips[best])
        if (k < d_code->bits())
            bits[k] ^= 1;
    parity_distance = distance;
    return true;
}

float fit::polish(uint8_t* bits)
{
    float distance = parity_distance(bits);
    for (int j = 0; j < d_code->users(); j++)
        if (present(j) && d_lightest[j].size())
            for (int step = 0; step < max_polish_steps; step++)
                if (!apply_best_rival(j, bits + j * d_code->bits(), distance))
                    break;
    return distance;
}

// Encodes each slot, and gives the sum of the |LLR| that each contradicts.
const float* fit::slot_costs(const uint8_t* bits)
{
    for (int j = 0; j < d_code->users(); j++) {
        encode_slot(*d_code, bits + j * d_code->bits(), slot_word(j));
        support_slot(j, 1);
        d_slot_costs[j] = -negative_sum(d_slot_support.data(), d_code->slot_words());
    }
    return d_slot_costs.data();
}

// Measures the noise in each slot, since N0 or a gain may be wrong.
void fit::measure_slots(const float* costs)
{
    const int size = d_code->slot_size();
    float sum = 0;
    int degrees = 0;
    for (int j = 0; j < d_code->users(); j++) {
        slot_fit& slot = d_slots[j] = {};
        if (!present(j))
            continue;
        const auto [distance, count] = slot_distance(
            llrs(j), slot_precision(j), std::max(information_amplitude(j), 1e-9f), size);
        slot.degrees = count;
        slot.residual = residual_of(distance + costs[j], slot.degrees);
        // One jammed slot must not speak for all.
        sum += slot.degrees * std::min(slot.residual, 2 * far_residual);
        degrees += slot.degrees;
    }
    d_slot_residual = degrees ? sum / degrees : 0;
    d_slots_far = is_far(d_slot_residual, degrees);
}

bool fit::slots_fit(const float* costs)
{
    measure_slots(costs);
    const auto far = [](const slot_fit& slot) {
        return is_far(slot.residual, slot.degrees);
    };
    return !d_slots_far && std::none_of(d_slots.begin(), d_slots.end(), far);
}

// After slot_costs() and measure_slots(): weighs each slot's word against all others, at
// its own noise.
void fit::weigh_slots()
{
    for (int j = 0; j < d_code->users(); j++) {
        slot_fit& slot = d_slots[j];
        if (!present(j))
            continue;
        slot.noise = std::max(1.f, d_slot_residual);
        if (slot.residual > slot.noise &&
            excess_of(slot.residual, slot.degrees) > own_noise_excess)
            slot.noise = slot.residual;
        support_slot(j, slot.noise);
        slot.rivals = log_total_likelihood(d_slot_support.data(), d_code->slot_size());
    }
}

void fit::check(decision& result, float parity_distance)
{
    result.residual = residual_of(parity_distance, degrees_of_freedom());
    result.fits = fits(parity_distance);
    if (!d_code->is_slotted())
        return;

    result.fits &= slots_fit(slot_costs(result.bits.data()));
    // The frame must be likelier as decided than as random slots and a Gaussian rest.
    weigh_slots();
    const int degrees = degrees_of_freedom();
    const float power = residual_of(energy(parity()), degrees),
                spread = std::max(power, 1.f);
    float evidence =
        degrees / 2.f * (std::log(spread) + power / spread) - parity_distance;
    for (int j = 0; j < d_code->users(); j++)
        if (d_slots[j].degrees > d_code->bits())
            evidence +=
                (d_code->slot_size() - d_code->bits()) * M_LN2 - d_slots[j].rivals;
    result.fits &= evidence >= 0;
    if (degrees_of_freedom() == 0)
        result.residual = d_slot_residual;
}

/*
 * After support_slot() and random_row_odds(): the odds of the single flips that
 * visit_rivals() leaves out. Noise on a light parity row can repay even a strong bit.
 */
float fit::strong_flip_odds(int user)
{
    const int bits = d_code->bits();
    float odds = 0;
    for (int first = 0; first < bits; first += 64) {
        uint64_t weak, cheap;
        mark_weak(&d_slot_support[first], std::min(bits - first, 64), weak_to_matter,
                  3 * weak_to_matter, &weak, &cheap);
        for (uint64_t rest = cheap & ~weak; rest; rest &= rest - 1) {
            const int k = first + __builtin_ctzll(rest);
            float cost;
            masked_sums(d_parity_support.data(), d_code->row(user * bits + k),
                        d_code->words(), 1, &cost);
            if (d_slot_support[k] > 0)
                odds += std::exp(-std::clamp(d_slot_support[k] + cost, -40.f, 40.f));
        }
    }
    return odds;
}

float fit::reliability(int user, float parity_noise)
{
    const code& code = *d_code;
    const float random_row = random_row_odds(user, parity_noise);
    float odds = 0;
    if (d_lightest[user].size()) {
        support_slot(user, d_slots[user].noise);
        odds = strong_flip_odds(user);
        visit_rivals(user, weak_to_matter, parity_noise, [&](int, float cost) {
            odds += std::exp(-std::clamp(cost, -40.f, 40.f));
        });
    }
    const float random_slot =
        d_slots[user].rivals - (code.slot_size() - code.bits()) * M_LN2;
    const float others = std::max(random_slot, std::log(false_slot_odds)) + random_row;
    return 1 / (1 + odds + std::exp(std::clamp(others, -40.f, 80.f)));
}

// The most reliability that the frame as a whole allows.
float fit::ceiling(const decision& result, float parity_distance) const
{
    float expected = degrees_of_freedom() / 2.f, power = 0, trusted_power = 0;
    for (int j = 0; j < d_code->users(); j++) {
        // A wrong payload leaves twice its user's energy. That is no surprise if the
        // user's slot was too weak to tell.
        const float excuse = -std::expm1(-d_slots[j].rivals);
        expected += excuse * (1 - result.reliability[j]) * 2 * parity_energy(j);
        const float a = information_amplitude(j), own = a * a * d_slots[j].degrees;
        power += own;
        trusted_power += result.reliability[j] >= trusted ? own : 0;
    }
    if (d_slots_far ||
        (!fits(parity_distance) && parity_distance > far_residual * expected))
        return far_ceiling;
    const bool lonely = trusted_power < min_trusted_share * power ||
                        parity_distance > energy(parity()) + silence_margin;
    return lonely ? lonely_ceiling : 1;
}

void fit::assess(decision& result, const float* doubts)
{
    const code& code = *d_code;
    const uint8_t* bits = result.bits.data();
    const float distance = parity_distance(bits);
    check(result, distance);
    if (!code.is_slotted()) {
        measure_slots(slot_costs(bits));
        weigh_slots();
    }

    // Whatever a wrong user leaves behind is more noise for the others.
    const float noise = noise_factor(distance);
    for (int j = 0; j < code.users(); j++) {
        result.present[j] = present(j);
        float& own = result.reliability[j] = 0;
        if (present(j) && !spoiled())
            own = reliability(j, noise);
        if (own > 0 && doubts)
            own = std::min(own, 1 - tempered(doubts[j], d_slots[j].noise));
    }
    const float most = ceiling(result, distance);
    for (float& own : result.reliability)
        own = std::min(own, most);
}

} // namespace gr::paffma
