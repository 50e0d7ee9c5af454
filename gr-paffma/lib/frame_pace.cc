// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/frame_pace.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <set>

namespace gr::paffma {

namespace {

using block_set = std::set<gr::block_sptr>;

void add_downstream(gr::block& block, block_set& found)
{
    const gr::block_detail_sptr detail = block.detail();
    for (int port = 0; detail && port < detail->noutputs(); port++) {
        const gr::buffer_sptr buffer = detail->output(port);
        for (size_t i = 0; i < buffer->nreaders(); i++)
            if (const auto [next, fresh] = found.insert(buffer->reader(i)->link()); fresh)
                add_downstream(**next, found);
    }
}

void add_upstream(gr::block& block, block_set& found)
{
    const gr::block_detail_sptr detail = block.detail();
    for (int port = 0; detail && port < detail->ninputs(); port++)
        if (const auto [next, fresh] =
                found.insert(detail->input(port)->buffer()->link());
            fresh)
            add_upstream(**next, found);
}

} // namespace

void frame_pace::find(gr::block& source)
{
    d_readers.clear();
    d_peers.clear();
    d_clocks.clear();
    block_set downstream, upstream;
    add_downstream(source, downstream);
    for (const gr::block_sptr& block : downstream) {
        d_readers.push_back(block->detail());
        add_upstream(*block, upstream);
        if (const auto clock = std::dynamic_pointer_cast<frame_clock>(block))
            d_clocks.push_back(clock);
    }
    for (const gr::block_sptr& block : upstream)
        if (const auto peer = std::dynamic_pointer_cast<frame_progress>(block);
            peer && block.get() != &source && !downstream.count(block))
            d_peers.push_back(peer);
}

uint64_t frame_pace::highest(counter count) const
{
    uint64_t most = 0;
    for (const auto& link : d_peers)
        if (const auto peer = link.lock())
            most = std::max<uint64_t>(most, (*peer).*count);
    return most;
}

bool frame_pace::all_gathered() const
{
    return std::all_of(d_peers.begin(), d_peers.end(), [](const auto& link) {
        const auto peer = link.lock();
        return !peer || peer->gathered;
    });
}

bool frame_pace::reader_ended() const
{
    return std::any_of(d_readers.begin(), d_readers.end(), [](const auto& link) {
        const auto reader = link.lock();
        return reader && reader->done();
    });
}

std::optional<frame_demand> frame_pace::demand() const
{
    std::optional<frame_demand> all;
    for (const auto& link : d_clocks) {
        const auto clock = link.lock();
        const auto one = clock ? clock->demand() : std::nullopt;
        if (!one)
            continue;
        all = all.value_or(*one);
        all->first_payload = std::max(all->first_payload, one->first_payload);
        all->due = std::max(all->due, one->due);
        all->limit = std::min(all->limit, one->limit);
    }
    return all;
}

} // namespace gr::paffma
