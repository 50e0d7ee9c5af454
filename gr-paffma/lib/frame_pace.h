// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>

#include <atomic>
#include <optional>

// A PDU source has data only now and then, but other blocks may need a frame from it.
// A block that joins streams waits for all of them, and a timed framer's frame
// numbers are times. So the source looks through its flowgraph for both, and sends idle
// frames when they are needed, and only then.

namespace gr::paffma {

//! How far a block that makes frames has come. The counts start anew with its buffers.
struct frame_progress {
    static constexpr uint64_t unknown = UINT64_MAX;

    std::atomic<uint64_t> made{ 0 };
    //! The frames that the others must make before they end, or its last data is cut off.
    std::atomic<uint64_t> needed{ 0 };
    //! Each of its users has data for the first frame, or will get none.
    std::atomic<bool> gathered{ true };
};

//! What a timed framer asks of its source.
struct frame_demand {
    uint64_t first_payload; //!< frames with lower numbers are not received
    uint64_t due;           //!< frames with lower numbers are wanted by now
    uint64_t limit;         //!< to make more frames than these would only add latency
};

class frame_clock
{
public:
    //! Nothing while frames have no times. Any thread may ask.
    virtual std::optional<frame_demand> demand() = 0;

protected:
    ~frame_clock() = default;
};

//! The blocks of a running flowgraph that a source must keep step with.
class frame_pace
{
public:
    //! Call it from the source's start(), when all streams are connected.
    void find(gr::block& source);

    bool alone() const { return d_peers.empty() && d_clocks.empty(); }
    uint64_t most_made() const { return highest(&frame_progress::made); }
    uint64_t most_needed() const { return highest(&frame_progress::needed); }
    bool all_gathered() const;
    std::optional<frame_demand> demand() const;
    //! Whether a block downstream has ended. The scheduler says so only to a source that
    //! fills its buffers, which an idle one never does.
    bool reader_ended() const;

private:
    using counter = std::atomic<uint64_t> frame_progress::*;
    uint64_t highest(counter count) const;

    std::vector<std::weak_ptr<gr::block_detail>> d_readers;
    std::vector<std::weak_ptr<frame_progress>> d_peers;
    std::vector<std::weak_ptr<frame_clock>> d_clocks;
};

} // namespace gr::paffma
