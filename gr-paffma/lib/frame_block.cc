// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/frame_block.h"

#include "kernels/mud/mud.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <cstring>

namespace gr::paffma {

namespace {

// Enough frames per call that waking a thread costs little, yet few enough for the cache.
constexpr size_t batch_bytes = 1 << 20;
constexpr size_t most_frames = 64;

struct buffer_state {
    size_t items;
    bool done;
};

buffer_state look_at(gr::buffer_reader& reader)
{
    const gr::thread::scoped_lock lock(*reader.mutex());
    return { size_t(reader.items_available()), reader.done() };
}

} // namespace

frame_block::frame_block(shape frames) : d_shape(frames)
{
    set_tag_propagation_policy(TPP_CUSTOM);
}

size_t frame_block::item_size(size_t port) const
{
    return output_signature()->sizeof_stream_item(static_cast<int>(port));
}

size_t frame_block::frame_items(size_t port) const
{
    return port > 0 && d_shape.later_in ? d_shape.later_in : d_shape.in;
}

size_t frame_block::batch() const
{
    if (d_shape.frames)
        return d_shape.frames;
    size_t in = 0, out = 0;
    for (size_t port = 0; port < inputs(); port++)
        in += frame_items(port) * input_signature()->sizeof_stream_item(port);
    for (size_t port = 0; port < outputs(); port++)
        out += d_shape.out * item_size(port);
    return std::clamp<size_t>(batch_bytes / std::max(in, out), 1, most_frames);
}

// The scheduler calls this just before it allocates buffers.
bool frame_block::check_topology(int ninputs, int noutputs)
{
    d_inputs.resize(ninputs);
    d_targets.resize(noutputs);
    d_buffer_sizes.resize(noutputs);

    // A block can size an upstream block's buffer only through its rate, output multiple
    // or history. The buffer gets room for 2 / relative_rate items, and start() takes the
    // rate back. A multiple would lose the stream's tail, and history would insert zeros.
    set_relative_rate(1, batch() * d_shape.in + 1);

    for (int port = 0; port < noutputs; port++) {
        expand_minmax_buffer(port);
        // A run may leave its buffer size behind as the maximum, which disables the
        // minimum. GNU Radio 3.10.5 always does, and 3.10.12 if a maximum was set.
        buffer_size& size = d_buffer_sizes[port];
        if (max_output_buffer(port) != size.allocated)
            size.asked = max_output_buffer(port);
        set_max_output_buffer(port, size.asked);
        const long items = (2 * batch() + 1) * d_shape.out;
        set_min_output_buffer(port, std::max(items, min_output_buffer(port)));
    }
    return true;
}

bool frame_block::start()
{
    // At any lower rate, a block without outputs would wait for ever on a short tail.
    set_relative_rate(1, 1);

    // Waking for less room than a batch would only cost time.
    size_t least = batch() * d_shape.out;
    for (size_t port = 0; port < outputs(); port++) {
        d_buffer_sizes[port].allocated = detail()->output(port)->bufsize();
        least = std::min<size_t>(least, d_buffer_sizes[port].allocated / 2);
    }
    set_min_noutput_items(least);

    d_inputs.assign(inputs(), {});
    for (size_t port = 0; port < inputs(); port++)
        d_inputs[port].item_size = input_signature()->sizeof_stream_item(port);
    d_backlog.clear();
    d_finishing = false;
    d_resumed = d_run.lock() == detail();
    d_run = detail();
    if (!d_resumed) {
        d_header = {};
        d_next_frame = 0;
    }
    rewind();
    return true;
}

void frame_block::forecast(int, gr_vector_int& required)
{
    const bool due = d_finishing || !d_backlog.empty() || busy() || input_exhausted();
    for (size_t port = 0; port < inputs(); port++)
        required[port] = due ? 0 : d_inputs[port].position + frame_items(port);
}

int frame_block::general_work(int noutput_items,
                              gr_vector_int& ninput_items,
                              gr_vector_const_void_star& input_items,
                              gr_vector_void_star& output_items)
{
    d_in = &input_items;
    d_out = &output_items;
    d_space = outputs() ? noutput_items : SIZE_MAX;
    d_produced = 0;
    for (size_t port = 0; port < inputs(); port++)
        d_inputs[port].items = ninput_items[port];

    send_backlog();
    if (d_backlog.empty() && (!d_finishing || busy())) {
        advance();
        if (!d_finishing && !busy() && input_exhausted())
            end_of_input();
        send_backlog();
    }

    for (size_t port = 0; port < inputs(); port++) {
        const size_t held = std::min<size_t>(d_inputs[port].position, 1);
        consume(port, d_inputs[port].position - held);
        d_inputs[port].position = held;
    }
    if (d_finishing && !d_produced && d_backlog.empty() && !busy())
        return WORK_DONE;
    return outputs() ? d_produced : 0;
}

void frame_block::advance()
{
    while (has_room()) {
        const frame_header* header = next_frame();
        if (!header)
            return;
        process(*header);
        skip_frame();
    }
}

bool frame_block::input_exhausted()
{
    for (size_t port = 0; port < inputs(); port++) {
        const buffer_state state = look_at(*detail()->input(port));
        if (state.done && state.items < d_inputs[port].position + frame_items(port))
            return true;
    }
    return false;
}

void frame_block::end_of_input()
{
    for (size_t port = 0; port < inputs(); port++) {
        const buffer_state state = look_at(*detail()->input(port));
        const size_t left = state.items - d_inputs[port].position;
        if (state.done && left > 0 && left < frame_items(port)) {
            complain(d_partial_frames,
                     fmt::format("The stream ended in a partial frame: dropped its {} of "
                                 "{} items.",
                                 left, frame_items(port)));
            break;
        }
    }
    finish();
    flush();
}

size_t frame_block::available() const
{
    size_t items = SIZE_MAX;
    for (const input_state& in : d_inputs)
        items = std::min(items, in.items - in.position);
    return items;
}

void frame_block::skip(size_t items)
{
    for (input_state& in : d_inputs)
        in.position += items;
}

void frame_block::skip_frame()
{
    for (size_t port = 0; port < inputs(); port++)
        d_inputs[port].position += frame_items(port);
}

void frame_block::input_tags(std::vector<gr::tag_t>& tags, size_t port, size_t items)
{
    const uint64_t first = nitems_read(port) + d_inputs[port].position;
    get_tags_in_range(tags, port, first, first + items);
    for (gr::tag_t& tag : tags)
        tag.offset -= first;
}

// Moves a port to the start of a whole frame. A frame number inside a frame means that
// items were lost before it.
bool frame_block::seek_frame(size_t port)
{
    input_state& in = d_inputs[port];
    while (in.items - in.position >= frame_items(port)) {
        input_tags(in.tags, port, frame_items(port));
        const auto next = std::find_if(in.tags.begin(), in.tags.end(), [](auto& tag) {
            return tag.offset > 0 && tag.key == keys::frame && parse_index(tag.value);
        });
        if (next == in.tags.end())
            return true;
        in.position += next->offset;
        complain(
            d_partial_frames,
            fmt::format("Frame {} began inside a partial frame: dropped its {} of {} "
                        "items.",
                        *parse_index(next->value), next->offset, frame_items(port)));
    }
    return false;
}

const frame_header* frame_block::next_frame()
{
    for (size_t port = 0; port < inputs(); port++)
        if (!seek_frame(port))
            return nullptr;

    d_header.frame = d_next_frame;
    d_header.noise.clear();
    d_header.taps.values.clear();
    d_header.foreign.clear();
    for (size_t port = inputs(); port-- > 0;) // the first input takes precedence
        for (const gr::tag_t& tag : d_inputs[port].tags)
            read_tag(port, tag);
    d_next_frame = d_header.frame + 1;
    return &d_header;
}

void frame_block::read_tag(size_t port, const gr::tag_t& tag)
{
    if (tag.key == keys::frame) {
        if (const auto frame = parse_index(tag.value))
            d_header.frame = *frame;
        else
            drop("a frame tag that is not a whole number from 0 up");
    } else if (tag.key == keys::n0) {
        if (const auto n0 = parse_n0(tag.value))
            d_header.n0 = n0;
        else
            drop("an n0 tag that is not a number from 1e-30 to 1e30");
    } else if (tag.key == keys::gains) {
        if (auto gains = parse_gains(tag.value, d_shape.users))
            d_header.gains = std::move(*gains);
        else
            drop(fmt::format("a gains tag that is not {} finite numbers", d_shape.users));
    } else if (tag.key == keys::noise && d_shape.symbols) {
        if (auto noise = parse_noise(tag.value, d_shape.symbols))
            d_header.noise = std::move(*noise);
        else
            drop(fmt::format("a noise tag that is not {} numbers above zero",
                             d_shape.symbols));
    } else if (tag.key == keys::taps && d_shape.symbols) {
        if (auto taps = parse_taps(tag.value, d_shape.users))
            d_header.taps = std::move(*taps);
        else
            drop(fmt::format("a taps tag that is not a tuple of the main tap's index and "
                             "up to {} finite taps for each of {} users",
                             parity_taps::max_count, d_shape.users));
    } else {
        d_header.foreign.push_back({ port, size_t(tag.offset), tag });
    }
}

bool frame_block::has_room() const
{
    return d_backlog.empty() && (d_produced == 0 || room() >= d_shape.out);
}

void frame_block::emit(size_t items)
{
    d_emitted = d_produced;
    for (const backlog& waiting : d_backlog)
        d_emitted += waiting.items - waiting.sent;

    if (d_backlog.empty() && items <= room()) {
        for (size_t port = 0; port < outputs(); port++)
            d_targets[port] =
                static_cast<char*>((*d_out)[port]) + d_produced * item_size(port);
        d_produced += items;
        return;
    }
    backlog& waiting = d_backlog.emplace_back();
    waiting.items = items;
    for (size_t port = 0; port < outputs(); port++)
        d_targets[port] = waiting.ports.emplace_back(items * item_size(port)).data();
}

void frame_block::emit(const frame_tags& tags)
{
    emit(d_shape.out);
    if (!outputs())
        return;
    tag(keys::frame, pmt::from_uint64(tags.frame));
    if (tags.n0)
        tag(keys::n0, pmt::from_double(*tags.n0));
    if (!tags.gains.empty())
        tag(keys::gains, pmt::init_c32vector(tags.gains.size(), tags.gains));
    if (!tags.noise.empty())
        tag(keys::noise, pmt::init_f32vector(tags.noise.size(), tags.noise));
    if (const auto& taps = tags.taps.values; !taps.empty())
        tag(keys::taps, pmt::make_tuple(pmt::from_long(tags.taps.main),
                                        pmt::init_c32vector(taps.size(), taps)));
}

// Tags go straight across where each input has its output, else from the first to all.
void frame_block::emit(const frame_header& header)
{
    emit(static_cast<const frame_tags&>(header));
    for (foreign_tag other : header.foreign)
        for (size_t port = 0; port < outputs(); port++)
            if (other.port == (inputs() == outputs() ? port : 0))
                tag_port(port, other.tag, other.position * d_shape.out / d_shape.in);
}

void frame_block::tag(const pmt::pmt_t& key, const pmt::pmt_t& value, size_t position)
{
    gr::tag_t item;
    item.key = key;
    item.value = value;
    for (size_t port = 0; port < outputs(); port++)
        tag_port(port, item, position);
}

void frame_block::tag_port(size_t port, gr::tag_t& tag, size_t position)
{
    tag.offset = nitems_written(port) + d_emitted + position;
    add_item_tag(port, tag);
}

void frame_block::send_backlog()
{
    while (!d_backlog.empty() && d_produced < d_space) {
        backlog& waiting = d_backlog.front();
        const size_t items = std::min(waiting.items - waiting.sent, d_space - d_produced);
        for (size_t port = 0; port < outputs(); port++) {
            const size_t size = item_size(port);
            std::memcpy(static_cast<char*>((*d_out)[port]) + d_produced * size,
                        waiting.ports[port].data() + waiting.sent * size, items * size);
        }
        d_produced += items;
        waiting.sent += items;
        if (waiting.sent == waiting.items)
            d_backlog.pop_front();
    }
}

void frame_block::drop(const std::string& what)
{
    complain(d_malformed, "Dropped " + what + ".");
}

void frame_block::complain(std::atomic<uint64_t>& count, const std::string& message)
{
    const uint64_t times = ++count;
    if (times == 1)
        d_logger->warn("{:s}", message);
    else if (times <= 4 || (times & (times - 1)) == 0)
        d_logger->warn("{:s} ({:d} so far)", message, times);
}

} // namespace gr::paffma
