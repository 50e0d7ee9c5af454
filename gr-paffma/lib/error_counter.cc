// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/payload_lock.h"
#include "kernels/base/require.h"
#include "lib/frame_block.h"
#include "lib/outlet.h"
#include "lib/ports.h"

#include <gnuradio/paffma/error_counter.h>

#include <mutex>
#include <thread>

namespace gr::paffma {

namespace {

using namespace std::chrono_literals;

double rate(uint64_t errors, uint64_t trials)
{
    return trials ? double(errors) / trials : 0;
}

template <typename Counts>
void add_errors(Counts& counts, uint64_t errors)
{
    counts.frames++;
    counts.bit_errors += errors;
    counts.frame_errors += errors > 0;
    counts.squared_errors += errors * errors;
    counts.worst_frame = std::max(counts.worst_frame, errors);
}

pmt::pmt_t to_message(const error_counts& counts, int bits)
{
    pmt::pmt_t message = pmt::make_dict();
    const auto add = [&](const char* key, const pmt::pmt_t& value) {
        message = pmt::dict_add(message, pmt::intern(key), value);
    };
    // Plain vectors, because pmt.to_python() cannot convert a u64vector.
    const auto add_column = [&](const char* key, auto field) {
        const pmt::pmt_t column = pmt::make_vector(counts.users.size(), pmt::PMT_NIL);
        for (size_t i = 0; i < counts.users.size(); i++)
            pmt::vector_set(column, i, pmt::from_uint64(counts.users[i].*field));
        add(key, column);
    };
    std::vector<double> rates;
    for (const user_counts& user : counts.users)
        rates.push_back(rate(user.bit_errors, user.frames * bits));

    add_column("user_absent", &user_counts::absent);
    add_column("user_frame_errors", &user_counts::frame_errors);
    add_column("user_bit_errors", &user_counts::bit_errors);
    add("user_ber", pmt::init_f64vector(rates.size(), rates));
    add_column("users", &user_counts::user);
    add("locked", pmt::from_bool(counts.locked));
    add("slips", pmt::from_uint64(counts.slips));
    add("frames_skipped", pmt::from_uint64(counts.frames_skipped));
    add("fer", pmt::from_double(rate(counts.frame_errors, counts.frames)));
    add("ber", pmt::from_double(rate(counts.bit_errors, counts.bits)));
    add("frame_errors", pmt::from_uint64(counts.frame_errors));
    add("bit_errors", pmt::from_uint64(counts.bit_errors));
    add("frames", pmt::from_uint64(counts.frames));
    return message;
}

class error_counter_impl : public error_counter, public frame_block
{
public:
    error_counter_impl(const code& code,
                       std::vector<int> users,
                       uint64_t seed,
                       uint64_t first,
                       int window)
        : gr::block("error_counter", ports<uint8_t>(), ports<float>(0, 1 + users.size())),
          frame_block({ size_t(code.payload_bits()), 1, size_t(code.users()) }),
          d_users(std::move(users)),
          d_first_frame(first),
          d_window(window),
          d_bits(code.bits()),
          d_present(d_users.size()),
          d_lock(seed, d_users, d_bits),
          d_messages(*this, "counts")
    {
        require(window >= 0 && window <= 1000000,
                "window must be from 0 to 1000000 frames.");
        reset();
    }

    error_counts counts() const override
    {
        const std::lock_guard lock(d_mutex);
        return current();
    }

    timeline over_time() const override
    {
        const std::lock_guard lock(d_mutex);
        timeline noted = d_timeline;
        current(&noted);
        return noted;
    }

    void reset() override
    {
        const std::lock_guard lock(d_mutex);
        start_afresh({ {}, no_end, no_end });
    }

    uint64_t count_window(std::optional<uint64_t> first,
                          std::optional<uint64_t> frames,
                          std::optional<uint64_t> errors) override
    {
        const std::lock_guard lock(d_mutex);
        const uint64_t next = d_last_tag ? *d_last_tag + 1 : 0;
        if (first)
            first = std::max(*first, next);
        start_afresh({ first, frames.value_or(no_end), errors.value_or(no_end) });
        return first.value_or(next);
    }

    bool start() override
    {
        d_messages.start();
        return frame_block::start();
    }

private:
    struct tally {
        uint64_t errors = 0, bits = 0;
    };

    static constexpr uint64_t no_end = ~uint64_t(0);
    struct count_limits {
        std::optional<uint64_t> first_tag;
        uint64_t frames, errors;
    };

    // The latest frame, and its place on a grid that never goes back.
    struct grid_point {
        uint64_t tag, number, place;
        bool proven; // its number comes from a lock
    };

