// SPDX-License-Identifier: GPL-3.0-or-later
// The synchronizer's stages one by one, so that each can be tested without a flowgraph.

#include "bindings/arrays.h"
#include "kernels/burst/demodulator.h"

namespace py = pybind11;
using namespace gr::paffma;

namespace {

using symbol_list = std::vector<cfloat>;

void fill_view(const symbol_list& values, size_t count, split::view out)
{
    require(values.size() == count, "an array has the wrong size");
    split::deinterleave(values.data(), 1, count, &out);
}

void bind_front_stages(py::module_& module)
{
    py::class_<burst_window>(module, "Window")
        .def(py::init<burst_format::sptr>())
        .def_property_readonly("samples", &burst_window::samples)
        .def("power_gain", &burst_window::power_gain)
        .def("match", [](burst_window& window, const symbol_list& samples, double tuning,
                         double time, int count) {
            require(int(samples.size()) == window.samples() && count >= 0,
                    "an array has the wrong size");
            window.load(samples.data(), tuning);
            split::signal out(count);
            window.match(time, count, out);
            symbol_list symbols(count);
            split::interleave(out, 1, count, symbols.data());
            return symbols;
        });
    py::class_<frame_grid>(module, "FrameGrid")
        .def(py::init([](const burst_format& format) { return frame_grid(format, {}); }))
        .def("periods_to", &frame_grid::periods_to)
        .def("clock_offset", &frame_grid::clock_offset)
        .def("number", &frame_grid::number)
        .def("follow",
             [](frame_grid& grid, double time, double variance, int64_t periods) {
                 grid.follow({ std::llround(time), time - std::round(time) }, variance,
                             periods);
             });
    py::class_<burst_demodulator>(module, "Demodulator")
        .def(py::init(
            [](burst_format::sptr format) { return new burst_demodulator(format, {}); }))
        .def("take", [](burst_demodulator& demodulator, const symbol_list& samples) {
            std::vector<uint64_t> frames;
            for (size_t done = 0; done < samples.size();) {
                done += demodulator.push(&samples[done], samples.size() - done);
                while (const auto burst = demodulator.next())
                    frames.push_back(burst->frame);
            }
            constexpr const char* states[] = { "search", "track", "hold" };
            return std::pair(frames, states[int(demodulator.lock().current())]);
        });
}

void bind_trackers(py::module_& module)
{
    module.def("phasor", phasor).def("angle_of", angle_of);
    py::class_<trend>(module, "Trend")
        .def(py::init<double>())
        .def_readonly("state", &trend::state)
        .def("set_floor", &trend::set_floor)
        .def("predict", [](trend& filter, double time) { filter.predict(time); })
        .def("observe", &trend::observe)
        .def("variance", &trend::variance)
        .def("walk", &trend::walk);
    py::class_<noise_tracker>(module, "NoiseTracker")
        .def(py::init<int, int>())
        .def("update", &noise_tracker::update)
        .def("n0", &noise_tracker::n0)
        .def("of", &noise_tracker::of);

    py::class_<gain_reading>(module, "GainReading")
        .def(py::init<double, double, double, double, double, int, double, double>())
        .def_readonly("amplitude", &gain_reading::amplitude)
        .def_readonly("amplitude_variance", &gain_reading::amplitude_variance)
        .def_readonly("phase", &gain_reading::phase)
        .def_readonly("phase_variance", &gain_reading::phase_variance);
    py::class_<gain_filter>(module, "GainFilter")
        .def(py::init<std::vector<double>, double>())
        .def("advance", &gain_filter::advance)
        .def("frequency", &gain_filter::frequency)
        .def("set_frequency", &gain_filter::set_frequency)
        .def("common_walk", &gain_filter::common_walk)
        .def("predict",
             [](const gain_filter& filter, int user, double time) {
                 const auto [amplitude, phase, variance] = filter.predict(user, time);
                 return std::pair(std::polar(amplitude, phase), variance);
             })
        // An absent user has no readings. It returns whose phase has jumped.
        .def("update", [](gain_filter& filter,
                          const std::vector<std::vector<gain_reading>>& readings) {
            std::vector<user_gains> users;
            for (const auto& own : readings)
                users.push_back({ !own.empty(),
                                  own.empty() ? 1 : own[0].amplitude_variance,
                                  own.empty() ? std::vector<gain_reading>(1) : own,
                                  std::vector<gain_estimate>(own.size()) });
            filter.update(users);
            std::vector<bool> jumped;
            for (const user_gains& user : users)
                jumped.push_back(user.jumped);
            return jumped;
        });
}

void bind_meters(py::module_& module)
{
    // Each user's readings, from a burst's symbols. With `search`, their carriers too.
    module.def("read_burst", [](burst_format::sptr format, const symbol_list& burst,
                                double n0, gain_filter& gains, carrier_search* search) {
        const code& code = format->code();
        require(int(burst.size()) == format->symbols(), "an array has the wrong size");
        std::vector<user_gains> users(code.users(), { true, 1, {}, {} });
        for (int j = 0; j < code.users(); j++) {
            user_meter meter(format, j);
            const split::view pilots = meter.pilots(), slot = meter.slot();
            split::deinterleave(&burst[format->pilots_at(j)], 1, format->pilots(),
                                &pilots);
            split::deinterleave(&burst[format->information_at(j)], 1,
                                code.slot_symbols(j).size, &slot);
            meter.read_pilots(
                { 0, 0, gains.frequency(j) / (format->symbols() + format->guard()) });
            meter.read_slot(n0, 0, 0, 0);
            users[j].readings.resize(1 + meter.pieces());
            meter.read_gains(users[j]);
            if (search)
                search->measure(j, meter.carrier_evidence(), gains);
        }
        if (search) {
            search->search(users, gains);
            search->commit(users, gains);
        }
        std::vector<std::vector<gain_reading>> readings;
        for (const user_gains& user : users)
            readings.push_back(user.readings);
        return readings;
    });
    py::class_<carrier_search>(module, "CarrierSearch")
        .def(py::init<const burst_format&>());
    module.def("pilots", [](const burst_format& format, int user) {
        require(user >= 0 && user < format.code().users(), "the code has no such user");
        return symbol_list(format.pilot_symbols(user),
                           format.pilot_symbols(user) + format.pilots());
    });
    // Each slot's quarter turns and ambiguity.
    module.def("orient_slots", [](code::sptr code, const symbol_list& llrs,
                                  const symbol_list& shared) {
        require(code->is_slotted() &&
                    int(llrs.size()) == code->slot_symbols(code->users()).first,
                "an array has the wrong size");
        slot_orientation orientation(code);
        std::copy(llrs.begin(), llrs.end(), orientation.llrs(0));
        fill_view(shared, code->shared_symbols().size, orientation.shared());
        std::vector<std::pair<int, int>> found;
        for (const auto& verdict : orientation.run(std::vector<double>(code->users(), 1)))
            found.emplace_back(verdict.quarters, verdict.ambiguity);
        return found;
    });
}

} // namespace

void bind_burst_stages(py::module_& parent)
{
    py::module_ module = parent.def_submodule("stages");
    bind_front_stages(module);
    bind_trackers(module);
    bind_meters(module);
}
