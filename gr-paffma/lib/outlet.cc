// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/outlet.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/block_registry.h>

namespace gr::paffma {

namespace {

// Null for a reader from an earlier run that no longer exists.
gr::block_sptr find_block(const pmt::pmt_t& name)
try {
    return gr::cast_to_block_sptr(global_block_registry.block_lookup(name));
} catch (const std::exception&) {
    return nullptr;
}

// GNU Radio guards a block's message queues with a private mutex, and nmsgs() does not
// take it. No public call gives a queue's length under that mutex, and a message's use
// count says nothing, since a reader may keep it. But standard C++ lets an explicit
// instantiation name a private member. This one is the same from 3.10.1 to 3.10.12.
using queue_mutex = gr::thread::mutex gr::basic_block::*;
queue_mutex mutex_of_queues();

template <queue_mutex member>
struct queue_mutex_access {
    friend queue_mutex mutex_of_queues() { return member; }
};
template struct queue_mutex_access<&gr::basic_block::mutex>;

size_t waiting_for(gr::block& reader, const pmt::pmt_t& port)
{
    const gr::thread::scoped_lock lock(reader.*mutex_of_queues());
    // The scheduler itself trims the queue of a port that has no handler.
    return reader.empty_handled_p(port) ? 0 : reader.nmsgs(port);
}

} // namespace

outlet::outlet(gr::block& owner, const std::string& port)
    : d_owner(owner), d_port(pmt::intern(port)), d_logger(owner.name())
{
    owner.message_port_register_out(d_port);
}

void outlet::start()
{
    d_readers.clear();
    for (auto list = d_owner.message_subscribers(d_port); pmt::is_pair(list);
         list = pmt::cdr(list)) {
        const pmt::pmt_t port = pmt::cdar(list);
        if (const auto block = find_block(pmt::caar(list)))
            d_readers.push_back({ block, port, clock::now() });
    }
}

void outlet::publish(const pmt::pmt_t& message)
{
    for (reader& r : d_readers) {
        const auto block = r.block.lock();
        if (!block || (r.stalled && r.queued >= capacity))
            continue;
        if (r.queued++ == 0)
            r.progress = clock::now();
        block->post(r.port, message);
    }
}

size_t outlet::unread()
{
    size_t longest = 0;
    for (reader& r : d_readers) {
        const auto block = r.block.lock();
        if (!block)
            continue;
        const size_t queued = waiting_for(*block, r.port);
        if (queued < r.queued || queued == 0)
            r.progress = clock::now();
        r.queued = queued;

        const bool ended =
            !block->detail() || block->detail()->done() || block->finished();
        const bool stalled =
            queued > 0 && (ended || clock::now() - r.progress > stall_time);
        if (stalled && !r.stalled)
            d_logger.warn("{:s} has stopped reading {:s}. Once {:d} are waiting, it "
                          "gets no more until it goes on.",
                          block->alias(), pmt::symbol_to_string(d_port), capacity);
        r.stalled = stalled;
        if (!stalled)
            longest = std::max(longest, queued);
    }
    return longest;
}

} // namespace gr::paffma
