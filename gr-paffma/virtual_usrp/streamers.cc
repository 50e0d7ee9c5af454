// SPDX-License-Identifier: GPL-3.0-or-later
#include "streamers.h"

#include <uhd/version.hpp>

#include <limits>
#include <thread>

namespace gr::paffma::virtual_usrp {

namespace {

constexpr size_t rx_packet_length = 32 * block_length;

class tx_streamer : public uhd::tx_streamer
{
public:
    tx_streamer(std::shared_ptr<air> medium, std::vector<port> ports, double rate)
        : d_air(std::move(medium)), d_ports(std::move(ports))
    {
        for (const port& one : d_ports)
            d_channels.push_back(one.channel);
        d_air->attach(d_channels, rate);
    }

    ~tx_streamer() override { d_air->detach(d_channels); }

    size_t get_num_channels() const override { return d_channels.size(); }
    size_t get_max_num_samps() const override { return d_channels[0]->packet_length; }

    size_t send(const buffs_type& buffers,
                size_t count,
                const uhd::tx_metadata_t& metadata,
                double timeout) override
    {
        std::vector<air::lane> lanes;
        for (size_t c = 0; c < d_channels.size(); c++) {
            air::lane lane{ d_channels[c].get(), nullptr, std::nullopt };
            if (count > 0)
                lane.samples = static_cast<const sample*>(buffers[c]);
            if (metadata.has_time_spec)
                lane.time = d_ports[c].clock->to_air(metadata.time_spec);
            lanes.push_back(lane);
        }
        return d_air->send(lanes, count, metadata.end_of_burst, timeout);
    }

    bool recv_async_msg(uhd::async_metadata_t& metadata, double timeout) override
    {
        // Polled: waking this thread for each burst would cost more than the burst.
        constexpr double pause = 0.02;
        for (; !next_event(metadata); timeout -= pause) {
            if (timeout <= 0)
                return false;
            std::this_thread::sleep_for(
                std::chrono::duration<double>(std::min(pause, timeout)));
        }
        return true;
    }

#if UHD_VERSION >= 4080000
    void post_output_action(const std::shared_ptr<uhd::rfnoc::action_info>&,
                            size_t) override
    {
    }
#endif

private:
    bool next_event(uhd::async_metadata_t& metadata)
    {
        using md = uhd::async_metadata_t;
        const auto due = d_air->next_event(d_channels);
        if (!due)
            return false;
        metadata.channel = d_ports[due->port].event_channel;
        metadata.has_time_spec = true;
        metadata.time_spec = d_ports[due->port].clock->from_air(due->time);
        metadata.event_code = due->kind == event::burst_ack   ? md::EVENT_CODE_BURST_ACK
                              : due->kind == event::underflow ? md::EVENT_CODE_UNDERFLOW
                                                              : md::EVENT_CODE_TIME_ERROR;
        return true;
    }

    const std::shared_ptr<air> d_air;
    const std::vector<port> d_ports;
    air::transmitters d_channels;
};

class rx_streamer : public uhd::rx_streamer
{
public:
    rx_streamer(std::shared_ptr<air> medium,
                std::shared_ptr<receiver> channel,
                std::shared_ptr<board_clock> clock,
                double rate)
        : d_air(std::move(medium)), d_clock(std::move(clock))
    {
        d_air->attach(std::move(channel), rate);
    }

    ~rx_streamer() override { d_air->detach_receiver(); }

    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return rx_packet_length; }

    size_t recv(const buffs_type& buffers,
                size_t count,
                uhd::rx_metadata_t& metadata,
                double timeout,
                bool one_packet) override
    {
        using md = uhd::rx_metadata_t;
        if (one_packet)
            count = std::min(count, rx_packet_length);
        const reception got =
            d_air->receive(static_cast<sample*>(buffers[0]), count, timeout);
        metadata.reset();
        metadata.has_time_spec =
            got.outcome == reception::fine || got.outcome == reception::overflow;
        metadata.time_spec = d_clock->from_air(got.time);
        metadata.end_of_burst = got.end_of_burst;
        metadata.error_code = got.outcome == reception::fine      ? md::ERROR_CODE_NONE
                              : got.outcome == reception::timeout ? md::ERROR_CODE_TIMEOUT
                              : got.outcome == reception::overflow
                                  ? md::ERROR_CODE_OVERFLOW
                                  : md::ERROR_CODE_LATE_COMMAND;
        return got.count;
    }

    void issue_stream_cmd(const uhd::stream_cmd_t& command) override
    {
        using cmd = uhd::stream_cmd_t;
        if (command.stream_mode == cmd::STREAM_MODE_STOP_CONTINUOUS)
            return d_air->stop_listening();
        const bool endless = command.stream_mode == cmd::STREAM_MODE_START_CONTINUOUS;
        d_air->listen(command.stream_now
                          ? std::nullopt
                          : std::optional(d_clock->to_air(command.time_spec)),
                      endless ? std::numeric_limits<uint64_t>::max() : command.num_samps);
    }

#if UHD_VERSION >= 4080000
    void post_input_action(const std::shared_ptr<uhd::rfnoc::action_info>&,
                           size_t) override
    {
    }
#endif

private:
    const std::shared_ptr<air> d_air;
    const std::shared_ptr<board_clock> d_clock;
};

} // namespace

uhd::tx_streamer::sptr
make_tx_streamer(std::shared_ptr<air> medium, std::vector<port> ports, double rate)
{
    return std::make_shared<tx_streamer>(std::move(medium), std::move(ports), rate);
}

uhd::rx_streamer::sptr make_rx_streamer(std::shared_ptr<air> medium,
                                        std::shared_ptr<receiver> channel,
                                        std::shared_ptr<board_clock> clock,
                                        double rate)
{
    return std::make_shared<rx_streamer>(std::move(medium), std::move(channel),
                                         std::move(clock), rate);
}

} // namespace gr::paffma::virtual_usrp
