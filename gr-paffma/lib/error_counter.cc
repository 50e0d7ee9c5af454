// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/random.h"
#include "kernels/base/require.h"
#include "lib/frame_block.h"
#include "lib/outlet.h"
#include "lib/ports.h"

#include <gnuradio/paffma/error_counter.h>

#include <cstring>
#include <mutex>
#include <thread>

namespace gr::paffma {

namespace {

using namespace std::chrono_literals;

double rate(uint64_t errors, uint64_t trials)
{
    return trials ? double(errors) / trials : 0;
}

int differing_bits(const uint8_t* a, const uint8_t* b, size_t count)
{
    int errors = 0;
    if (std::memcmp(a, b, count) != 0)
        for (size_t k = 0; k < count; k++)
            errors += (a[k] ^ b[k]) & 1;
    return errors;
}

pmt::pmt_t to_message(const error_counts& counts, int bits)
{
    pmt::pmt_t message = pmt::make_dict();
    const auto add = [&](const char* key, const pmt::pmt_t& value) {
        message = pmt::dict_add(message, pmt::intern(key), value);
    };
    // Plain vectors, because pmt.to_python() cannot convert a u64vector.
    const auto add_column = [&](const char* key, auto user_counts::*field) {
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
          d_seed(seed),
          d_first_frame(first),
          d_window(window),
          d_sent(code.bits()),
          d_expected(first),
          d_messages(*this, "counts")
    {
        require(window >= 0 && window <= 1000000,
                "window must be from 0 to 1000000 frames.");
        reset();
    }

    error_counts counts() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_counts;
    }

    void reset() override
    {
        const std::lock_guard lock(d_mutex);
        d_counts = {};
        d_history.clear();
        for (int user : d_users)
            d_counts.users.push_back({ user });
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

    void rewind() override { d_ended = false; }

    void process(const frame_header& header) override
    {
        const std::lock_guard lock(d_mutex);
        if (header.frame >= d_first_frame)
            count(header);
        emit(size_t(1));
        d_history.resize(outputs(), { tally() });
        for (size_t port = 0; port < outputs(); port++)
            *output<float>(port) = recent_ber(port);
        d_news = true;
    }

    double recent_ber(size_t port)
    {
        tally now{ d_counts.bit_errors, d_counts.bits };
        if (port > 0) {
            const user_counts& user = d_counts.users[port - 1];
            now = { user.bit_errors, user.frames * d_sent.size() };
        }
        std::deque<tally>& history = d_history[port];
        const tally then = history.front();
        if (d_window > 0) {
            history.push_back(now);
            if (history.size() > d_window)
                history.pop_front();
        }
        return rate(now.errors - then.errors, now.bits - then.bits);
    }

    void count(const frame_header& header)
    {
        d_counts.frames_skipped += header.frame - std::min(header.frame, d_expected);
        d_expected = header.frame + 1;

        const uint64_t before = d_counts.bit_errors;
        for (user_counts& user : d_counts.users) {
            if (!header.gains.empty() && header.gains[user.user] == gr_complex(0)) {
                user.absent++;
                continue;
            }
            const int errors = wrong_bits(user.user, header.frame);
            user.frames++;
            user.bit_errors += errors;
            user.frame_errors += errors > 0;
            d_counts.bits += d_sent.size();
            d_counts.bit_errors += errors;
        }
        d_counts.frames++;
        d_counts.frame_errors += d_counts.bit_errors > before;
    }

    int wrong_bits(int user, uint64_t frame)
    {
        payload(d_seed, user, frame, d_sent.data(), d_sent.size());
        const uint8_t* bits = input<uint8_t>() + user * d_sent.size();
        return differing_bits(bits, d_sent.data(), d_sent.size());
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
        report();
        d_ended = true;
    }

    bool busy() override { return d_ended && d_messages.unread() > 0; }

    void report()
    {
        if (d_messages.connected() && std::exchange(d_news, false))
            d_messages.publish(to_message(counts(), d_sent.size()));
        d_next_report = std::chrono::steady_clock::now() + 500ms;
    }

    const std::vector<int> d_users;
    const uint64_t d_seed;
    const uint64_t d_first_frame;
    const size_t d_window;
    std::vector<uint8_t> d_sent;
    uint64_t d_expected;

    mutable std::mutex d_mutex;
    error_counts d_counts;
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