    struct ledger {
        error_counts counts;
        std::optional<grid_point> latest;
    };

    void settle()
    {
        for (const payload_lock::frame& frame : d_lock.pending())
            count(frame, d_settled, &d_timeline);
        d_settled.counts.slips += d_lock.slips();
        d_lock.discard();
    }

    void start_afresh(const count_limits& limits)
    {
        settle();
        d_limits = limits;
        d_settled.counts = {};
        d_history.clear();
        d_timeline = { { "frames", "frame_errors", "frames_incomplete",
                         "frames_dropped" },
                       { "frames", "frame_errors", "bit_errors" },
                       d_users.size() };
        for (int user : d_users)
            d_settled.counts.users.push_back({ user });
    }

    // A new run has a new grid.
    void rewind() override
    {
        const std::lock_guard lock(d_mutex);
        d_ended = false;
        if (!resumed()) {
            settle();
            d_settled.latest.reset();
        }
    }

    void process(const frame_header& header) override
    {
        const std::lock_guard lock(d_mutex);
        for (size_t u = 0; u < d_users.size(); u++)
            d_present[u] =
                header.gains.empty() || header.gains[d_users[u]] != gr_complex(0);
        d_lock.push(header.frame, input<uint8_t>(), d_present);
        d_last_tag = header.frame;
        follow_lock();
        emit(size_t(1));
        if (outputs() > 0) {
            const error_counts counts = current();
            d_history.resize(outputs(), { tally() });
            for (size_t port = 0; port < outputs(); port++)
                *output<float>(port) = recent_ber(counts, port);
        }
        d_news = true;
    }

    void follow_lock()
    {
        while (const auto frame = d_lock.pop())
            count(*frame, d_settled, &d_timeline);
        if (std::exchange(d_offset, d_lock.offset()) != d_lock.offset() &&
            d_lock.slips() > 0)
            complain(d_slips,
                     "The payloads slipped, as after a sample drop or in a looped file. "
                     "The counter has locked on to them again.");
        if (!std::exchange(d_lost, d_lock.lost()) && d_lock.lost())
            complain(d_losses,
                     "No lock: the bits resemble no test payload, so the BER tends to "
                     "0.5. Check the Seed and the Code, the signal's level, and that "
                     "nothing shifts the stream.");
    }

    // The frames that may yet be renumbered count as they are numbered now.
    error_counts current(timeline* noted = nullptr) const
    {
        ledger all = d_settled;
        for (const payload_lock::frame& frame : d_lock.pending())
            count(frame, all, noted);
        all.counts.last_tag = d_last_tag;
        all.counts.locked = d_lock.locked();
        all.counts.frame_offset = d_lock.offset();
        all.counts.slips += d_lock.slips();
        return all.counts;
    }

    double recent_ber(const error_counts& counts, size_t port)
    {
        tally now{ counts.bit_errors, counts.bits };
        if (port > 0) {
            const user_counts& user = counts.users[port - 1];
            now = { user.bit_errors, user.frames * d_bits };
        }
        std::deque<tally>& history = d_history[port];
        // A new lock removes the errors of frames that had the wrong number.
        for (auto at = history.rbegin(); at != history.rend() && at->errors > now.errors;)
            (at++)->errors = now.errors;
        const tally then = history.front();
        if (d_window > 0) {
            history.push_back(now);
            if (history.size() > d_window)
                history.pop_front();
        }
        return rate(now.errors - then.errors, now.bits - std::min(then.bits, now.bits));
    }

    // Puts a frame on the grid, and gives the first place that was due since the last.
    uint64_t place(const payload_lock::frame& frame,
                   std::optional<grid_point>& latest) const
    {
        grid_point now{ frame.tag, frame.number, frame.number, d_lock.ever_locked() };
        // A receiver that has joined late has not missed what came before.
        uint64_t due = frame.number == frame.tag ? 0 : frame.number;
        if (latest) {
            const auto ahead = [](uint64_t a, uint64_t b) { return a > b ? a - b : 1; };
            uint64_t step = ahead(now.tag, latest->tag);
            if (latest->proven)
                step = std::max(step, ahead(now.number, latest->number));
            // The first lock may show that the stream began later than its tags say.
            now.place = std::max(latest->place + step, now.number);
            due = now.place - (step - 1);
        }
        latest = now;
        return due;
    }

