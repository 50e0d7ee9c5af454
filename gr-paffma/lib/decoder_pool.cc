// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/decoder_pool.h"

#include <unistd.h>

#include <algorithm>
#include <cmath>

namespace gr::paffma {

using namespace std::chrono_literals;

namespace {

constexpr int live_batches = 16;
// Live decoders yield to the blocks that drain the radio. A shortage of processor time
// then shows in the pool's queue, where shorter lists can answer it.
constexpr int live_niceness = 5;

} // namespace

decoder_pool::decoder_pool(const code& code, int threads, int list_size, bool live)
    : d_batch(std::clamp((1 << 17) / code.length(), 4, 128)),
      d_list_size(list_size),
      d_live(live),
      d_jobs(d_batch * std::max(threads, live ? live_batches : 1), job(code)),
      d_ring(d_jobs.size())
{
    for (job& vacant : d_jobs)
        d_vacant.push_back(&vacant);
}

void decoder_pool::start(const std::vector<std::unique_ptr<mud>>& decoders)
{
    d_stopping = false;
    for (const auto& decoder : decoders)
        d_threads.emplace_back(&decoder_pool::serve, this, std::ref(*decoder));
}

void decoder_pool::stop()
{
    {
        const std::lock_guard lock(d_mutex);
        d_stopping = true;
    }
    d_work.notify_all();
    for (std::thread& thread : d_threads)
        thread.join();
    d_threads.clear();
    d_ready = d_begun = d_submitted;
    while (!empty())
        release();
}

void decoder_pool::submit(bool decoded)
{
    {
        const std::lock_guard lock(d_mutex);
        vacancy()->decoded = decoded;
        at(d_submitted++) = vacancy();
        pass_decoded();
    }
    d_vacant.pop_back();
    if (!decoded)
        d_work.notify_one();
}

void decoder_pool::pass_decoded()
{
    while (d_begun < d_submitted && at(d_begun)->decoded)
        d_begun++;
    while (d_ready < d_begun && at(d_ready)->decoded)
        d_ready++;
}

decoder_pool::job* decoder_pool::oldest()
{
    const std::lock_guard lock(d_mutex);
    return d_released < d_ready ? at(d_released) : nullptr;
}

void decoder_pool::wait()
{
    std::unique_lock lock(d_mutex);
    d_awaited = (d_released + d_submitted + 1) / 2;
    // With room in the ring, new input must not be kept waiting for long.
    d_progress.wait_for(lock, vacancy() ? 1ms : 10ms,
                        [&] { return d_ready >= d_awaited; });
    d_awaited = UINT64_MAX;
}

int decoder_pool::list_cap(uint64_t behind) const
{
    if (!d_live || behind <= uint64_t(d_batch))
        return 0;
    const double exponent = (3.0 * d_batch - behind) / (2 * d_batch);
    return std::max(1.0, std::pow(d_list_size, exponent));
}

void decoder_pool::serve(mud& decoder)
{
    if (d_live) // On Linux this is the thread's alone. If it fails, nothing is lost.
        std::ignore = nice(live_niceness);
    std::unique_lock lock(d_mutex);
    for (;;) {
        d_work.wait(lock, [&] { return d_stopping || d_begun < d_submitted; });
        if (d_stopping)
            return;
        job& mine = *at(d_begun++);
        received frame = as_received(mine.header);
        frame.list_cap = list_cap(d_submitted - d_begun);
        pass_decoded();
        lock.unlock();

        frame.symbols = mine.symbols.empty() ? nullptr : mine.symbols.data();
        frame.llrs = mine.llrs.empty() ? nullptr : mine.llrs.data();
        decoder.decode(frame, mine.result);

        lock.lock();
        mine.decoded = true;
        pass_decoded();
        if (d_ready >= d_awaited)
            d_progress.notify_one();
    }
}

} // namespace gr::paffma
