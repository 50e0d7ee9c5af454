// SPDX-License-Identifier: GPL-3.0-or-later
//
// The virtual USRP as UHD sees it: boards in a property tree, and two streamers. Loading
// this module registers the device type; docs/virtual-usrp.md lists its arguments.
#include "board.h"
#include "streamers.h"

#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/utils/log.hpp>
#include <uhd/utils/static.hpp>

#include <iterator>
#include <set>
#include <utility>

namespace gr::paffma::virtual_usrp {

namespace {

const std::string device_type = "paffma_virtual";
constexpr double fastest_dual_clock = 30.72e6; // of a B210 with two transmit channels

double amplitude(double db) { return std::pow(10, db / 20); }

/// A mistyped or incomplete impairment would otherwise pass for a clean channel.
void warn_of_ignored_keys(const uhd::device_addr_t& address)
{
    std::istringstream own(
        "type addr serial product name model dboard boards master_clock_rate air stepped "
        "paced "
        "level phase skew drift channel_seed delay offset loss noise seed unlocked "
        "no_pps no_fix "
        "second_apart coerced_rate lo_unlocked time_reset epoch pps_phase late stall "
        "ppm ppm_drift ppm_walk time_error underflow slip dead phase_jump swapped "
        "overflow clipping");
    std::set<std::string> known(std::istream_iterator<std::string>(own), {});
    for (const impairment& one : impairment_table())
        known.insert(one.name);
    std::set<std::string> given;
    for (const std::string& key : address.keys()) {
        const std::string name = key.substr(0, key.find_last_not_of("_0123456789") + 1);
        given.insert(name);
        if (!known.count(name))
            UHD_LOG_WARNING("VIRTUAL",
                            "The argument " + key + " is unknown, and ignored.");
    }
    const std::pair<std::string, std::string> needs[] = {
        { "k_factor", "doppler" },
        { "tone_frequency", "tone" },
        { "interference_level", "interference" },
        { "interference_length", "interference" },
    };
    for (const auto& [name, needed] : needs)
        if (given.count(name) && !given.count(needed))
            UHD_LOG_WARNING("VIRTUAL", "The argument " + name + " is ignored without " +
                                           needed + ".");
}

/// By addr0, addr1 and so on, so that a real rig's arguments need little change.
size_t boards_named(const uhd::device_addr_t& address)
{
    size_t count = 1;
    while (address.has_key("addr" + std::to_string(count)))
        count++;
    return count;
}

class device : public uhd::device
{
public:
    explicit device(const uhd::device_addr_t& address)
        : d_address(address), d_model(model::named(address.get("model", "")))
    {
        warn_of_ignored_keys(address);
        const arguments args(address);
        _type = USRP;
        _tree = uhd::property_tree::make();
        _tree->create<std::string>("/name").set("Virtual USRP");
        d_air = air::named(args.text("air"), args.flag("stepped"), args.flag("paced"));
        const double boards = args.number("boards", boards_named(address), 1, 32);
        if (boards > d_model.most_boards)
            throw uhd::value_error("Several B210 cannot be boards of one device.");
        for (size_t n = 0; n < boards; n++)
            d_boards.push_back(
                std::make_unique<board>(_tree, address, n, d_model, d_air));

        // Refuse a bad argument now: a throw in a block's start() hangs GNU Radio.
        for (size_t channel = 0; channel < places("tx").size(); channel++) {
            make_transmitter(channel);
            make_receiver(channel);
        }
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& stream) override
    {
        const auto wanted = channels_of("tx", stream);
        const auto all = places("tx");
        std::vector<port> ports;
        for (const size_t channel : wanted) {
            const place& at = all[channel];
            if (at.rate("tx") != all[wanted[0]].rate("tx"))
                throw uhd::value_error(
                    "The channels of one streamer need one sample rate.");
            const size_t event_channel =
                d_model.events == model::numbering::board   ? at.on->number()
                : d_model.events == model::numbering::radio ? at.slot
                                                            : ports.size();
            ports.push_back({ make_transmitter(channel), at.on->clock(), event_channel });
        }
        if (d_model.ad9361)
            enable_chains(wanted.size(), !d_rx_streamer.expired());
        const auto made = make_tx_streamer(d_air, ports, all[wanted[0]].rate("tx"));
        d_tx_streamer = made;
        return made;
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& stream) override
    {
        const auto wanted = channels_of("rx", stream);
        if (wanted.size() > 1)
            throw uhd::value_error("The virtual USRP receives on one channel at a time.");
        const auto sender = d_tx_streamer.lock();
        if (d_model.ad9361)
            enable_chains(sender ? sender->get_num_channels() : 0, true);
        const place at = places("rx")[wanted[0]];
        const auto made = make_rx_streamer(d_air, make_receiver(wanted[0]),
                                           at.on->clock(), at.rate("rx"));
        d_rx_streamer = made;
        return made;
    }

