// SPDX-License-Identifier: GPL-3.0-or-later
//
// The virtual USRP as UHD sees it: a property tree that multi_usrp drives, and two
// streamers. Loading this module registers the device type; docs/radios.md lists its
// arguments.
#include "arguments.h"
#include "streamers.h"

#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/property_tree.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>

namespace gr::paffma::virtual_usrp {

namespace {

using uhd::fs_path;
using uhd::meta_range_t;
using uhd::time_spec_t;
using names = std::vector<std::string>;

const std::string device_type = "paffma_virtual";
constexpr size_t channels_per_board = 2;
constexpr double awkward_clock = 0.9973; // no round rate divides a clock this far off
constexpr double unlocked_error = 2e-6;  // of a free-running oscillator

/// A host sleeps in virtual time by writing microseconds to this user register.
constexpr uint8_t wait_register = 0;

double amplitude(double db) { return std::pow(10, db / 20); }

class device : public uhd::device
{
public:
    explicit device(const uhd::device_addr_t& address) : d_address(address)
    {
        const arguments args(address);
        _type = USRP;
        _tree = uhd::property_tree::make();
        d_air = air::named(args.text("air"), args.flag("stepped"), args.flag("paced"));
        d_receiver->delay = args.number("delay", 0, 0, 1e4);
        d_receiver->noise = std::pow(10, args.number("noise", -80, -300, 20) / 10);
        d_receiver->seed = std::llround(args.number("seed", 0, 0, 1e15));
        d_receiver->overflow = args.times("overflow");
        d_receiver->clipping = args.times("clipping");
        add<std::string>("/name", "Virtual USRP");
        for (size_t board = 0; board < args.number("boards", 1, 1, 32); board++)
            add_board(board);
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& stream) override
    {
        air::transmitters channels;
        std::vector<std::shared_ptr<board_clock>> clocks;
        const auto wanted = channels_of(stream);
        for (const size_t c : wanted) {
            if (rate("tx", c) != rate("tx", wanted[0]))
                throw uhd::value_error(
                    "The channels of one streamer need one sample rate.");
            // A new streamer starts with nothing queued.
            d_transmitters[c] = make_transmitter(c);
            apply_settings("tx", c);
            channels.push_back(d_transmitters[c]);
            clocks.push_back(d_clocks[c / channels_per_board]);
        }
        return make_tx_streamer(d_air, channels, clocks, rate("tx", wanted[0]));
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& stream) override
    {
        const auto wanted = channels_of(stream);
        if (wanted.size() > 1)
            throw uhd::value_error("The virtual USRP receives on one channel at a time.");
        d_receiving = wanted[0];
        apply_settings("rx", d_receiving);
        const auto& clock = d_clocks[d_receiving / channels_per_board];
        return make_rx_streamer(d_air, d_receiver, clock, rate("rx", d_receiving));
    }

    /// Events come from the transmit streamer, as on RFNoC devices.
    bool recv_async_msg(uhd::async_metadata_t&, double) override { return false; }

private:
    template <class T>
    uhd::property<T>& add(const fs_path& where, const T& value)
    {
        return _tree->create<T>(where).set(value);
    }

    template <class T>
    T get(const fs_path& where) const
    {
        return _tree->access<T>(where).get();
    }

    static fs_path board_of(size_t channel)
    {
        return fs_path("/mboards") / (channel / channels_per_board);
    }

    static fs_path dsp(const std::string& side, size_t channel)
    {
        return board_of(channel) / (side + "_dsps") / (channel % channels_per_board);
    }

    static fs_path frontend(const std::string& side, size_t channel)
    {
        return board_of(channel) / "dboards/A" / (side + "_frontends") /
               (channel % channels_per_board);
    }

    double rate(const std::string& side, size_t channel) const
    {
        return get<double>(dsp(side, channel) / "rate/value");
    }

