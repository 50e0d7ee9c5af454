// SPDX-License-Identifier: GPL-3.0-or-later
// What all blocks share, and the error counter. link/ gives every block its keyword
// arguments, checks and docstrings.

#include "bindings/blocks.h"

#include <gnuradio/paffma/error_counter.h>

namespace py = pybind11;
using namespace pybind11::literals;
using namespace gr::paffma;

namespace {

py::dict counts_of(const error_counter& counter)
{
    const error_counts counts = counter.counts();
    py::list users;
    for (const user_counts& user : counts.users)
        users.append(py::dict("user"_a = user.user, "frames"_a = user.frames,
                              "absent"_a = user.absent, "bit_errors"_a = user.bit_errors,
                              "frame_errors"_a = user.frame_errors,
                              "squared_errors"_a = user.squared_errors,
                              "worst_frame"_a = user.worst_frame));
    return py::dict(
        "frames"_a = counts.frames, "frame_errors"_a = counts.frame_errors,
        "frames_skipped"_a = counts.frames_skipped, "bits"_a = counts.bits,
        "bit_errors"_a = counts.bit_errors, "users"_a = users,
        "squared_errors"_a = counts.squared_errors, "worst_frame"_a = counts.worst_frame,
        "frames_incomplete"_a = counts.frames_incomplete,
        "frames_unmatched"_a = counts.frames_unmatched,
        "first_frame"_a = counts.first_frame, "last_frame"_a = counts.last_frame,
        "locked"_a = counts.locked, "frame_offset"_a = counts.frame_offset,
        "slips"_a = counts.slips, "last_tag"_a = counts.last_tag,
        "window_frames"_a = counts.window_frames, "window_done"_a = counts.window_done);
}

} // namespace

void bind_blocks(py::module_& module)
{
    block_class<link_block>(module, "link_block")
        .def("malformed", &link_block::malformed, "Malformed tags and PDUs dropped.")
        .def("partial_frames", &link_block::partial_frames, "Incomplete frames dropped.");
    bind_block<error_counter>(module, "error_counter")
        .def("counts", &counts_of, "The counts so far, in total and under `users`.")
        .def("_count_window", &error_counter::count_window, "first"_a,
             "frames"_a = py::none(), "errors"_a = py::none())
        .def("reset", &error_counter::reset, "Starts the counts again from zero.");
}
