// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/random.h"

#include <boost/random/normal_distribution.hpp>

#include <algorithm>
#include <array>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/base/random.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

// Gaussian values are those of Boost's ziggurat. It makes 97 in 100 from one random word:
// the low byte picks a layer and a sign, and the rest is a share of the layer's width.
// That step is taken here, on words that vector code has made, and Boost draws the
// others.

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

//! The low byte and the top 31 bits of the \p count words after \p state, and a few more.
void split_words(uint64_t state, size_t count, uint32_t* bytes, float* shares)
{
    constexpr uint64_t step = random_stream::step;
#if HWY_TARGET == HWY_SCALAR
    for (size_t i = 0; i < count; i++) {
        const uint64_t word = random_stream::mix(state += step);
        bytes[i] = word & 255;
        shares[i] = float(word >> 33);
    }
#else
    const hn::CappedTag<uint64_t, 4> words;
    const hn::Repartition<uint32_t, decltype(words)> halves;
    const hn::Repartition<int32_t, decltype(words)> ints;
    const hn::Repartition<float, decltype(words)> floats;
    auto counters = hn::Set(words, state) + hn::Iota(words, 1) * hn::Set(words, step);
    for (size_t i = 0; i < count; i += hn::Lanes(halves)) {
        decltype(hn::Zero(halves)) mixed[2];
        for (auto& vector : mixed) {
            auto z = counters;
            z = (z ^ hn::ShiftRight<30>(z)) * hn::Set(words, random_stream::mixers[0]);
            z = (z ^ hn::ShiftRight<27>(z)) * hn::Set(words, random_stream::mixers[1]);
            vector = hn::BitCast(halves, z ^ hn::ShiftRight<31>(z));
            counters = counters + hn::Set(words, step * hn::Lanes(words));
        }
        const auto low = hn::ConcatEven(halves, mixed[1], mixed[0]);
        const auto high = hn::ShiftRight<1>(hn::ConcatOdd(halves, mixed[1], mixed[0]));
        hn::StoreU(low & hn::Set(halves, 255), halves, bytes + i);
        hn::StoreU(hn::ConvertTo(floats, hn::BitCast(ints, high)), floats, shares + i);
    }
#endif
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(split_words);

namespace {

struct layer {
    float width; //!< what turns a share into a value, sign included
    float limit; //!< shares below it are sure to be accepted, however they were rounded
};

std::array<layer, 256> ziggurat()
{
    const double* edges = boost::random::detail::normal_table<double>::table_x;
    std::array<layer, 256> layers;
    for (int byte = 0; byte < 256; byte++) {
        const double outer = edges[byte / 2], inner = edges[byte / 2 + 1];
        layers[byte] = { float(std::ldexp(byte % 2 ? outer : -outer, -31)),
                         float(std::ldexp(inner / outer - 1e-6, 31)) };
    }
    return layers;
}

} // namespace

void random_stream::add_noise(float* values, size_t count, float sigma, size_t stride)
{
    static const std::array<layer, 256> layers = ziggurat();
    constexpr size_t batch = 256, widest_vector = 8;
    boost::random::normal_distribution<double> normal;
    while (count > 0) {
        const size_t words = std::min(batch, count);
        const uint64_t first = d_state;
        uint32_t bytes[batch + widest_vector];
        float shares[batch + widest_vector];
        HWY_DYNAMIC_DISPATCH(split_words)(first, words, bytes, shares);
        bytes[words] = 0;
        shares[words] = INFINITY; // ends the inner loop

        for (size_t word = 0; word < words;) {
            const size_t start = word;
            for (; shares[word] < layers[bytes[word]].limit; word++, values += stride)
                *values += sigma * (shares[word] * layers[bytes[word]].width);
            count -= word - start;
            d_state = first + word * step;
            if (word == words)
                break;
            *values += sigma * float(normal(*this));
            values += stride;
            count--;
            while (first + word * step != d_state)
                word++;
        }
    }
}

void payload(uint64_t seed, int user, uint64_t frame, uint8_t* bits, int count)
{
    random_stream random(seed, purpose::payload, user, frame);
    uint64_t word = 0;
    for (int k = 0; k < count; k++, word >>= 1) {
        if (k % 64 == 0)
            word = random();
        bits[k] = word & 1;
    }
}

} // namespace gr::paffma
#endif
