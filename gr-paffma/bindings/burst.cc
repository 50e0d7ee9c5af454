// SPDX-License-Identifier: GPL-3.0-or-later
// The burst format and the synchronizer.

#include "bindings/arrays.h"
#include "bindings/blocks.h"

#include "kernels/burst/format/modulator.h"

#include <gnuradio/paffma/burst_synchronizer.h>

namespace py = pybind11;
using namespace pybind11::literals;
using namespace gr::paffma;

namespace {

py::dict statistics_of(const burst_synchronizer& synchronizer)
{
    const burst_statistics all = synchronizer.statistics();
    const auto each = [&](auto field) {
        py::list values;
        for (const burst_statistics::user& user : all.users)
            values.append(user.*field);
        return values;
    };
    py::list tones;
    for (const auto& [frequency, level_db] : all.tones)
        tones.append(py::dict("frequency"_a = frequency, "level_db"_a = level_db));
    using user = burst_statistics::user;
    return py::dict(
        "bursts"_a = all.bursts, "calibration_bursts"_a = all.calibration_bursts,
        "last_frame"_a = all.last_frame, "gaps"_a = all.gaps, "clipped"_a = all.clipped,
        "non_finite"_a = all.non_finite, "phase_jumps"_a = all.phase_jumps,
        "misaligned"_a = all.misaligned, "malformed_tags"_a = synchronizer.malformed(),
        "frequency"_a = all.frequency, "latency"_a = all.latency, "peak"_a = all.peak,
        "present"_a = each(&user::present), "jumps"_a = each(&user::jumps),
        "snr_db"_a = each(&user::snr_db), "phase"_a = each(&user::phase),
        "delay"_a = each(&user::delay), "frequencies"_a = each(&user::frequency),
        "delay_spread"_a = each(&user::delay_spread), "tones"_a = tones,
        "interfered"_a = all.interfered, "interference"_a = all.interference,
        "dispersive"_a = all.dispersive, "seams"_a = all.seams, "strays"_a = all.strays,
        "stray_present"_a = each(&user::stray_present),
        "stray_latency"_a = all.stray_latency, "clock_ppm"_a = all.clock_ppm,
        "mean_snr_db"_a = each(&user::mean_snr_db),
        "snr_spread_db"_a = each(&user::snr_spread_db));
}

void bind_format(py::module_& module)
{
    py::class_<burst_spec>(module, "BurstSpec")
        .def(
            py::init<int, double, std::optional<int>, int, double, std::optional<int>>());
    py::class_<burst_format, burst_format::sptr>(module, "BurstFormat")
        .def(py::init<code::sptr, const burst_spec&>())
        .def_property_readonly("samples_per_symbol", &burst_format::samples_per_symbol)
        .def_property_readonly("rolloff", &burst_format::rolloff)
        .def_property_readonly("pilots", &burst_format::pilots)
        .def_property_readonly("guard", &burst_format::guard)
        .def_property_readonly("backoff_db", &burst_format::backoff_db)
        .def_property_readonly("users_per_radio", &burst_format::users_per_radio)
        .def_property_readonly("period", &burst_format::period,
                               "Samples from one burst to the next.")
        .def_property_readonly("burst_samples", &burst_format::burst_samples,
                               "Samples of a timed burst.")
        .def_property_readonly("amplitude", &burst_format::amplitude,
                               "What scales a unit-energy pulse.")
        .def_property_readonly("time_overhead", &burst_format::time_overhead,
                               "The fraction of a period that is not payload.")
        .def_property_readonly("energy_overhead_db", &burst_format::energy_overhead_db,
                               "What preamble and pilots add to Eb.");
}

py::tuple excerpts_of(const burst_synchronizer& block)
{
    std::vector<uint64_t> frames;
    std::vector<cdouble> pilots, silence;
    std::vector<double> errors;
    for (const burst_excerpts::row& row : block.excerpts()) {
        frames.push_back(row.frame);
        silence.insert(silence.end(), row.silence.begin(), row.silence.end());
        for (const auto& [value, mixed, error] : row.pilots) {
            pilots.push_back(value * std::polar(1.0, mixed));
            errors.push_back(error);
        }
    }
    return py::make_tuple(array<uint64_t>(frames.size(), frames.data()),
                          array<cdouble>(pilots.size(), pilots.data()),
                          array<double>(errors.size(), errors.data()),
                          array<cdouble>(silence.size(), silence.data()));
}

} // namespace

void bind_burst(py::module_& module)
{
    bind_format(module);

    module.attr("FULL_SCALE") = burst_synchronizer::full_scale;
    module.attr("MAX_CORRECTED_DELAY") = burst_modulator::max_delay;
    module.attr("MAX_BURST_FRAMES") = burst_schedule::max_frames;
    py::class_<device_time>(module, "DeviceTime").def(py::init<uint64_t, double>());
    py::class_<user_path>(module, "UserPath")
        .def(py::init<std::complex<double>, double, double>());
    py::class_<burst_schedule>(module, "BurstSchedule")
        .def(py::init<double, std::optional<device_time>, uint64_t,
                      std::optional<uint64_t>>());
    bind_block<burst_synchronizer>(module, "burst_synchronizer")
        .def("set_start_time", &burst_synchronizer::set_start_time)
        .def("_watch_swaps", &burst_synchronizer::watch_swaps)
        .def("_take_swaps", &burst_synchronizer::take_swaps)
        .def("_timeline", &burst_synchronizer::over_time)
        .def("_spectrum",
             [](const burst_synchronizer& synchronizer) {
                 const spectrum_meter::reading reading = synchronizer.spectrum();
                 return py::make_tuple(reading.sums, reading.weight);
             })
        .def("_excerpts", &excerpts_of)
        .def("_restart_excerpts", &burst_synchronizer::restart_excerpts)
        .def("tell", &burst_synchronizer::tell)
        .def("statistics", &statistics_of, "Counts so far, and each user's channel now.");
}
