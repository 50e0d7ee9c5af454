// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/channel/gmac.h"

#include "kernels/base/random.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::paffma {

namespace {

void add_scaled(const cfloat* in, cfloat gain, size_t count, cfloat* sum)
{
    const float* x = reinterpret_cast<const float*>(in);
    float* y = reinterpret_cast<float*>(sum);
    const float re = gain.real(), im = gain.imag();
    if (gain == cfloat(1))
        return volk_32f_x2_add_32f(y, y, x, 2 * count);
    for (size_t i = 0; i < 2 * count; i += 2) {
        y[i] += re * x[i] - im * x[i + 1];
        y[i + 1] += re * x[i + 1] + im * x[i];
    }
}

} // namespace

gmac_channel::gmac_channel(const std::vector<double>& delays,
                           const std::vector<impairments>& wanted,
                           size_t frame_length,
                           double scattered,
                           double activity,
                           uint64_t seed)
    : d_scattered(scattered),
      d_activity(activity),
      d_seed(seed),
      d_receiver(wanted.at(0), seed),
      d_noise(frame_length)
{
    for (size_t j = 0; j < delays.size(); j++) {
        const tx_impairments radio(wanted.at(j), seed, j);
        d_users.push_back({ radio, radio.path(delays[j]) });
        d_lookahead = std::max<int64_t>(d_lookahead, -d_users[j].filter.shortest());
    }
    clear();
}

void gmac_channel::clear()
{
    for (user& u : d_users) {
        u.line.assign(history(u), 0);
        u.phase = 0;
    }
    d_position = d_noise.size();
}

const cfloat* gmac_channel::push(user& u, const cfloat* samples, size_t count) const
{
    if (history(u) == 0 && !u.radio.distorts())
        return samples;
    u.line.erase(u.line.begin(), u.line.end() - history(u));
    u.line.insert(u.line.end(), samples, samples + count);
    u.radio.distort(u.line.data() + history(u), count);
    return u.line.data();
}

void gmac_channel::prime(const std::vector<const cfloat*>& inputs, size_t count)
{
    for (size_t j = 0; j < d_users.size(); j++)
        push(d_users[j], inputs[j], count);
}

void gmac_channel::begin(const std::vector<path>& paths, double n0)
{
    const size_t length = d_noise.size();
    float* parts = reinterpret_cast<float*>(d_noise.data());
    std::fill_n(parts, 2 * length, 0.0f);
    random_stream noise(d_seed, purpose::noise, d_frame);
    noise.add_noise(parts, length, std::sqrt(n0 / 2), 2);
    noise.add_noise(parts + 1, length, std::sqrt(n0 / 2), 2);

    for (size_t j = 0; j < d_users.size(); j++) {
        float normal[3] = {}; // the first two are those of block_fade()
        if (paths[j].drift > 0)
            random_stream(d_seed, purpose::fading, d_frame, j).add_noise(normal, 3, 1);
        const auto fade = block_fade(d_scattered, d_seed, d_frame, j);
        // The frame's share of the random walk is spread evenly, so no phase jumps.
        const double advance =
            2 * M_PI * paths[j].frequency * length + paths[j].drift * normal[2];

        user& u = d_users[j];
        u.gain = std::complex<double>(paths[j].gain) * fade *
                 std::polar(1.0, paths[j].phase + u.phase);
        u.step = std::polar(1.0, advance / length);
        u.middle = u.gain * std::polar(1.0, advance * (length - 1) / (2 * length));
        if (!is_active(d_activity, d_seed, d_frame, j))
            u.gain = 0;
        u.phase = std::remainder(u.phase + advance, 2 * M_PI);
    }
    d_n0 = n0;
    d_position = 0;
    d_frame++;
}

cfloat gmac_channel::gain(size_t input)
{
    const double middle = (d_frame - 0.5) * d_noise.size() - 0.5;
    user& u = d_users[input];
    return cfloat(u.middle * u.radio.carrier().at(middle) * u.radio.fading().at(middle) *
                  d_receiver.tuner().at(middle));
}

void gmac_channel::run(const std::vector<const cfloat*>& inputs,
                       size_t count,
                       cfloat* sum)
{
    const auto first = int64_t((d_frame - 1) * d_noise.size() + d_position);
    std::memcpy(sum, &d_noise[d_position], count * sizeof(cfloat));
    d_position += count;
    for (size_t j = 0; j < d_users.size(); j++) {
        user& u = d_users[j];
        const cfloat* in = push(u, inputs[j], count);
        if (!u.filter.is_shift() || !u.radio.carrier().is_ideal() ||
            !u.radio.fading().is_ideal()) {
            d_scratch.resize(count);
            u.filter.apply(in, count, d_scratch.data());
            u.radio.carrier().turn(d_scratch.data(), count, first);
            u.radio.fading().apply(d_scratch.data(), count, first);
            in = d_scratch.data();
        }
        if (u.gain == 0.0)
            continue;
        if (u.step == 1.0) {
            add_scaled(in, cfloat(u.gain), count, sum);
            continue;
        }
        for (size_t i = 0; i < count; i++, u.gain = times(u.gain, u.step))
            sum[i] += times(in[i], cfloat(u.gain));
    }
    d_receiver.apply(sum, count, first, d_n0);
}

} // namespace gr::paffma
