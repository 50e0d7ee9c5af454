// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "lib/tags.h"

#include <gnuradio/paffma/link_block.h>

#include <atomic>
#include <deque>
#include <string>
#include <vector>

namespace gr::paffma {

//! A tag that is not ours, on its way from an input to the outputs.
struct foreign_tag {
    size_t port;
    size_t position; //!< within its frame
    gr::tag_t tag;
};

//! The tags that travel with a frame's items.
struct frame_header : frame_tags {
    std::vector<foreign_tag> foreign;
};

/*!
 * The base of every block: it turns the scheduler's arbitrary pieces into whole frames.
 *
 * A block that maps each frame to one frame overrides process(). Sources, and blocks with
 * their own timing, override advance(). Either gets its output from emit(), which
 * never fails: what does not fit into the stream's buffer waits in a backlog.
 *
 * The scheduler ends a block without warning once an input is empty and finished. So the
 * last item read stays unconsumed, and the block itself decides when it has ended: after
 * the last result is out and a trailing partial frame has been reported.
 */
class frame_block : virtual public link_block
{
public:
    uint64_t malformed() const override { return d_malformed; }
    uint64_t partial_frames() const override { return d_partial_frames; }

    bool check_topology(int ninputs, int noutputs) override;
    bool start() override;
    void forecast(int noutput_items, gr_vector_int& required) override;
    int general_work(int noutput_items,
                     gr_vector_int& ninput_items,
                     gr_vector_const_void_star& input_items,
                     gr_vector_void_star& output_items) final;

protected:
    struct shape {
        size_t in;         //!< items of a frame on each input; 1 for a sample stream
        size_t out;        //!< items of a frame on each output
        size_t users = 0;  //!< length of a valid gains tag
        size_t frames = 0; //!< frames that one call should find room for; 0: by size
        //! Length of a valid noise tag. With 0, noise and taps tags count as foreign.
        size_t symbols = 0;
        size_t later_in = 0; //!< in place of `in` on inputs after the first, unless 0
    };

    explicit frame_block(shape frames);

    //! Handles the frame at input(), which is then skipped.
    virtual void process(const frame_header&) {}

    //! Does what can be done now. By default, it calls process() for each whole frame.
    virtual void advance();

    //! True while results are still to come without more input. advance() is then called
    //! again at once, so it should wait a millisecond or so when it has nothing to do.
    virtual bool busy() { return false; }

    //! The inputs have ended and no frame is left. Called once, and may emit().
    virtual void flush() {}

    //! The block starts, with empty buffers: GNU Radio empties them even at unlock().
    virtual void rewind() {}

    //! Whether the latest start was an unlock(), and so continues a run.
    bool resumed() const { return d_resumed; }

    //! Ends the block once its backlog is out.
    void finish() { d_finishing = true; }

    //! Items that every input still offers in this call.
    size_t available() const;

    template <typename T>
    const T* input(size_t port = 0) const
    {
        // An item may be a vector of T.
        const input_state& in = d_inputs[port];
        return static_cast<const T*>((*d_in)[port]) +
               in.position * (in.item_size / sizeof(T));
    }

    size_t inputs() const { return d_inputs.size(); }

    //! Replaces `tags` by those on the next `items` items, with offsets from input().
    void input_tags(std::vector<gr::tag_t>& tags, size_t port, size_t items);

    void skip(size_t items);
    void skip_frame();

    //! The header of the whole frame at input(), or null. Skip the frame after use.
    const frame_header* next_frame();

    //! Whether to emit() another frame in this call.
    bool has_room() const;

    //! Items that emit() can still place without a backlog.
    size_t room() const { return d_backlog.empty() ? d_space - d_produced : 0; }

    //! Starts `items` items on every output; fill them through output().
    void emit(size_t items);

    //! Starts one frame on every output, and tags it.
    void emit(const frame_tags& tags);
    void emit(const frame_header& header);

    template <typename T>
    T* output(size_t port = 0) const
    {
        return static_cast<T*>(d_targets[port]);
    }

    size_t outputs() const { return d_targets.size(); }

    //! Tags an item of the latest emit(), on every output.
    void tag(const pmt::pmt_t& key, const pmt::pmt_t& value, size_t position = 0);
    void tag_port(size_t port, gr::tag_t& tag, size_t position);

    //! Counts and logs a malformed tag or PDU.
    void drop(const std::string& what);

    //! Adds one to `count`, and logs the first few times and then ever more rarely.
    void complain(std::atomic<uint64_t>& count, const std::string& message);

private:
    struct input_state {
        size_t position = 0; //!< first item not yet read; 0 or 1 between calls
        size_t items = 0;
        size_t item_size = 0;
        std::vector<gr::tag_t> tags;
    };

    struct backlog {
        std::vector<std::vector<char>> ports;
        size_t items = 0;
        size_t sent = 0;
    };

    //! An output's largest buffer size as the user set it, and the size that it got.
    struct buffer_size {
        long asked = -1;
        long allocated = 0;
    };

    bool seek_frame(size_t port);
    void read_tag(size_t port, const gr::tag_t& tag);
    bool input_exhausted();
    void end_of_input();
    void send_backlog();
    size_t batch() const;
    size_t frame_items(size_t port) const;
    size_t item_size(size_t port) const;

    const shape d_shape;
    std::atomic<uint64_t> d_malformed{ 0 };
    std::atomic<uint64_t> d_partial_frames{ 0 };
    std::weak_ptr<gr::block_detail> d_run;
    std::vector<buffer_size> d_buffer_sizes;
    bool d_resumed = false;
    bool d_finishing = false;

    const gr_vector_const_void_star* d_in = nullptr;
    std::vector<input_state> d_inputs;
    frame_header d_header;
    uint64_t d_next_frame = 0;

    gr_vector_void_star* d_out = nullptr;
    std::vector<void*> d_targets;
    std::deque<backlog> d_backlog;
    size_t d_space = 0;
    size_t d_produced = 0;
    size_t d_emitted = 0; //!< start of the latest emit(), from this call's first item
};

} // namespace gr::paffma
