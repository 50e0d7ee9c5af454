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
 * Jobs wait in a ring of fixed size. It is deep, because one hard frame can take as long
 * as a hundred others, and the other threads should not run out of work meanwhile. All
 * calls must come from one thread.
 *
 * A live pool must never fill, since a radio's samples would then be lost. Let b be the
 * number of frames that have come in behind the one whose turn it is, and B a batch of
 * 2^17 symbols. That frame's list is capped at
 *
 *     list_size ^ ((3 B - b) / 2 B),   for B < b < 3 B,   and at 1 beyond,
 *
 * so the queue settles where the decoders just keep up. The ring holds 16 B, which
 * outlasts a long search that began while the queue was short.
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
        int weight = 0; //!< the weight of its residual in the log; 0 if not logged
    };

    decoder_pool(const code& code, int threads, int list_size, bool live);
    ~decoder_pool() { stop(); }

    //! Starts one thread for each decoder. They must outlive the next stop().
    void start(const std::vector<std::unique_ptr<mud>>& decoders);
    //! Finishes the jobs that have begun, and forgets all of them.
    void stop();

    bool empty() const { return d_released == d_submitted; }

    //! The job to fill in and submit() next, or null if the ring is full.
    job* vacancy() { return d_vacant.empty() ? nullptr : d_vacant.back(); }
    //! A job that is \p decoded already only waits for its turn to go out.
    void submit(bool decoded);

    //! The oldest job if it is decoded, to use and release(); otherwise null.
    job* oldest();
    void release() { d_vacant.push_back(at(d_released++)); }

    //! Waits until half of the jobs are decoded, or for a few milliseconds.
    void wait();

private:
    job*& at(uint64_t index) { return d_ring[index % d_ring.size()]; }
    void serve(mud& decoder);
    void pass_decoded();
    int list_cap(uint64_t behind) const;

    const int d_batch, d_list_size;
    const bool d_live;
    std::vector<job> d_jobs;
    std::vector<job*> d_ring;
    std::vector<job*> d_vacant; //!< a stack, so that a short queue stays in the cache
    std::vector<std::thread> d_threads;
    std::mutex d_mutex;
    std::condition_variable d_work, d_progress;
    bool d_stopping = false;

    // released <= ready <= begun <= submitted; all jobs before `ready` are decoded.
    uint64_t d_released = 0, d_ready = 0, d_begun = 0, d_submitted = 0;
    uint64_t d_awaited = UINT64_MAX;
};

} // namespace gr::paffma
