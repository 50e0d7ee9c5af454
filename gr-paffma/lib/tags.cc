// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/tags.h"

#include "kernels/mud/mud.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

using gain_vector = std::vector<std::complex<float>>;

template <typename T>
gain_vector to_gains(const std::vector<T>& values)
{
    gain_vector gains;
    for (const T& value : values)
        gains.emplace_back(std::real(value), std::imag(value));
    return gains;
}

// pmt.to_pmt() makes any of these from a Python list or a NumPy array.
gain_vector any_numbers(const pmt::pmt_t& value)
{
    if (pmt::is_c32vector(value))
        return pmt::c32vector_elements(value);
    if (pmt::is_c64vector(value))
        return to_gains(pmt::c64vector_elements(value));
    if (pmt::is_f32vector(value))
        return to_gains(pmt::f32vector_elements(value));
    if (pmt::is_f64vector(value))
        return to_gains(pmt::f64vector_elements(value));
    if (!pmt::is_vector(value) && !pmt::is_tuple(value))
        return {};

    const pmt::pmt_t items = pmt::to_tuple(value);
    gain_vector gains;
    for (size_t i = 0; i < pmt::length(items); i++) {
        const pmt::pmt_t item = pmt::tuple_ref(items, i);
        if (!pmt::is_complex(item) && !pmt::is_real(item) && !pmt::is_integer(item))
            return {};
        gains.emplace_back(pmt::to_complex(item));
    }
    return gains;
}

} // namespace

received as_received(const frame_tags& tags)
{
    received frame;
    frame.n0 = *tags.n0;
    if (!tags.gains.empty())
        frame.gains = tags.gains.data();
    if (!tags.noise.empty())
        frame.noise = tags.noise.data();
    if (const auto& taps = tags.taps.values; !taps.empty()) {
        frame.taps.values = taps.data();
        frame.taps.count = tags.taps.count;
        frame.taps.main = tags.taps.main;
    }
    return frame;
}

bool valid_n0(double n0) { return n0 >= 1e-30 && n0 <= 1e30; }

bool valid_gains(const gain_vector& gains, size_t users)
{
    const auto finite = [](std::complex<float> g) { return std::isfinite(std::norm(g)); };
    return gains.size() == users && std::all_of(gains.begin(), gains.end(), finite);
}

std::optional<uint64_t> parse_index(const pmt::pmt_t& value)
{
    if (pmt::is_uint64(value) || (pmt::is_integer(value) && pmt::to_long(value) >= 0))
        return pmt::to_uint64(value);
    return std::nullopt;
}

std::optional<double> parse_n0(const pmt::pmt_t& value)
{
    if (!pmt::is_real(value) && !pmt::is_integer(value))
        return std::nullopt;
    const double n0 = pmt::to_double(value);
    return valid_n0(n0) ? std::optional(n0) : std::nullopt;
}

std::optional<gain_vector> parse_gains(const pmt::pmt_t& value, size_t users)
{
    gain_vector gains = any_numbers(value);
    if (!valid_gains(gains, users))
        return std::nullopt;
    return gains;
}

std::optional<std::vector<float>> parse_noise(const pmt::pmt_t& value, size_t symbols)
{
    std::vector<float> noise;
    for (const std::complex<float> power : any_numbers(value)) {
        if (!(power.real() > 0) || power.imag() != 0)
            return std::nullopt;
        noise.push_back(power.real());
    }
    if (noise.size() != symbols)
        return std::nullopt;
    return noise;
}

std::optional<user_taps> parse_taps(const pmt::pmt_t& value, size_t users)
{
    if (!pmt::is_tuple(value) || pmt::length(value) != 2)
        return std::nullopt;
    const auto main = parse_index(pmt::tuple_ref(value, 0));
    gain_vector values = any_numbers(pmt::tuple_ref(value, 1));
    const size_t count = values.size() / users;
    if (!main || *main >= count || count > parity_taps::max_count ||
        !valid_gains(values, users * count))
        return std::nullopt;
    return user_taps{ std::move(values), int(count), int(*main) };
}

std::optional<device_time> time_in_tag(const pmt::pmt_t& value)
{
    if (!pmt::is_tuple(value) || pmt::length(value) != 2)
        return {};
    const auto seconds = parse_index(pmt::tuple_ref(value, 0));
    const pmt::pmt_t fraction = pmt::tuple_ref(value, 1);
    if (!seconds || !(pmt::is_real(fraction) || pmt::is_integer(fraction)))
        return {};
    return device_time{ *seconds, pmt::to_double(fraction) };
}

} // namespace gr::paffma
