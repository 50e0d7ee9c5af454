// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR module with a fake HackRF and a fake RTL-SDR, for the tests.
//
// The HackRF appends 8-bit samples to the file that FAKE_AIR names, no faster than its
// sample rate. The RTL-SDR follows that file from wherever it then ends, with a crystal
// of its own, a DC offset, noise and 8 bits. Both refuse rates that the real ones lack.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Errors.h>
#include <SoapySDR/Formats.h>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <complex>
#include <cstdio>
#include <random>
#include <thread>

namespace {

using namespace SoapySDR;
using sample = std::complex<float>;
using names = std::vector<std::string>;

constexpr double crystal_error = 30e-6; // of the receiver, against the transmitter
constexpr float full_scale = 127, noise = 0.01f, dc_offset = 0.02f;

float quantized(float value)
{
    return std::round(std::clamp(value, -1.f, 1.f) * full_scale);
}

class fake : public Device
{
public:
    explicit fake(bool sends)
        : d_sends(sends), d_air(std::fopen(std::getenv("FAKE_AIR"), sends ? "ab" : "rb"))
    {
        if (!d_air)
            throw std::runtime_error("FAKE_AIR names no file");
        std::fseek(d_air, 0, SEEK_END);
        std::fseek(d_air, std::ftell(d_air) & ~1L, SEEK_SET);
    }
    ~fake() override { std::fclose(d_air); }

    size_t getNumChannels(int way) const override
    {
        return (way == SOAPY_SDR_TX) == d_sends;
    }
    names getStreamFormats(int, size_t) const override { return { SOAPY_SDR_CF32 }; }
    // GNU Radio 3.10.12's RTL-SDR Source sets the length of the driver's buffers.
    ArgInfoList getStreamArgsInfo(int, size_t) const override
    {
        ArgInfo length;
        length.key = "bufflen";
        return d_sends ? ArgInfoList{} : ArgInfoList{ length };
    }
    Stream* setupStream(int,
                        const std::string&,
                        const std::vector<size_t>&,
                        const Kwargs&) override
    {
        return reinterpret_cast<Stream*>(this);
    }
    size_t getStreamMTU(Stream*) const override { return 4096; }
    int activateStream(Stream*, int, long long, size_t) override
    {
        d_began = std::chrono::steady_clock::now();
        return 0;
    }

    RangeList getSampleRateRange(int, size_t) const override
    {
        return d_sends ? RangeList{ { 2e6, 20e6 } }
                       : RangeList{ { 225001, 3e5 }, { 900001, 2.4e6 } };
    }
    void setSampleRate(int, size_t, double rate) override { d_rate = rate; }
    void setFrequency(int, size_t, double hertz, const Kwargs&) override
    {
        d_carrier = hertz;
    }
    bool hasFrequencyCorrection(int, size_t) const override { return !d_sends; }
    bool hasGainMode(int, size_t) const override { return !d_sends; }
    names listGains(int, size_t) const override
    {
        return d_sends ? names{ "VGA", "AMP" } : names{ "TUNER" };
    }
    Range getGainRange(int, size_t, const std::string& name) const override
    {
        return { 0, name == "VGA" ? 47 : name == "AMP" ? 14 : 49.6 };
    }

    int writeStream(
        Stream*, const void* const* buffers, size_t count, int&, long long, long) override
    {
        const float* values = static_cast<const float*>(buffers[0]);
        std::vector<int8_t> bytes(2 * count);
        std::transform(values, values + 2 * count, bytes.begin(), quantized);
        std::fwrite(bytes.data(), 1, bytes.size(), d_air);
        std::fflush(d_air);
        d_count += count;
        std::this_thread::sleep_until(d_began +
                                      std::chrono::duration<double>(d_count / d_rate));
        return count;
    }

    int readStream(
        Stream*, void* const* buffers, size_t count, int&, long long&, long) override
    {
        int8_t bytes[8192];
        std::clearerr(d_air);
        if (d_held.size() < 2 * count + 8)
            d_held.insert(d_held.end(), bytes,
                          bytes + std::fread(bytes, 1, sizeof bytes, d_air));
        size_t made = 0;
        for (; made < count && 2 * size_t(d_position) + 3 < d_held.size(); made++)
            static_cast<sample*>(buffers[0])[made] = receive();
        const size_t used = std::min(size_t(d_position), d_held.size() / 2);
        d_held.erase(d_held.begin(), d_held.begin() + 2 * used);
        d_position -= used;
        if (made == 0)
            std::this_thread::sleep_for(std::chrono::milliseconds(5));
        return made ? int(made) : SOAPY_SDR_TIMEOUT;
    }

private:
    sample receive()
    {
        const int8_t* at = &d_held[2 * size_t(d_position)];
        const float late = d_position - size_t(d_position);
        const sample sent =
            (1 - late) * sample(at[0], at[1]) + late * sample(at[2], at[3]);
        d_position += 1 / (1 + crystal_error);
        const double turns =
            std::fmod(-crystal_error * d_carrier / d_rate * d_count++, 1);
        const sample heard =
            sent / full_scale * std::polar(0.5f, float(2 * M_PI * turns)) + dc_offset +
            sample(d_noise(d_random), d_noise(d_random));
        return sample(quantized(heard.real()), quantized(heard.imag())) / full_scale;
    }

    const bool d_sends;
    std::FILE* const d_air;
    double d_rate = 1, d_carrier = 0, d_position = 0;
    uint64_t d_count = 0;
    std::chrono::steady_clock::time_point d_began;
    std::vector<int8_t> d_held;
    std::minstd_rand d_random;
    std::normal_distribution<float> d_noise{ 0, noise };
};

KwargsList find(const Kwargs& wanted) { return { wanted }; }
Device* hackrf(const Kwargs&) { return new fake(true); }
Device* rtlsdr(const Kwargs&) { return new fake(false); }

const Registry hackrf_entry("hackrf", find, hackrf, SOAPY_SDR_ABI_VERSION);
const Registry rtlsdr_entry("rtlsdr", find, rtlsdr, SOAPY_SDR_ABI_VERSION);

} // namespace
