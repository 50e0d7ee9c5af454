// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/code/code.h"
#include "lib/frame_block.h"

#include <gnuradio/paffma/receive.h>

#include <mutex>

namespace gr::paffma {

//! Supplies the noise level and the gains where no tag has given them.
class receive_base : virtual public receive_block, public frame_block
{
public:
    void set_n0(std::optional<double> n0) override;
    void set_gains(const gain_list& gains) override;

protected:
    receive_base(code::sptr code,
                 size_t input_items,
                 size_t output_items,
                 std::optional<double> n0,
                 const gain_list& gains);

    //! Fills in n0, and the gains unless they are all one by default.
    void complete(frame_tags& tags);

    //! Counts the frame and says so if its users do not share one gain.
    void check_alignment(const frame_tags& tags, const char* consequence);

    const code::sptr d_code;
    std::atomic<uint64_t> d_misaligned{ 0 };

private:
    static shape shape_of(const code& code, size_t input_items, size_t output_items);

    std::mutex d_mutex;
    frame_tags d_fallback;
    bool d_guessed_n0 = false;
};

} // namespace gr::paffma