    std::vector<size_t> channels_of(const uhd::stream_args_t& stream)
    {
        if (stream.cpu_format != "fc32")
            throw uhd::value_error(
                "The virtual USRP streams complex floats (fc32) only.");
        const auto channels =
            stream.channels.empty() ? std::vector<size_t>{ 0 } : stream.channels;
        for (const size_t c : channels) {
            if (c >= d_transmitters.size())
                throw uhd::index_error("The virtual USRP has no channel " +
                                       std::to_string(c) + ".");
            if (arguments(d_address, c / channels_per_board).flag("time_reset"))
                d_clocks[c / channels_per_board]->set_now(time_spec_t(0.0));
        }
        return channels;
    }

    std::shared_ptr<transmitter> make_transmitter(size_t channel) const
    {
        const arguments args(d_address, channel);
        auto made = std::make_shared<transmitter>();
        made->rank = { d_rank, channel };
        made->route = { amplitude(args.number("level", 0, -200, 200)),
                        args.number("phase", 0, -360, 360) / 360,
                        args.number("drift", 0, -1e9, 1e9) / 360,
                        args.number("skew", 0, -transmitter::taps / 2, 1e4) };
        made->faults = { args.times("late"), args.times("underflow"), args.times("dead"),
                         args.times("phase_jump"), args.times("swapped") };
        return made;
    }

    /// Carries a channel's gain and tuning from the tree to the air.
    void apply_settings(const std::string& side, size_t channel)
    {
        const arguments args(d_address, channel / channels_per_board);
        const double gain = get<double>(frontend(side, channel) / "gains/PGA/value");
        const double shift = get<double>(dsp(side, channel) / "freq/value");
        const double frequency = get<double>(frontend(side, channel) / "freq/value") *
                                     (args.flag("unlocked") ? 1 + unlocked_error : 1) +
                                 (side == "tx" ? shift : -shift);
        const double loss = args.number("loss", 18, -200, 400);
        const double offset = args.number("offset", 0, -1e9, 1e9);
        d_air->adjust([&] {
            if (side == "tx") {
                d_transmitters[channel]->level = amplitude(gain);
                d_transmitters[channel]->frequency = frequency;
            } else if (channel == d_receiving) {
                d_receiver->level = amplitude(gain - loss);
                d_receiver->frequency = frequency - offset;
            }
        });
    }

    void add_board(size_t board)
    {
        const arguments args(d_address, board);
        const fs_path root = fs_path("/mboards") / board;
        const std::string serial = args.text("serial", "0");
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = serial;
        add(root / "eeprom", eeprom);
        add<std::string>(root / "name", args.text("product", "Virtual USRP"));
        const double master = args.number("master_clock_rate", 200e6, 1e3, 1e10);
        add(root / "tick_rate",
            args.flag("coerced_rate") ? master * awkward_clock : master);
        add_clock(root, args, std::hash<std::string>()(serial) + 997 * board);

        using write = std::pair<uint8_t, uint32_t>;
        _tree->create<write>(root / "user/regs")
            .add_coerced_subscriber([this](const write& w) {
                if (w.first == wait_register)
                    d_air->wait(w.second * 1e-6);
            });

        for (size_t c = board * channels_per_board; c < (board + 1) * channels_per_board;
             c++) {
            d_transmitters.push_back(make_transmitter(c));
            add_channel("tx", c, args);
            add_channel("rx", c, args);
        }
        for (const std::string side : { "tx", "rx" }) {
            const uhd::usrp::subdev_spec_t both("A:0 A:1");
            add(root / (side + "_subdev_spec"), both).set_coercer([=](const auto&) {
                return both;
            });
            add(root / (side + "_codecs/A/gains"), 0);
        }
    }

