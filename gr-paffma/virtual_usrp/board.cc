// SPDX-License-Identifier: GPL-3.0-or-later
#include "board.h"

#include <uhd/exception.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>

namespace gr::paffma::virtual_usrp {

namespace {

using uhd::fs_path;
using uhd::meta_range_t;
using uhd::sensor_value_t;
using uhd::time_spec_t;
using uhd::usrp::subdev_spec_t;

constexpr double awkward_clock = 0.9973; // no round rate divides a clock this far off
constexpr double unlocked_ppm = 2;       // a TCXO's tolerance
constexpr double utc_at_zero = 1.8e9;    // when the air was made: a day in 2027
constexpr double fastest_auto_clock = 61.44e6;

/// A host sleeps in virtual time by writing microseconds to this user register.
constexpr uint8_t wait_register = 0;

sensor_value_t lock_sensor(const std::string& name, bool locked)
{
    return sensor_value_t(name, locked, "locked", "unlocked");
}

} // namespace

board::board(uhd::property_tree::sptr tree,
             const uhd::device_addr_t& address,
             size_t number,
             const model& kind,
             std::shared_ptr<air> medium)
    : d_tree(tree->subtree(fs_path("/mboards") / number)),
      d_args(address, number),
      d_number(number),
      d_identity(
          std::hash<std::string>()(d_args.text("serial", d_args.text("addr", "0"))) +
          997 * number),
      d_model(kind),
      d_air(std::move(medium))
{
    uhd::usrp::mboard_eeprom_t eeprom;
    eeprom["serial"] = d_args.text("serial", "0");
    add("eeprom", eeprom);
    add<std::string>("name", d_args.text("product", kind.name));
    d_master =
        kind.clock_for(d_args.number("master_clock_rate", kind.clocks[0], 1e3, 1e10));
    d_master *= d_args.flag("coerced_rate") ? awkward_clock : 1;
    d_tree->create<double>("tick_rate").set_publisher([this] {
        return d_model.synthesized(d_master);
    });
    add_crystal();
    add_time();
    add_sources();
    add_sensors();

    for (const std::string side : { "tx", "rx" }) {
        for (size_t slot = 0; slot < kind.frontends.size(); slot++) {
            const arguments channel(address, number * kind.frontends.size() + slot);
            d_frontends[{ side, slot }] = std::make_shared<frontend>();
            settings(side, slot)->reference = d_crystal;
            add_frontend(side, slot, kind.daughterboard_named(channel.text("dboard")));
            add_converter(side, slot);
        }
        add_subdev(side);
    }
}

std::vector<size_t> board::slots(const std::string& side) const
{
    return get<std::vector<size_t>>(side + "_chan_dsp_mapping");
}

std::shared_ptr<frontend> board::settings(const std::string& side, size_t slot) const
{
    return d_frontends.at({ side, slot });
}

double board::rate(const std::string& side, size_t slot) const
{
    return d_master / settings(side, slot)->divisor;
}

uhd::property<std::string>& board::add_choice(const fs_path& root, const names& options)
{
    add(root / "options", options);
    return add(root / "value", options[0]).set_coercer([=](const std::string& choice) {
        if (std::find(options.begin(), options.end(), choice) == options.end())
            throw uhd::value_error("The virtual USRP has no " + root.leaf() + " " +
                                   choice);
        return choice;
    });
}

uhd::property<double>&
board::add_range(const fs_path& root, double value, const meta_range_t& range)
{
    add(root / "range", range);
    return add(root / "value", value);
}

void board::add_crystal()
{
    crystal::errors errors;
    const double usual = d_args.flag("unlocked") ? unlocked_ppm : 0;
    errors.offset = 1e-6 * d_args.number("ppm", usual, -200, 200);
    errors.drift = 1e-6 * d_args.number("ppm_drift", 0, -10, 10);
    errors.walk = 1e-6 * d_args.number("ppm_walk", 0, 0, 10);
    const auto seed = std::llround(d_args.number("channel_seed", 0, 0, 1e15));
    // The receiver's noise has the streams whose last number is zero.
    d_crystal = std::make_shared<crystal>(
        errors, random_stream(seed, purpose::rig, d_identity, 1));
}

void board::add_time()
{
    const double uptime = d_identity % 100000 * 1e-3;
    board_clock::settings chosen;
    chosen.power_up = time_spec_t(d_args.number("epoch", 0, 0, 4e9)) + uptime;
    chosen.own_edge = std::fmod(uptime, 1.0);
    chosen.reference = d_crystal;
    chosen.time_error = d_args.number("time_error", 0, -1, 1);
    chosen.no_pps = d_args.flag("no_pps");
    chosen.second_apart = d_args.flag("second_apart");
    chosen.time_reset = d_args.flag("time_reset");
    const names& sources = d_model.time_sources;
    chosen.has_cable = std::count(sources.begin(), sources.end(), "mimo") > 0;
    chosen.latches_old = chosen.has_cable; // both are the N2x0's
    d_clock = board_clock::make(d_air, chosen);

    d_tree->create<time_spec_t>("time/now")
        .set_publisher([this] {
            finish_commands();
            return d_clock->now();
        })
        .add_coerced_subscriber([this](const time_spec_t& t) { d_clock->set_now(t); });
    d_tree->create<time_spec_t>("time/pps")
        .set_publisher([this] { return d_clock->last_pps(); })
        .add_coerced_subscriber(
            [this](const time_spec_t& t) { d_clock->set_next_pps(t); });
    add("time/cmd", time_spec_t(0.0));

    using write = std::pair<uint8_t, uint32_t>;
    d_tree->create<write>("user/regs").add_coerced_subscriber([this](const write& w) {
        if (w.first == wait_register)
            d_air->wait(w.second * 1e-6);
    });
}

void board::add_sources()
{
    auto& reference = add_choice("clock_source", d_model.clock_sources);
    auto& pulse = add_choice("time_source", d_model.time_sources);
    reference.add_coerced_subscriber([this](const std::string& source) {
        if (d_model.demands_lock && source != "internal" && d_args.flag("unlocked"))
            throw uhd::runtime_error("The reference did not lock to the " + source +
                                     " source.");
        d_crystal->set_free(source == "internal" || d_args.flag("unlocked"));
        pair_sources(source, "time_source");
    });
    pulse.add_coerced_subscriber([this](const std::string& source) {
        d_clock->set_source(source);
        pair_sources(source, "clock_source");
    });
    d_clock->set_source(pulse.get());
}

/// An external reference goes with an internal PPS. Otherwise the two must be alike.
void board::pair_sources(const std::string& chosen, const std::string& other)
{
    const auto reference = get<std::string>("clock_source/value");
    const auto pulse = get<std::string>("time_source/value");
    const bool valid =
        reference == pulse || (reference == "external" && pulse == "internal");
    if (d_model.pairs_sources && !valid)
        d_tree->access<std::string>(fs_path(other) / "value").set(chosen);
}

void board::add_sensors()
{
    const auto sensor = [this](const std::string& name, auto read) {
        d_tree->create<sensor_value_t>("sensors/" + name).set_publisher(read);
    };
    const bool unlocked = d_args.flag("unlocked"), no_fix = d_args.flag("no_fix");
    const double pps_phase = d_args.number("pps_phase", 0, 0, 1);
    sensor("ref_locked", [=] {
        const bool internal = get<std::string>("clock_source/value") == "internal";
        return lock_sensor("Ref", internal || !unlocked);
    });
    sensor("mimo_locked",
           [=] { return lock_sensor("MIMO", !unlocked && d_clock->leader()); });
    sensor("gps_locked", [=] { return lock_sensor("GPS", !unlocked && !no_fix); });
    sensor("gps_time", [=] {
        return sensor_value_t("GPS time", int(utc_at_zero + d_air->now()), "seconds");
    });
    // The wall clock knows nothing of virtual time, so this stands in for it.
    sensor("host_time", [=] {
        const double time = utc_at_zero + pps_phase + d_air->now();
        return sensor_value_t("Host time", time, "seconds");
    });
}

void board::add_subdev(const std::string& side)
{
    const names& known = d_model.frontends;
    subdev_spec_t all;
    for (const std::string& name : known)
        all.push_back(subdev_spec_t(name)[0]);
    auto& mapping = d_tree->create<std::vector<size_t>>(side + "_chan_dsp_mapping");
    const auto select = [=, &known, &mapping](const subdev_spec_t& wanted) {
        const subdev_spec_t& spec = d_model.ideal || wanted.empty() ? all : wanted;
        std::vector<size_t> slots;
        for (const auto& pair : spec) {
            const std::string name = pair.db_name + ":" + pair.sd_name;
            slots.push_back(std::find(known.begin(), known.end(), name) - known.begin());
            if (slots.back() == known.size())
                throw uhd::value_error("The virtual " + d_model.name + " has no " + name +
                                       ", only " + all.to_string() + ".");
        }
        mapping.set(slots);
        return spec;
    };
    d_tree->create<subdev_spec_t>(side + "_subdev_spec").set_coercer(select).set(all);
}

void board::add_frontend(const std::string& side,
                         size_t slot,
                         const daughterboard& analog)
{
    const auto place = subdev_spec_t(d_model.frontends[slot])[0];
    const fs_path rf =
        fs_path("dboards") / place.db_name / (side + "_frontends") / place.sd_name;
    const fs_path codec = fs_path(side + "_codecs") / place.db_name / "gains";
    if (!d_tree->exists(codec))
        add(codec, 0);
    add<std::string>(rf / "name", "virtual " + analog.name);
    add_choice(rf / "antenna", side == "tx" ? d_model.tx_antennas : d_model.rx_antennas);
    add(rf / "sensors/lo_locked", lock_sensor("LO", !d_args.flag("lo_unlocked")));
    add_range(rf / "bandwidth", analog.bandwidth, { 200e3, analog.bandwidth });

    frontend& channel = *settings(side, slot);
    const meta_range_t gains(0, side == "tx" ? analog.tx_gain : analog.rx_gain, 0.25);
    add_range(rf / "gains/PGA", 0, gains)
        .set_coercer([=](double gain) { return gains.clip(gain); })
        .add_coerced_subscriber([this, &channel](double gain) {
            change(channel.level, std::pow(10, gain / 20), model::timing::everything);
        });
    add_range(rf / "freq", 1e9, { analog.lowest, analog.highest })
        .set_coercer([&analog](double frequency) { return analog.tuned(frequency); })
        .add_coerced_subscriber([this, &channel](double frequency) {
            change(channel.oscillator, frequency, model::timing::everything);
        })
        .set(1e9);
}

void board::add_converter(const std::string& side, size_t slot)
{
    const fs_path dsp = fs_path(side + "_dsps") / slot;
    frontend& channel = *settings(side, slot);
    channel.halfbands = static_cast<int>(d_model.halfbands.size());

    const auto shifts = [this] {
        const double most = d_model.ideal ? 100e6 : d_master / 2;
        return meta_range_t(-most, most);
    };
    const double sign = side == "tx" ? 1 : -1;
    d_tree->create<meta_range_t>(dsp / "freq/range").set_publisher(shifts);
    add(dsp / "freq/value", 0.0)
        .set_coercer([=](double shift) {
            return d_model.mixed(shifts().clip(shift), d_model.synthesized(d_master));
        })
        .add_coerced_subscriber([=, &channel](double shift) {
            change(channel.shift, sign * shift, model::timing::mixer);
        });

    d_tree->create<meta_range_t>(dsp / "rate/range").set_publisher([this] {
        meta_range_t rates;
        for (const int divisor : d_model.divisors())
            rates.push_back(uhd::range_t(d_model.synthesized(d_master) / divisor));
        return d_model.ideal ? meta_range_t(1e3, 200e6) : rates;
    });
    d_tree->create<double>(dsp / "rate/value")
        .set_coercer([this, &channel](double rate) { return coerce_rate(channel, rate); })
        .set(1e6);
}

/// Rates are whole fractions of the master clock. A B210 that was given none chooses it.
double board::coerce_rate(frontend& channel, double wanted)
{
    wanted = std::max(wanted, 1e3);
    if (d_model.ad9361 && d_args.text("master_clock_rate").empty()) {
        d_master = std::min(wanted, fastest_auto_clock);
        for (int doubled = 0; doubled < 8 && 4 * d_master <= fastest_auto_clock;
             doubled++)
            d_master *= 2;
    }
    int best = static_cast<int>(std::max(1.0, std::round(d_master / wanted)));
    if (!d_model.ideal) {
        const std::vector<int> divisors = d_model.divisors();
        const auto miss = [&](int divisor) {
            return std::abs(d_master / divisor - wanted);
        };
        best = *std::min_element(divisors.begin(), divisors.end(),
                                 [&](int a, int b) { return miss(a) < miss(b); });
    }
    d_air->adjust([&] {
        channel.divisor = best;
        channel.group_delay = d_model.group_delay(best);
        channel.clock = d_model.ideal ? 0 : d_master;
    });
    return d_model.synthesized(d_master) / best;
}

/// Waits for the command time, if there is one and the model times this setting.
void board::change(setting& what, double value, model::timing needs)
{
    const auto command = get<time_spec_t>("time/cmd");
    double time = setting::at_once;
    if (d_model.timed >= needs && command != time_spec_t(0.0))
        d_last_command = time = d_clock->to_air(command);
    d_air->adjust([&] { what.set(value, time); });
}

void board::finish_commands()
{
    if (d_model.reads_wait)
        d_air->wait(std::max(d_last_command - d_air->now(), 0.0));
}

} // namespace gr::paffma::virtual_usrp
