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
        // The scheduler itself trims the queue of a port that has no handler.
        const size_t queued = block->empty_handled_p(r.port) ? 0 : block->nmsgs(r.port);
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
