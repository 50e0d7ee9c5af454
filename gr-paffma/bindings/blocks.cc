// SPDX-License-Identifier: GPL-3.0-or-later
// What all blocks share, and the error counter. link/ gives every block its keyword
// arguments, checks and docstrings.

#include "bindings/blocks.h"

#include <gnuradio/hier_block2.h>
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

// A hierarchical block keeps both ends of each message connection. As one of those ends
// it would own itself, and never free its buffers, so it gets a pointer that owns
// nothing.
void forward_messages(const gr::basic_block_sptr& outer,
                      const std::string& outer_port,
                      const gr::basic_block_sptr& inner,
                      const std::string& inner_port,
                      bool inwards)
{
    auto& hier = dynamic_cast<gr::hier_block2&>(*outer);
    const gr::basic_block_sptr itself(gr::basic_block_sptr(), outer.get());
    if (inwards) {
        hier.message_port_register_hier_in(pmt::intern(outer_port));
        hier.msg_connect(itself, outer_port, inner, inner_port);
    } else {
        hier.message_port_register_hier_out(pmt::intern(outer_port));
        hier.msg_connect(inner, inner_port, itself, outer_port);
    }
}

// What a block has noted over time. The buffer holds the history's sums, a bin a row.
void bind_timeline(py::module_& module)
{
    const auto episodes = [](const timeline& noted) {
        py::list all;
        for (const auto& [subject, series] : noted.episodes())
            for (const auto& [first, last, count] : series)
                all.append(
                    py::make_tuple(subject.first, subject.second, first, last, count));
        return all;
    };
    py::class_<timeline>(module, "Timeline", py::buffer_protocol())
        .def("episodes", episodes, "Each one's kind, user, first and last frame, count.")
        .def_property_readonly("quantities", &timeline::quantities)
        .def_property_readonly("user_quantities", &timeline::user_quantities)
        .def_property_readonly("first_frame", &timeline::first_frame)
        .def_property_readonly("frames_per_bin", &timeline::frames_per_bin)
        .def_buffer([](const timeline& noted) {
            const size_t width = noted.sums_per_bin();
            return py::buffer_info(const_cast<double*>(noted.sums().data()),
                                   { noted.sums().size() / width, width },
                                   { width * sizeof(double), sizeof(double) }, true);
        });
}

} // namespace

void bind_blocks(py::module_& module)
{
    bind_timeline(module);
    module.def("forward_messages", &forward_messages);
    block_class<link_block>(module, "link_block")
        .def("malformed", &link_block::malformed, "Malformed tags and PDUs dropped.")
        .def("partial_frames", &link_block::partial_frames, "Incomplete frames dropped.");
    bind_block<error_counter>(module, "error_counter")
        .def("counts", &counts_of, "The counts so far, in total and under `users`.")
        .def("_timeline", &error_counter::over_time)
        .def("_count_window", &error_counter::count_window, "first"_a,
             "frames"_a = py::none(), "errors"_a = py::none())
        .def("reset", &error_counter::reset, "Starts the counts again from zero.");
}
