// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstdint>
#include <utility>
#include <vector>

// The loops that visit every symbol or bit of a frame. On a strong signal they are all
// the work there is, so they are compiled once for each vector path.

namespace gr::paffma {

void to_complex(const float* in, int count, std::complex<float>* out);
void to_complex(const double* in, int count, std::complex<float>* out);
void to_complex(const std::complex<double>* in, int count, std::complex<float>* out);

//! The sum of |y|^2, which is not finite if a symbol is not.
float total_power(const std::complex<float>* symbols, int count);

//! For \p runs consecutive runs of \p count symbols y, each run with its own weight:
//! writes Re(conj(weight) y), and with two \p axes the imaginary part after it.
void project(const std::complex<float>* symbols,
             const std::complex<float>* weights,
             int runs,
             int count,
             int axes,
             float* out);

/*!
 * For the \p axes code bits of each of \p count symbols: writes the precision, one over
 * the symbol's \p noise or over \p least if that is more, and multiplies the LLR by it.
 * The precision is zero where the noise is infinite, NaN, or not positive.
 */
void weigh_by_noise(
    const float* noise, float least, int count, int axes, float* precision, float* llrs);

//! The hard decisions on equal runs of LLRs.
struct hard_decisions {
    hard_decisions(int runs, int count);

    //! Takes runs that start \p stride apart.
    void take(const float* llrs, int stride);
    //! Writes the first \p first decisions of each run in turn, one to a byte.
    void unpack(int first, uint8_t* bits) const;

    int runs, count;
    int words;                      //!< for each run
    std::vector<uint64_t> negative; //!< packed
    std::vector<float> weakest;     //!< the least |LLR| of each run
};

//! Packs which of \p count LLRs are smaller in magnitude than \p low, and which than \p
//! high. The LLRs are read in whole words.
void mark_weak(const float* llrs,
               int count,
               float low,
               float high,
               uint64_t* under_low,
               uint64_t* under_high);

/*!
 * The squared distance of \p count code bits from their hard decisions, and how many of
 * them are not erased. With \p amplitude a and \p precision p, which is null for all
 * ones, an LLR's mean is 4 a^2 p in size, so the distance is the sum of
 *
 *     (|LLR| / 4a - a p)^2 / p
 *
 * Another word is further by the |LLR| that it contradicts. The arrays are read in whole
 * words.
 */
std::pair<float, int>
slot_distance(const float* llrs, const float* precision, float amplitude, int count);

//! out[r] = in[r] - weights[r] times the sum over \p count consecutive packed rows of
//! levels[row] (1 - 2 bit r), for all r below 64 \p words.
void subtract_rows(const float* in,
                   const float* weights,
                   const uint64_t* rows,
                   const float* levels,
                   int words,
                   int count,
                   float* out);

//! The XOR of those of \p count packed rows whose byte in \p bits is odd.
void sum_rows(
    const uint64_t* rows, int words, const uint8_t* bits, int count, uint64_t* out);

} // namespace gr::paffma
