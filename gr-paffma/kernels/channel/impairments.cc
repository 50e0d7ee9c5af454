// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/channel/impairments.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <sstream>
#include <stdexcept>

namespace gr::paffma {

namespace {

using sample = std::complex<float>;

//! Each has a random stream of its own, so that switching one on changes no other.
enum class draw {
    image,
    leakage,
    timing,
    rays,
    frequency,
    tx_phase,
    rx_phase,
    packet,
    doppler
};

random_stream stream(uint64_t seed, draw what, uint64_t index = 0)
{
    return random_stream(seed, purpose::impairment, uint64_t(what), index);
}

double amplitude(double db) { return std::pow(10.0, db / 20); }

double up_to(double most, random_stream random)
{
    return most * (2 * random.uniform() - 1);
}

sample at_any_phase(double db, random_stream random)
{
    return sample(std::polar(amplitude(db), 2 * M_PI * random.uniform()));
}

//! 3GPP TR 38.901, table 7.7.2-1. Delays are in units of the rms delay spread.
constexpr struct {
    double delay, db;
} tdl_a[] = {
    { 0, -13.4 },      { 0.3819, 0 },     { 0.4025, -2.2 },  { 0.5868, -4 },
    { 0.4610, -6 },    { 0.5375, -8.2 },  { 0.6708, -9.9 },  { 0.5750, -10.5 },
    { 0.7618, -7.5 },  { 1.5375, -15.9 }, { 1.8978, -6.6 },  { 2.2242, -16.7 },
    { 2.1718, -12.4 }, { 2.4942, -15.2 }, { 2.5119, -10.8 }, { 3.0582, -11.3 },
    { 4.0810, -12.7 }, { 4.4579, -16.2 }, { 4.5695, -18.3 }, { 4.7966, -18.9 },
    { 5.0066, -16.6 }, { 5.3043, -19.9 }, { 9.6586, -29.7 },
};

//! Rayleigh rays with delays in symbols. They are scaled to a power gain of one over the
//! symbol rate's band, which is the sum over all pairs of g1 conj(g2) sinc(d1 - d2).
std::vector<ray> multipath(double spread, random_stream random)
{
    std::vector<ray> rays;
    for (const auto& tap : tdl_a) {
        float parts[2] = {};
        random.add_noise(parts, 2, float(amplitude(tap.db)));
        rays.push_back({ spread * tap.delay, { parts[0], parts[1] } });
    }
    double power = 0;
    for (const ray& a : rays) {
        for (const ray& b : rays) {
            const double x = M_PI * (a.delay - b.delay);
            power += (a.gain * std::conj(b.gain)).real() * (x == 0 ? 1 : std::sin(x) / x);
        }
    }
    for (ray& one : rays)
        one.gain /= std::sqrt(power);
    return rays;
}

} // namespace

const std::vector<impairment>& impairment_table()
{
    using i = impairments;
    constexpr bool each = true, shared = false;
    // clang-format off
    static const std::vector<impairment> table{
        { "image", &i::image, -200, 0, "dB of the signal", each },
        { "leakage", &i::leakage, -200, 40, "dB of full scale", each },
        { "saturation", &i::saturation, -100, 100, "dB of full scale", each },
        { "timing_error", &i::timing_error, 0, 100, "symbols", each },
        { "delay_spread", &i::delay_spread, 0, 10, "symbols rms", each },
        { "frequency_error", &i::frequency_error, 0, 0.5, "cycles per sample", each },
        { "frequency_drift", &i::frequency_drift, -1e-3, 1e-3, "cycles per sample squared", each },
        { "phase_noise", &i::phase_noise, 0, 180, "degrees rms", each },
        { "linewidth", &i::linewidth, 0, 0.5, "cycles per sample", each },
        { "doppler", &i::doppler, 0, 0.5, "cycles per sample", each },
        { "k_factor", &i::k_factor, 0, impairments::never, "direct over scattered power", each },
        { "tuning_error", &i::tuning_error, -0.5, 0.5, "cycles per sample", shared },
        { "tuning_drift", &i::tuning_drift, -1e-3, 1e-3, "cycles per sample squared", shared },
        { "rx_phase_noise", &i::rx_phase_noise, 0, 180, "degrees rms", shared },
        { "rx_linewidth", &i::rx_linewidth, 0, 0.5, "cycles per sample", shared },
        { "dc", &i::dc, -200, 100, "dB over the noise", shared },
        { "tone", &i::tone, -200, 100, "dB over the noise", shared },
        { "tone_frequency", &i::tone_frequency, -0.5, 0.5, "cycles per sample", shared },
        { "interference", &i::interference, 0, 1, "as a share of the time", shared },
        { "interference_level", &i::interference_level, -200, 100, "dB over the noise", shared },
        { "interference_length", &i::interference_length, 1, 1e6, "samples", shared },
        { "phase_noise_corner", &i::phase_noise_corner, 1e-9, 0.5, "cycles per sample", shared },
        { "samples_per_symbol", &i::samples_per_symbol, 1, 64, "samples", shared },
    };
    // clang-format on
    return table;
}

void impairments::set(const std::string& name, double value)
{
    std::ostringstream message;
    for (const impairment& one : impairment_table()) {
        if (name != one.name)
            continue;
        if ((value >= one.least && value <= one.most) ||
            value == impairments().*one.field) {
            this->*one.field = value;
            return;
        }
        message << name << " must be from " << one.least << " to " << one.most << " ("
                << one.unit << "), not " << value << ".";
        throw std::invalid_argument(message.str());
    }
    message << "There is no impairment '" << name << "'. Choose from";
    for (const impairment& one : impairment_table())
        message << " " << one.name << (&one == &impairment_table().back() ? "." : ",");
    throw std::invalid_argument(message.str());
}

phase_walk::phase_walk(double linewidth, uint64_t seed)
    : d_sigma(std::sqrt(2 * M_PI * linewidth)), d_seed(seed)
{
}

std::array<double, phase_walk::run> phase_walk::from(int64_t start) const
{
    std::array<double, run> phases = {};
    if (is_ideal())
        return phases;
    const auto noise = [&](int64_t name, double variance) {
        float normal = 0;
        random_stream(d_seed, purpose::impairment, 0, name).add_noise(&normal, 1, 1);
        return d_sigma * std::sqrt(variance) * normal;
    };

    // The walk starts from zero, both ways, and lasts for 700 years at 50 MS/s.
    int64_t width = int64_t(1) << 60, left = start < 0 ? -width : 0;
    double at_left = start < 0 ? noise(-width, width) : 0;
    double at_right = start < 0 ? 0 : noise(width, width);
    while (width > run) {
        width /= 2;
        const double middle = (at_left + at_right) / 2 + noise(left + width, width / 2.0);
        const bool later = start >= left + width;
        (later ? at_left : at_right) = middle;
        left += later ? width : 0;
    }

    // A Brownian bridge joins the run's ends: a free walk, tilted to end where it must.
    float steps[run] = {};
    random_stream(d_seed, purpose::impairment, 1, start).add_noise(steps, run, d_sigma);
    const double tilt = (at_right - std::accumulate(steps, steps + run, at_left)) / run;
    phases[0] = at_left;
    for (int i = 1; i < run; i++)
        phases[i] = phases[i - 1] + steps[i - 1] + tilt;
    return phases;
}

oscillator::oscillator(const errors& wanted, random_stream random)
    : d_frequency(wanted.frequency),
      d_drift(wanted.drift),
      d_sigma(wanted.rms_degrees * M_PI / 180),
      d_corner(wanted.corner),
      d_random(random),
      d_walk(wanted.linewidth, random())
{
}

std::complex<double> oscillator::at(double n) const
{
    double phase = 2 * M_PI * std::remainder(cycles(n), 1.0);
    if (!d_walk.is_ideal()) {
        const int64_t whole = std::llround(n), start = round_down(whole, run);
        phase += d_walk.from(start)[whole - start];
    }
    return std::polar(1.0, phase);
}

void oscillator::start_run(int64_t start)
{
    const auto walk = d_walk.from(start);
    d_start = start;
    d_anchor =
        sample(std::polar(1.0, 2 * M_PI * std::remainder(cycles(start), 1.0) + walk[0]));
    if (is_steady() && !d_steps.empty())
        return;
    d_steps.resize(run);
    for (int i = 0; i < run; i++) {
        const double turns =
            cycles(i) + d_drift * start * i + (walk[i] - walk[0]) / (2 * M_PI);
        d_steps[i] = std::polar(1.0f, float(2 * M_PI * (turns - std::rint(turns))));
    }
}

void oscillator::turn(sample* samples, size_t count, int64_t first)
{
    if (d_sigma != 0)
        add_phase_noise(samples, count, first);
    if (d_frequency == 0 && is_steady())
        return;
    for (int64_t n = first, end = first + int64_t(count); n < end;) {
        const int64_t start = round_down(n, run);
        if (start != d_start)
            start_run(start);
        const sample anchor = d_anchor;
        for (const int64_t stop = std::min(end, start + run); n < stop; n++)
            samples[n - first] =
                times(samples[n - first], times(anchor, d_steps[n - start]));
    }
}

void oscillator::add_phase_noise(sample* samples, size_t count, int64_t first)
{
    // What is kept of the phase over so many samples, and the rms of what is new.
    const auto over = [&](double gap) {
        const double kept = std::exp(-2 * M_PI * d_corner * std::abs(gap));
        return std::pair(kept, d_sigma * std::sqrt(1 - kept * kept));
    };
    const auto usual = over(1);
    auto next = over(double(first) - d_latest);
    for (size_t done = 0; done < count; done += run) {
        float normal[run] = {};
        const size_t part = std::min<size_t>(run, count - done);
        d_random.add_noise(normal, part, 1);
        for (size_t i = 0; i < part; i++, next = usual) {
            d_phase = next.first * d_phase + next.second * normal[i];
            samples[done + i] =
                times(samples[done + i], std::polar(1.0f, float(d_phase)));
        }
        d_latest = double(first + int64_t(done + part) - 1);
    }
}

tx_impairments::tx_impairments(const impairments& wanted, uint64_t seed, uint64_t index)
    : d_image(at_any_phase(wanted.image, stream(seed, draw::image, index))),
      d_leakage(at_any_phase(wanted.leakage, stream(seed, draw::leakage, index))),
      d_compression(float(amplitude(-2 * wanted.saturation))),
      d_rays(1),
      d_carrier({ up_to(wanted.frequency_error, stream(seed, draw::frequency, index)),
                  wanted.frequency_drift, wanted.linewidth, wanted.phase_noise,
                  wanted.phase_noise_corner },
                stream(seed, draw::tx_phase, index)),
      d_fading(wanted.doppler, wanted.k_factor, stream(seed, draw::doppler, index))
{
    if (wanted.delay_spread > 0)
        d_rays = multipath(wanted.delay_spread, stream(seed, draw::rays, index));
    const double late = up_to(wanted.timing_error, stream(seed, draw::timing, index));
    for (ray& one : d_rays)
        one.delay = (one.delay + late) * wanted.samples_per_symbol;
}

void tx_impairments::distort(sample* samples, size_t count) const
{
    const sample image = d_image, leakage = d_leakage;
    if (image != 0.0f || leaks())
        for (size_t i = 0; i < count; i++)
            samples[i] += times(image, std::conj(samples[i])) + leakage;
    if (const float compression = d_compression; compression != 0) {
        for (size_t i = 0; i < count; i++) {
            const float re = samples[i].real(), im = samples[i].imag();
            const float drive = (re * re + im * im) * compression;
            samples[i] *= 1 / std::sqrt(std::sqrt(1 + drive * drive));
        }
    }
}

fractional_delay tx_impairments::path(double delay, int reach) const
{
    std::vector<ray> rays = d_rays;
    for (ray& one : rays)
        one.delay += delay;
    return fractional_delay(rays, reach);
}

rx_impairments::rx_impairments(const impairments& wanted, uint64_t seed)
    : d_seed(seed),
      d_tuner({ wanted.tuning_error, wanted.tuning_drift, wanted.rx_linewidth,
                wanted.rx_phase_noise, wanted.phase_noise_corner },
              stream(seed, draw::rx_phase)),
      d_tone({ wanted.tone_frequency }, stream(seed, draw::rx_phase)),
      d_dc_level(float(amplitude(wanted.dc))),
      d_tone_level(float(amplitude(wanted.tone))),
      d_packet_level(float(amplitude(wanted.interference_level))),
      d_duty(wanted.interference),
      d_packet_length(std::llround(wanted.interference_length))
{
}

void rx_impairments::apply(sample* samples, size_t count, int64_t first, double noise)
{
    const float unit = float(std::sqrt(noise));
    d_tuner.turn(samples, count, first);
    if (const float dc = d_dc_level * unit; dc != 0)
        for (size_t i = 0; i < count; i++)
            samples[i] += dc;
    if (d_tone_level != 0) {
        d_scratch.assign(count, d_tone_level * unit);
        d_tone.turn(d_scratch.data(), count, first);
        for (size_t i = 0; i < count; i++)
            samples[i] += d_scratch[i];
    }
    if (d_duty > 0)
        add_packets(samples, count, first, unit);
}

//! Time is cut into slots of a packet's length. By chance, each is silent or full of
//! noise.
void rx_impairments::add_packets(sample* samples, size_t count, int64_t first, float unit)
{
    for (int64_t n = first, end = first + int64_t(count); n < end;) {
        const int64_t number = round_down(n, d_packet_length) / d_packet_length;
        if (number != d_packet_number) {
            d_packet_number = number;
            random_stream random = stream(d_seed, draw::packet, number);
            d_packet.assign(random.uniform() < d_duty ? d_packet_length : 0, 0);
            random.add_noise(reinterpret_cast<float*>(d_packet.data()),
                             2 * d_packet.size(), d_packet_level * float(M_SQRT1_2));
        }
        const int64_t start = number * d_packet_length;
        const int64_t stop = std::min(end, start + d_packet_length);
        for (; n < stop && !d_packet.empty(); n++)
            samples[n - first] += unit * d_packet[n - start];
        n = stop;
    }
}

} // namespace gr::paffma
