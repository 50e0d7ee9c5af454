// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

// Vector arithmetic between floats and packed bit rows, a bit b standing for 1 - 2b.
// A row has `words` words, and each float array 64 * words values.

namespace gr::paffma {

//! values[r] += scale * sign r of \p row, for the first \p count positions only.
void add_signs(float* values, const uint64_t* row, float scale, int count);

//! out[r] = scale * values[r] * sign r of \p row, for the first \p count positions only.
void apply_signs(
    const float* values, const uint64_t* row, float scale, int count, float* out);

//! For each of \p count consecutive rows, the sum of \p values where the row has a one.
void masked_sums(
    const float* values, const uint64_t* rows, int words, int count, float* sums);

float dot(const float* a, const float* b, int words);

//! The sum of the values that are negative.
float negative_sum(const float* values, int words);

//! The sum of squares.
inline float energy(const float* values, int words) { return dot(values, values, words); }

//! Under \p count LLRs, which need no padding: the log of the likelihood of all rows
//! together, over that of the zero row. That is the sum of ln(1 + exp(-llr)).
float log_total_likelihood(const float* llrs, int count);

//! The two parts of log_total_likelihood(): the sums of max(-llr, 0), and of
//! ln(1 + exp(-|llr|)).
struct likelihood_parts {
    float negative, near_zero;
};

//! Takes the second part as a parabola that is within 0.05 of each term, at a quarter of
//! the time. The LLRs are read in whole vectors.
likelihood_parts rough_likelihood(const float* llrs, int count);

} // namespace gr::paffma
