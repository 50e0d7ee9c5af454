// SPDX-License-Identifier: GPL-3.0-or-later
// The blocks around the framers of a rig, and the alignment loop's parts for their tests.

#include "bindings/blocks.h"
#include "lib/aligner.h"
#include "lib/burst_joiner.h"

namespace py = pybind11;
using namespace pybind11::literals;
using namespace gr::paffma;

namespace {

py::list clocks_of(const aligner& loop)
{
    py::list all;
    for (const clock_status& one : loop.clocks()) {
        py::list muted;
        for (const auto& [first, probe, end] : one.muted)
            muted.append(py::make_tuple(first, probe, end));
        all.append(py::dict("muted"_a = muted, "acquired"_a = one.acquired,
                            "locked"_a = one.locked,
                            "reacquisitions"_a = one.reacquisitions, "ppm"_a = one.ppm,
                            "delay"_a = one.delay, "timing_rms"_a = one.timing_rms,
                            "frequency_rms"_a = one.frequency_rms));
    }
    return all;
}

void bind_trackers(py::module_& module)
{
    py::class_<radio_channel>(module, "RadioChannel")
        .def(py::init<std::complex<double>, double>())
        .def_readonly("gain", &radio_channel::gain)
        .def_readonly("delay", &radio_channel::delay);
    py::class_<channel_tracker>(module, "ChannelTracker")
        .def(py::init<std::vector<int>>())
        .def("update", &channel_tracker::update)
        .def("channels", &channel_tracker::channels)
        .def("correction", &channel_tracker::correction)
        .def("phase_jumps", &channel_tracker::phase_jumps);
    py::class_<clock_error>(module, "ClockError")
        .def(py::init<double, double>())
        .def_readonly("delay", &clock_error::delay)
        .def_readonly("frequency", &clock_error::frequency);
    py::class_<clock_tracker>(module, "ClockTracker")
        .def(py::init<double, double, double>())
        .def("acquire", &clock_tracker::acquire)
        .def("update", &clock_tracker::update)
        .def("predict", &clock_tracker::predict)
        .def("ppm", &clock_tracker::ppm);
}

void bind_probe(py::module_& module)
{
    module.attr("MAX_PROBE_OFFSET") = timing_probe::max_offset;
    module.def("probe_samples",
               [](const burst_format& format, int name, double fraction) {
                   std::vector<cfloat> samples(format.burst_samples());
                   timing_probe(format, name)
                       .add_to(samples.data(), fraction - std::round(fraction));
                   return samples;
               });
    module.def("find_probe",
               [](const burst_format& format, int name, std::vector<cfloat> samples) {
                   const auto found = timing_probe(format, name).find(std::move(samples));
                   return found ? std::optional(std::pair(found->delay, found->frequency))
                                : std::nullopt;
               });
}

} // namespace

void bind_radio(py::module_& module)
{
    module.attr("SEGMENT_LEAD_IN") = burst_joiner::lead_in;
    bind_block<burst_joiner>(module, "burst_joiner")
        .def("segments", &burst_joiner::segments);

    bind_trackers(module);
    bind_probe(module);
    module.attr("CLOCK_SEARCH_SECONDS") = clock_settings::search_reach;
    py::class_<clock_settings>(module, "ClockSettings")
        .def(py::init<bool, double, double, std::vector<double>, uint64_t>());
    py::class_<loop_settings>(module, "LoopSettings")
        .def(py::init<uint64_t, bool, std::optional<clock_settings>>());
    module.def("acquisition_frames", &clock_steering::acquisition_frames);
    module.def("delay_bursts", [](burst_framer& framer, double samples) {
        framer.steer(0, { samples });
    });
    block_class<aligner>(module, "aligner")
        .def(py::init(&aligner::make))
        .def("_set_start_time", &aligner::set_start_time)
        .def("_take_feedback", &aligner::take_feedback,
             py::call_guard<py::gil_scoped_release>())
        .def("_set_level", &aligner::set_level)
        .def("_release", &aligner::set_limit)
        .def("_watch", &aligner::watch)
        .def("_recentre", &aligner::recentre)
        .def("_channels", &aligner::channels)
        .def("_clocks", &clocks_of);
    block_class<aligner_tap>(module, "aligner_tap").def(py::init(&aligner_tap::make));
}
