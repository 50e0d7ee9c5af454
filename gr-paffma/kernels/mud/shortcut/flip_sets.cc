// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/shortcut/flip_sets.h"

#include "kernels/base/frame_loops.h"
#include "kernels/base/packed.h"

#include <cmath>

namespace gr::paffma {

flip_sets::flip_sets(code::sptr code, int capacity)
    : d_code(code),
      d_capacity(capacity),
      // One bit can double the list before its size is checked.
      d_costs(2 * capacity),
      d_toggles(2 * capacity * code->words()),
      d_origins(2 * capacity),
      d_cheap(code->slot_words()),
      d_dear(code->slot_words())
{
}

template <int FixedWords>
bool flip_sets::list_with(int user,
                          const float* llrs,
                          const uint64_t* flipped,
                          float bound)
{
    const int words = FixedWords ? FixedWords : d_code->words(), bits = d_code->bits();
    const uint64_t* q = d_code->row(user * bits);
    float* costs = d_costs.data();
    uint64_t* toggles = d_toggles.data();
    uint32_t* origins = d_origins.data();
    int size = 1;
    // Extends the first `parents` sets, or all if that is zero, by each marked bit in
    // turn.
    const auto extend = [&](const auto& marks, float sign, int parents) {
        for (int w = 0; 64 * w < bits; w++)
            for (uint64_t rest = marks(w); rest; rest &= rest - 1) {
                const int k = 64 * w + __builtin_ctzll(rest);
                const float own = sign * std::abs(llrs[k]);
                for (int set = 0, end = parents ? parents : size; set < end; set++) {
                    const float cost = costs[size] = costs[set] + own;
                    xor_of(toggles + size * words, toggles + set * words, q + k * words,
                           words);
                    origins[size] = set << 16 | k;
                    size += cost < bound;
                }
                if (size > d_capacity)
                    return false;
            }
        return true;
    };

    if (!extend([&](int w) { return flipped[w]; }, -1, 0))
        return false;
    d_returning = size - 1;
    const float affordable = bound - costs[size - 1];
    mark_weak(llrs, bits, affordable / 2, affordable, d_cheap.data(), d_dear.data());
    const bool complete =
        extend([&](int w) { return d_cheap[w] & ~flipped[w]; }, 1, 0) &&
        extend([&](int w) { return d_dear[w] & ~(d_cheap[w] | flipped[w]); }, 1, size);
    d_size = size;
    return complete;
}

bool flip_sets::list(int user, const float* llrs, const uint64_t* flipped, float bound)
{
    return d_code->words() == 1 ? list_with<1>(user, llrs, flipped, bound)
                                : list_with<0>(user, llrs, flipped, bound);
}

/*
 * With costs rounded down to steps, and h[k] bits of k steps, the sets of n steps are the
 * coefficient of x^n in the product of (1 + x^k)^h[k]. That is at most 2^h[0] times the
 * coefficient a[n] of exp(sum of h[k] x^k), and n a[n] = sum over k of k h[k] a[n - k].
 */
float count_flip_sets(const code& code,
                      const channel_model& frame,
                      float cost,
                      uint64_t* marks)
{
    constexpr int steps = 24;
    const float per_nat = steps / (cost + 1e-3f), limit = (steps + 0.99f) / per_nat;
    int bits_of[steps + 1] = {};
    for (int j = 0; j < code.users(); j++) {
        if (!frame.present(j))
            continue;
        const float* llrs = frame.llrs(j);
        mark_weak(llrs, code.bits(), limit, limit, marks, marks + code.slot_words());
        for (int w = 0; w < code.slot_words(); w++)
            for (uint64_t rest = marks[w]; rest; rest &= rest - 1)
                bits_of[int(std::abs(llrs[64 * w + __builtin_ctzll(rest)]) * per_nat)]++;
    }
    float weights[steps + 1], sets[steps + 1] = { 1 }, total = 1;
#pragma GCC unroll 24
    for (int n = 1; n <= steps; n++) {
        weights[n] = n * bits_of[n];
        float sum = 0;
#pragma GCC unroll 24
        for (int k = n; k > 0; k--)
            sum += weights[k] * sets[n - k];
        total += sets[n] = sum * (1.f / n);
    }
    return std::ldexp(total, bits_of[0]);
}

} // namespace gr::paffma
