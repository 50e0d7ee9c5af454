// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/channel/gmac.h"

#include "kernels/base/random.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::paffma {

namespace {

bool is_whole(double x) { return x == std::floor(x); }

double blackman_sinc(double t)
{
    const double angle = M_PI * t / delay_line::reach;
    const double window = 0.42 + 0.5 * std::cos(angle) + 0.08 * std::cos(2 * angle);
    return t == 0 ? 1 : window * std::sin(M_PI * t) / (M_PI * t);
}

// Products are spelled out: std::complex checks each one for NaN, and does not vectorise.
template <typename T>
std::complex<T> times(std::complex<T> a, std::complex<T> b)
{
    return { a.real() * b.real() - a.imag() * b.imag(),
             a.real() * b.imag() + a.imag() * b.real() };
}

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

delay_line::delay_line(double delay)
    : d_history(size_t(delay) + (is_whole(delay) ? 0 : reach)), d_line(d_history)
{
    if (!is_whole(delay))
        for (int k = 0; k < 2 * reach; k++)
            d_taps.push_back(blackman_sinc(double(d_history) - k - delay));
}

const cfloat* delay_line::push(const cfloat* samples, size_t count)
{
    if (d_history == 0)
        return samples;
    d_line.erase(d_line.begin(), d_line.end() - d_history);
    d_line.insert(d_line.end(), samples, samples + count);
    if (d_taps.empty())
        return d_line.data();
    d_filtered.resize(count);
    for (size_t i = 0; i < count; i++)
        volk_32fc_32f_dot_prod_32fc_u(&d_filtered[i], &d_line[i], d_taps.data(),
                                      2 * reach);
    return d_filtered.data();
}

gmac_channel::gmac_channel(const std::vector<double>& delays,
                           size_t frame_length,
                           double scattered,
                           uint64_t seed)
    : d_delays(delays), d_scattered(scattered), d_seed(seed), d_noise(frame_length)
{
    for (double delay : delays) {
        const double ahead =
            (is_whole(delay) ? 0 : delay_line::reach) - std::floor(delay);
        d_lookahead = std::max(d_lookahead, size_t(std::max(ahead, 0.0)));
    }
    clear();
}

void gmac_channel::clear()
{
    d_users.clear();
    for (double delay : d_delays)
        d_users.push_back({ delay_line(delay + d_lookahead) });
    d_position = d_noise.size();
}

void gmac_channel::prime(const std::vector<const cfloat*>& inputs, size_t count)
{
    for (size_t j = 0; j < d_users.size(); j++)
        d_users[j].line.push(inputs[j], count);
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
        float normal[3] = {};
        if (d_scattered > 0 || paths[j].drift > 0)
            random_stream(d_seed, purpose::fading, d_frame, j).add_noise(normal, 3, 1);
        const auto fade =
            std::sqrt(1 - d_scattered) +
            std::sqrt(d_scattered / 2) * std::complex<double>(normal[0], normal[1]);
        // The frame's share of the random walk is spread evenly, so the phase never
        // jumps.
        const double turn =
            2 * M_PI * paths[j].frequency * length + paths[j].drift * normal[2];

        user& u = d_users[j];
        u.gain = std::complex<double>(paths[j].gain) * fade *
                 std::polar(1.0, paths[j].phase + u.turned);
        u.step = std::polar(1.0, turn / length);
        u.middle = cfloat(u.gain * std::polar(1.0, turn * (length - 1) / (2 * length)));
        u.turned = std::remainder(u.turned + turn, 2 * M_PI);
    }
    d_position = 0;
    d_frame++;
}

void gmac_channel::run(const std::vector<const cfloat*>& inputs,
                       size_t count,
                       cfloat* sum)
{
    std::memcpy(sum, &d_noise[d_position], count * sizeof(cfloat));
    d_position += count;
    for (size_t j = 0; j < d_users.size(); j++) {
        user& u = d_users[j];
        const cfloat* in = u.line.push(inputs[j], count);
        if (u.gain == 0.0)
            continue;
        if (u.step == 1.0) {
            add_scaled(in, cfloat(u.gain), count, sum);
            continue;
        }
        for (size_t i = 0; i < count; i++, u.gain = times(u.gain, u.step))
            sum[i] += times(in[i], cfloat(u.gain));
    }
}

} // namespace gr::paffma