    /// Events come from the transmit streamer, as on RFNoC devices.
    bool recv_async_msg(uhd::async_metadata_t&, double) override { return false; }

private:
    /// Where a channel is.
    struct place {
        board* on;
        size_t slot;

        double rate(const std::string& side) const { return on->rate(side, slot); }
    };

    std::vector<place> places(const std::string& side) const
    {
        std::vector<place> found;
        for (const auto& one : d_boards)
            for (const size_t slot : one->slots(side))
                found.push_back({ one.get(), slot });
        return found;
    }

    std::vector<size_t> channels_of(const std::string& side,
                                    const uhd::stream_args_t& stream) const
    {
        if (stream.cpu_format != "fc32")
            throw uhd::value_error(
                "The virtual USRP streams complex floats (fc32) only.");
        const auto channels =
            stream.channels.empty() ? std::vector<size_t>{ 0 } : stream.channels;
        for (const size_t channel : channels)
            if (channel >= places(side).size())
                throw uhd::index_error("The virtual USRP has no channel " +
                                       std::to_string(channel) + ".");
        return channels;
    }

    /// A B210's converters run for one channel each way, or for two.
    void enable_chains(size_t transmitters, bool receives)
    {
        const bool dual = transmitters == 2;
        if (dual && receives)
            throw uhd::runtime_error(
                "A B210 cannot stream two transmit channels and one receive channel.");
        if (dual && d_boards[0]->master_clock() > fastest_dual_clock)
            throw uhd::value_error(
                "With two channels, a B210's master clock must not exceed 30.72 MHz.");
        if (std::exchange(d_dual, dual) != dual)
            d_boards[0]->clock()->lose_time();
    }

    std::shared_ptr<transmitter> make_transmitter(size_t channel) const
    {
        const arguments args(d_address, channel);
        const place at = places("tx")[channel];
        const auto seed = std::llround(args.number("channel_seed", 0, 0, 1e15));
        auto made = std::make_shared<transmitter>(
            at.on->settings("tx", at.slot),
            tx_impairments(args.flaws(), seed, at.on->identity() + at.slot));
        made->rank = { d_rank, channel };
        made->packet_length = d_model.packet_length;
        made->late_queue = d_model.late_queue;
        made->mixer_restarts = !d_model.ideal;
        made->route.gain = amplitude(args.number("level", 0, -200, 200));
        made->route.phase = args.number("phase", 0, -360, 360) / 360;
        made->route.drift = args.number("drift", 0, -1e9, 1e9) / 360;
        made->route.delay = args.number("skew", 0, -transmitter::delay_reach, 1e4);
        made->faults.late = args.times("late");
        made->faults.stall = std::llround(args.number("stall", 4096, 1, 1e12));
        made->faults.underflow = args.times("underflow");
        made->faults.slip = std::llround(args.number("slip", 16, 1, 1e12));
        made->faults.dead = args.times("dead");
        made->faults.phase_jump = args.times("phase_jump");
        made->faults.swapped = args.times("swapped");
        return made;
    }

    std::shared_ptr<receiver> make_receiver(size_t channel) const
    {
        const place at = places("rx")[channel];
        const arguments args(d_address), of_board(d_address, at.on->number());
        auto made = std::make_shared<receiver>();
        made->rf = at.on->settings("rx", at.slot);
        made->gain = amplitude(-of_board.number("loss", 18, -200, 400));
        made->offset = of_board.number("offset", 0, -1e9, 1e9);
        made->delay = args.number("delay", 0, 0, 1e4);
        made->noise = std::pow(10, args.number("noise", -80, -300, 20) / 10);
        made->seed = std::llround(args.number("seed", 0, 0, 1e15));
        made->flaws = rx_impairments(args.flaws(), made->seed);
        made->overflow = args.times("overflow");
        made->clipping = args.times("clipping");
        return made;
    }

    static inline uint64_t opened = 0; // UHD makes one device at a time
    const uint64_t d_rank = opened++;
    const uhd::device_addr_t d_address;
    const model& d_model;
    std::shared_ptr<air> d_air;
    std::vector<std::unique_ptr<board>> d_boards;
    std::weak_ptr<uhd::tx_streamer> d_tx_streamer;
    std::weak_ptr<uhd::rx_streamer> d_rx_streamer;
    bool d_dual = false;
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