    void count(const payload_lock::frame& frame, ledger& to, timeline* noted) const
    {
        error_counts& counts = to.counts;
        const uint64_t next_tag = to.latest && counts.frames ? to.latest->tag + 1 : 0;
        uint64_t due = std::max(place(frame, to.latest), d_first_frame);
        uint64_t now = to.latest->place;
        if (d_limits.first_tag) {
            due = *d_limits.first_tag + counts.window_frames;
            now = frame.tag;
        }
        if (now < due || !enter_window(now - due, counts))
            return;
        // Skipped frames that left no gap in the tags were dropped with their samples.
        const uint64_t gap = frame.tag - std::min(frame.tag, next_tag);
        const uint64_t dropped = now - due - std::min(now - due, gap);
        if (noted &&
            !counts.frames) // The history begins with the first frame that was due.
            noted->bin(frame.tag - std::min(frame.tag, now - due));
        counts.first_frame = counts.first_frame.value_or(frame.number);
        counts.last_frame = frame.number;

        uint64_t errors = 0;
        for (size_t u = 0; u < d_users.size(); u++)
            if (frame.errors[u] == payload_lock::absent) {
                counts.users[u].absent++;
            } else {
                add_errors(counts.users[u], frame.errors[u]);
                errors += frame.errors[u];
            }
        add_errors(counts, errors);
        counts.bits += frame.bits;
        const bool incomplete = !errors && size_t(frame.bits) < d_users.size() * d_bits;
        counts.frames_incomplete += incomplete;
        counts.frames_unmatched += frame.evidence < 0;
        counts.window_done = left_in_window(counts) == 0;
        if (noted)
            note(frame, errors > 0, incomplete, dropped, *noted);
    }

    // In the order of the names in start_afresh().
    static void note(const payload_lock::frame& frame,
                     bool wrong,
                     bool incomplete,
                     uint64_t dropped,
                     timeline& noted)
    {
        if (frame.evidence < 0)
            noted.note("unmatched", frame.tag);
        double* sum = noted.bin(frame.tag);
        for (uint64_t value :
             { uint64_t(1), uint64_t(wrong), uint64_t(incomplete), dropped })
            *sum++ += value;
        for (int errors : frame.errors)
            for (int value : { int(errors >= 0), int(errors > 0), std::max(errors, 0) })
                *sum++ += value;
    }

    // The frames that may still pass, if all of them fail.
    uint64_t left_in_window(const error_counts& counts) const
    {
        const uint64_t failed =
            counts.frame_errors + counts.frames_incomplete + counts.frames_skipped;
        return std::min(d_limits.frames - counts.window_frames, d_limits.errors - failed);
    }

    // Counts the frames skipped before this one, and says whether the window holds it.
    bool enter_window(uint64_t skipped, error_counts& counts) const
    {
        skipped = std::min(skipped, left_in_window(counts));
        counts.frames_skipped += skipped;
        counts.window_frames += skipped;
        counts.window_done = left_in_window(counts) == 0;
        counts.window_frames += !counts.window_done;
        return !counts.window_done;
    }

    void advance() override
    {
        if (d_ended)
            return std::this_thread::sleep_for(1ms);
        frame_block::advance();
        if (std::chrono::steady_clock::now() >= d_next_report && !d_messages.full())
            report();
    }

    void flush() override
    {
        {
            const std::lock_guard lock(d_mutex);
            d_lock.finish();
            follow_lock();
        }
        d_news = true;
        report();
        d_ended = true;
    }

    bool busy() override { return d_ended && d_messages.unread() > 0; }

    void report()
    {
        if (d_messages.connected() && std::exchange(d_news, false))
            d_messages.publish(to_message(counts(), d_bits));
        d_next_report = std::chrono::steady_clock::now() + 500ms;
    }

    const std::vector<int> d_users;
    const uint64_t d_first_frame;
    const size_t d_window;
    const int d_bits;
    std::vector<bool> d_present;

    mutable std::mutex d_mutex;
    payload_lock d_lock;
    ledger d_settled;    // the frames whose numbers are final
    timeline d_timeline; // of those frames
    count_limits d_limits{ {}, no_end, no_end };
    std::optional<uint64_t> d_last_tag;
    int64_t d_offset = 0;
    bool d_lost = false;
    std::atomic<uint64_t> d_slips{ 0 }, d_losses{ 0 };
    std::vector<std::deque<tally>> d_history; // for each output, over the window

    outlet d_messages;
    std::chrono::steady_clock::time_point d_next_report;
    bool d_news = false;
    bool d_ended = false;
};

} // namespace

error_counter::sptr error_counter::make(code::sptr code,
                                        const user_list& users,
                                        uint64_t seed,
                                        uint64_t first_frame,
                                        int window)
{
    return gnuradio::make_block_sptr<error_counter_impl>(
        *code, chosen_users(*code, users), seed, first_frame, window);
}

} // namespace gr::paffma
