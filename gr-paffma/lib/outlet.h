// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>

#include <chrono>

namespace gr::paffma {

/*!
 * \brief A message output that knows how far behind its readers are.
 *
 * GNU Radio's message queues have no bound, and a reader may end with the last messages
 * unread. So the owner pauses while full(), and stays alive while unread(). A reader that
 * has stopped reading is not waited for, and gets nothing more once its queue is full.
 */
class outlet
{
public:
    outlet(gr::block& owner, const std::string& port);

    //! Finds the readers. Call it from the owner's start().
    void start();

    bool connected() const { return !d_readers.empty(); }
    void publish(const pmt::pmt_t& message);

    //! The longest queue among the readers that are still reading.
    size_t unread();
    bool full() { return unread() >= capacity; }

private:
    using clock = std::chrono::steady_clock;
    static constexpr size_t capacity = 4096;
    static constexpr std::chrono::seconds stall_time{ 5 };

    struct reader {
        std::weak_ptr<gr::block> block;
        pmt::pmt_t port;
        clock::time_point progress;
        size_t queued = 0;
        bool stalled = false;
    };

    gr::block& d_owner;
    const pmt::pmt_t d_port;
    gr::logger d_logger;
    std::vector<reader> d_readers;
};

} // namespace gr::paffma
