// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/mud/mud.h"
#include "lib/frame_block.h"

#include <condition_variable>
#include <mutex>
#include <thread>

namespace gr::paffma {

/*!
 * \brief Decodes frames on several threads, and hands them back in their order.
 *
 * Jobs lie in a ring of fixed size. It is deep, because one hard frame can take as long
 * as a hundred others, and the other threads should not run dry meanwhile. All calls must
 * come from one thread.
 */
class decoder_pool
{
public:
    struct job {
        explicit job(const code& code) : result(code) {}

        frame_header header;
        std::vector<cfloat> symbols;
        std::vector<float> llrs;
        decision result;
        bool decoded = false;
    };

    decoder_pool(const code& code, int threads);
    ~decoder_pool() { stop(); }

    //! Starts one thread for each decoder. They must outlive the next stop().
    void start(const std::vector<std::unique_ptr<mud>>& decoders);
    //! Finishes the jobs that have begun, and forgets all of them.
    void stop();

    bool empty() const { return d_released == d_submitted; }

    //! The job to fill in and submit() next, or null if the ring is full.
    job* vacancy();
    void submit();

    //! The oldest job if it is decoded, to use and release(); otherwise null.
    const job* oldest();
    void release() { d_released++; }

    //! Waits until half of the jobs are decoded, or for a few milliseconds.
    void wait();

private:
    job& at(uint64_t index) { return d_jobs[index % d_jobs.size()]; }
    void serve(mud& decoder);

    std::vector<job> d_jobs;
    std::vector<std::thread> d_threads;
    std::mutex d_mutex;
    std::condition_variable d_work, d_progress;
    bool d_stopping = false;

    // released <= ready <= begun <= submitted; all jobs before `ready` are decoded.
    uint64_t d_released = 0, d_ready = 0, d_begun = 0, d_submitted = 0;
    uint64_t d_awaited = UINT64_MAX;
};

} // namespace gr::paffma
