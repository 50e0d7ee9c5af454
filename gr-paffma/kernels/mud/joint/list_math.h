// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

// The vector loops behind the joint decoder's lists. No array needs padding unless its
// function says so.

namespace gr::paffma {

float least(const float* values, int count);

//! The entropy of \p count bits with these LLRs, in nats, to 1%.
float entropy_of(const float* llrs, int count);

//! exp(-|LLR|), the weight of flipping each bit. \p weights needs room for 8 more.
void flip_weights(const float* llrs, int count, float* weights);

//! For each of 64 keys, the number of smaller ones.
void rank_keys(const int32_t* keys, int32_t* ranks);

/*!
 * Gives each of at most 64 packed \p rows the weight exp(offset - penalty), at most one,
 * and returns their sum. \p dissent gets, for each bit of a row, the weight of the rows
 * that differ from \p best_row there, but for those more than \p negligible nats down.
 */
float weigh_rows(const float* penalties,
                 float offset,
                 float negligible,
                 const uint64_t* rows,
                 int words,
                 int count,
                 const uint64_t* best_row,
                 float* dissent);

} // namespace gr::paffma
