// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/decoder_pool.h"

#include <algorithm>

namespace gr::paffma {

using namespace std::chrono_literals;

decoder_pool::decoder_pool(const code& code, int threads)
    : d_jobs(threads * std::clamp((1 << 17) / code.length(), 4, 128), job(code))
{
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
    d_released = d_ready = d_begun = d_submitted;
}

decoder_pool::job* decoder_pool::vacancy()
{
    return d_submitted - d_released < d_jobs.size() ? &at(d_submitted) : nullptr;
}

void decoder_pool::submit()
{
    {
        const std::lock_guard lock(d_mutex);
        at(d_submitted++).decoded = false;
    }
    d_work.notify_one();
}

const decoder_pool::job* decoder_pool::oldest()
{
    const std::lock_guard lock(d_mutex);
    return d_released < d_ready ? &at(d_released) : nullptr;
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

void decoder_pool::serve(mud& decoder)
{
    std::unique_lock lock(d_mutex);
    for (;;) {
        d_work.wait(lock, [&] { return d_stopping || d_begun < d_submitted; });
        if (d_stopping)
            return;
        job& mine = at(d_begun++);
        lock.unlock();
        const auto data = [](const auto& v) { return v.empty() ? nullptr : v.data(); };
        decoder.decode({ data(mine.symbols), float(*mine.header.n0),
                         data(mine.header.gains), data(mine.llrs) },
                       mine.result);
        lock.lock();
        mine.decoded = true;
        while (d_ready < d_begun && at(d_ready).decoded)
            d_ready++;
        if (d_ready >= d_awaited)
            d_progress.notify_one();
    }
}

} // namespace gr::paffma