    void add_clock(const fs_path& root, const arguments& args, size_t identity)
    {
        const double uptime = identity % 100000 * 1e-3;
        const auto clock = std::make_shared<board_clock>(
            d_air,
            board_clock::settings{ time_spec_t(args.number("epoch", 0, 0, 4e9)) + uptime,
                                   std::fmod(uptime, 1.0), args.flag("no_pps"),
                                   args.flag("second_apart") });
        d_clocks.push_back(clock);
        _tree->create<time_spec_t>(root / "time/now")
            .set_publisher([=] { return clock->now(); })
            .add_coerced_subscriber(
                [=](const time_spec_t& time) { clock->set_now(time); });
        _tree->create<time_spec_t>(root / "time/pps")
            .set_publisher([=] { return clock->last_pps(); })
            .add_coerced_subscriber(
                [=](const time_spec_t& time) { clock->set_next_pps(time); });
        add(root / "time/cmd", time_spec_t(0.0));

        const names sources{ "internal", "external", "gpsdo" };
        add_choice(root / "clock_source", sources);
        add_choice(root / "time_source", sources)
            .add_coerced_subscriber([=](const auto& source) {
                clock->use_external_pps(source != "internal");
            });
        const bool unlocked = args.flag("unlocked");
        _tree->create<uhd::sensor_value_t>(root / "sensors/ref_locked")
            .set_publisher([=] {
                const bool internal =
                    get<std::string>(root / "clock_source/value") == "internal";
                return uhd::sensor_value_t("Ref", internal || !unlocked, "locked",
                                           "unlocked");
            });
    }

    uhd::property<std::string>& add_choice(const fs_path& root, const names& options)
    {
        add(root / "options", options);
        return add(root / "value", options[0])
            .set_coercer([=](const std::string& choice) {
                if (std::find(options.begin(), options.end(), choice) == options.end())
                    throw uhd::value_error("The virtual USRP has no " + root.leaf() +
                                           " " + choice);
                return choice;
            });
    }

    uhd::property<double>&
    add_range(const fs_path& root, double value, const meta_range_t& range)
    {
        add(root / "range", range);
        return add(root / "value", value).set_coercer([=](double x) {
            return range.clip(x);
        });
    }

    void add_channel(const std::string& side, size_t channel, const arguments& args)
    {
        const fs_path rf = frontend(side, channel), digital = dsp(side, channel);
        const auto apply = [=](double) { apply_settings(side, channel); };
        add<std::string>(rf / "name", "Virtual frontend");
        add_choice(rf / "antenna",
                   side == "tx" ? names{ "TX/RX" } : names{ "RX2", "TX/RX" });
        add(rf / "sensors/lo_locked",
            uhd::sensor_value_t("LO", !args.flag("lo_unlocked"), "locked", "unlocked"));
        add_range(rf / "bandwidth", 56e6, { 200e3, 56e6 });
        add_range(rf / "gains/PGA", 0, { 0, 90, 0.25 }).add_coerced_subscriber(apply);
        add_range(rf / "freq", 1e9, { 10e6, 6e9 }).add_coerced_subscriber(apply);
        add_range(digital / "freq", 0, { -100e6, 100e6 }).add_coerced_subscriber(apply);

        // Rates are whole fractions of the master clock.
        add(digital / "rate/range", meta_range_t(1e3, 200e6));
        add(digital / "rate/value", 1e6).set_coercer([=](double wanted) {
            const double master = get<double>(board_of(channel) / "tick_rate");
            return master / std::max(1.0, std::round(master / std::max(wanted, 1e3)));
        });
    }

    static inline uint64_t opened = 0; // UHD makes one device at a time
    const uint64_t d_rank = opened++;
    const uhd::device_addr_t d_address;
    std::shared_ptr<air> d_air;
    std::vector<std::shared_ptr<board_clock>> d_clocks;
    air::transmitters d_transmitters;
    const std::shared_ptr<receiver> d_receiver = std::make_shared<receiver>();
    size_t d_receiving = 0;
};

/// Answers only to its own type, so that a search for real radios never finds it.
uhd::device_addrs_t find(const uhd::device_addr_t& hint)
{
    return hint.get("type", "") == device_type ? uhd::device_addrs_t{ hint }
                                               : uhd::device_addrs_t{};
}

uhd::device::sptr make(const uhd::device_addr_t& address)
{
    return std::make_shared<device>(address);
}

} // namespace

UHD_STATIC_BLOCK(register_virtual_usrp)
{
    uhd::device::register_device(find, make, uhd::device::USRP);
}

} // namespace gr::paffma::virtual_usrp
