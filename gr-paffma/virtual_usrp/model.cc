// SPDX-License-Identifier: GPL-3.0-or-later
#include "model.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <sstream>
#include <stdexcept>

namespace gr::paffma::virtual_usrp {

namespace {

constexpr double ad9361_least_clock = 220e3, ad9361_most_clock = 61.44e6;
/// Half of a FIR filter of 128 taps at twice the master clock, in periods of that clock.
constexpr double ad9361_delay = 32;
constexpr int cic_stages = 4;

double nearest_multiple(double value, double step)
{
    return step == 0 ? value : std::round(value / step) * step;
}

// clang-format off
//                           name       lowest highest step                width  tx     rx
const daughterboard perfect{ "ideal",   10e6,  6e9,    0,                  56e6,  90,    90 };
const daughterboard ad9361{  "ad9361",  50e6,  6e9,    80e6 / 8388593 / 4, 56e6,  89.75, 76 };
const daughterboard sbx{     "sbx",     400e6, 4.4e9,  25e6 / 4095,        40e6,  31.5,  37.5 };
const daughterboard wbx{     "wbx",     50e6,  2.2e9,  12.5e6 / 4095,      40e6,  31,    37.5 };
const daughterboard ubx{     "ubx",     10e6,  6e9,    50e6 / 4095,        160e6, 31.5,  37.5 };
const daughterboard ad9371{  "ad9371",  10e6,  6e9,    0,                  100e6, 65,    75 };
const daughterboard zbx{     "zbx",     1e6,   7.2e9,  0,                  400e6, 60,    60 };
// clang-format on

model ideal_radio()
{
    model m;
    m.daughterboards = { perfect };
    return m;
}

model before_rfnoc(const std::string& name)
{
    model m;
    m.name = name;
    m.ideal = false;
    m.longest_cic = 128;
    m.mixer_bits = 32;
    m.reads_wait = true;
    return m;
}

model rfnoc(const std::string& name)
{
    model m;
    m.name = name;
    m.ideal = false;
    m.halfbands = { 47, 47, 47 };
    m.late_queue = 1 << 16;
    m.longest_cic = 255;
    m.mixer_bits = 24;
    m.packet_length = 1996;
    return m;
}

model b210()
{
    model m = before_rfnoc("B210");
    m.frontends = { "A:A", "A:B" };
    m.most_boards = 1;
    m.daughterboards = { ad9361 };
    m.clocks = { 16e6 };
    m.halfbands = { 47, 47 };
    m.ad9361 = true;
    m.packet_length = 2040;
    m.events = model::numbering::radio;
    m.time_sources = { "internal", "external", "gpsdo", "none" };
    m.timed = model::timing::mixer;
    return m;
}

model n210()
{
    model m = before_rfnoc("N210r4");
    m.frontends = { "A:0" };
    m.daughterboards = { sbx, wbx, ubx };
    m.clocks = { 100e6 };
    m.halfbands = { 31, 7 };
    m.least_divisor = 4;
    m.packet_length = 363;
    m.events = model::numbering::board;
    m.clock_sources = { "internal", "external", "mimo", "gpsdo" };
    m.time_sources = { "none", "external", "mimo", "gpsdo" };
    m.timed = model::timing::everything;
    return m;
}

model x310()
{
    model m = rfnoc("X310");
    m.frontends = { "A:0", "B:0" };
    m.daughterboards = { ubx, sbx, wbx };
    m.clocks = { 200e6, 184.32e6 };
    m.demands_lock = true;
    m.late_queue = 1 << 17;
    m.timed = model::timing::everything;
    return m;
}

model n310()
{
    model m = rfnoc("n310");
    m.frontends = { "A:0", "A:1", "B:0", "B:1" };
    m.daughterboards = { ad9371 };
    m.clocks = { 125e6, 122.88e6, 153.6e6 };
    m.pairs_sources = true;
    m.timed = model::timing::mixer;
    return m;
}

model x410()
{
    model m = rfnoc("x410");
    m.frontends = { "A:0", "A:1", "B:0", "B:1" };
    m.daughterboards = { zbx };
    m.clocks = { 245.76e6, 250e6 };
    m.pairs_sources = true;
    m.tx_antennas = { "TX/RX0", "TX/RX" };
    m.rx_antennas = { "RX1", "TX/RX0", "RX2", "TX/RX" };
    return m;
}

} // namespace

double daughterboard::tuned(double wanted) const
{
    return nearest_multiple(std::clamp(wanted, lowest, highest), step);
}

const model& model::named(const std::string& name)
{
    static const std::map<std::string, model> models{
        { "", ideal_radio() }, { "b210", b210() }, { "n210", n210() },
        { "x310", x310() },    { "n310", n310() }, { "x410", x410() },
    };
    const auto found = models.find(name);
    if (found == models.end())
        throw std::invalid_argument("The virtual USRP has no model '" + name +
                                    "'. Choose b210, n210, x310, n310 or x410.");
    return found->second;
}

const daughterboard& model::daughterboard_named(const std::string& wanted) const
{
    std::string known;
    for (const daughterboard& one : daughterboards) {
        if (wanted.empty() || wanted == one.name)
            return one;
        known += (known.empty() ? "" : ", ") + one.name;
    }
    throw std::invalid_argument("The virtual " + name + " takes no dboard '" + wanted +
                                "'. Choose from " + known + ".");
}

double model::clock_for(double wanted) const
{
    const bool listed = std::count(clocks.begin(), clocks.end(), wanted) > 0;
    const bool in_range = wanted >= ad9361_least_clock && wanted <= ad9361_most_clock;
    if (ideal || (ad9361 ? in_range : listed))
        return wanted;
    if (!ad9361 && clocks.size() == 1)
        return clocks[0]; // its driver does not read the argument
    std::ostringstream message;
    message << "The virtual " << name << " has no master_clock_rate of " << wanted / 1e6
            << " MHz. It takes";
    if (ad9361)
        message << " " << ad9361_least_clock / 1e6 << " to " << ad9361_most_clock / 1e6;
    for (size_t i = 0; !ad9361 && i < clocks.size(); i++)
        message << (i ? " or " : " ") << clocks[i] / 1e6;
    throw std::invalid_argument(message.str() + " MHz.");
}

/// The AD9361 divides an oscillator of 672 to 1430 MHz, which moves in steps of 19 Hz.
double model::synthesized(double clock) const
{
    if (!ad9361)
        return clock;
    const bool by_three = clock < 0.33e6 || (clock > 20e6 && clock < 23e6) ||
                          (clock >= 41e6 && clock <= 58e6);
    double factor = by_three ? 3 : 1;
    while (clock * factor < 672e6)
        factor *= 2;
    return nearest_multiple(clock * factor, 40e6 / 2088960) / factor;
}

std::vector<int> model::divisors() const
{
    std::vector<int> found;
    for (int n = 4 * longest_cic; n >= least_divisor; n--)
        if (n <= longest_cic * std::gcd(n, 4))
            found.push_back(n);
    return found;
}

/// A symmetric filter of n taps delays by (n - 1) / 2 of its output samples.
double model::group_delay(int divisor) const
{
    if (ideal)
        return 0;
    double delay = 0;
    int factor = 1;
    for (const int taps : halfbands) {
        if (divisor % (2 * factor) != 0)
            break;
        factor *= 2;
        delay += (taps - 1) / 2.0 / factor;
    }
    const double cic = cic_stages * (divisor / factor - 1) / 2.0;
    return delay + (cic + (ad9361 ? ad9361_delay : 0)) / divisor;
}

double model::mixed(double shift, double clock) const
{
    return ideal ? shift : nearest_multiple(shift, std::ldexp(clock, -mixer_bits));
}

} // namespace gr::paffma::virtual_usrp
