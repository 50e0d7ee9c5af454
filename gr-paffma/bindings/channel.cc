// SPDX-License-Identifier: GPL-3.0-or-later
// The channel model.

#include "bindings/arrays.h"
#include "bindings/blocks.h"
#include "kernels/channel/impairments.h"

#include <gnuradio/paffma/gmac.h>

namespace py = pybind11;
using namespace pybind11::literals;
using namespace gr::paffma;

namespace {

//! Each user's fading and activity in some frames, as the GMAC draws them from this seed.
py::tuple block_channel(double scattered,
                        double activity,
                        uint64_t seed,
                        uint64_t first,
                        py::ssize_t frames,
                        int users)
{
    array<std::complex<float>> fades({ frames, py::ssize_t(users) });
    array<bool> active({ frames, py::ssize_t(users) });
    auto* fade = fades.mutable_data();
    bool* sends = active.mutable_data();
    for_each_frame(frames, [&](py::ssize_t f) {
        for (int j = 0; j < users; j++) {
            *fade++ = std::complex<float>(block_fade(scattered, seed, first + f, j));
            *sends++ = is_active(activity, seed, first + f, j);
        }
    });
    return py::make_tuple(fades, active);
}

} // namespace

void bind_channel(py::module_& module)
{
    module.def("block_channel", &block_channel);

    py::dict of_each_transmitter;
    for (const impairment& one : impairment_table())
        of_each_transmitter[one.name] = one.of_each_transmitter;
    module.attr("IMPAIRMENTS") = of_each_transmitter;

    using reals = std::vector<double>;
    py::class_<gmac_options>(module, "GmacOptions")
        .def(py::init<uint64_t, user_list, std::vector<gr_complex>, reals, reals, reals,
                      reals, std::string, double, bool, std::optional<int>, double,
                      port_layout, std::map<std::string, reals>, double>());
    bind_block<gmac>(module, "gmac")
        .def("ebn0_db", &gmac::ebn0_db)
        .def("set_ebn0_db", &gmac::set_ebn0_db, "ebn0_db"_a)
        .def("set_gains", &gmac::set_gains)
        .def("set_phases", &gmac::set_phases)
        .def("set_frequency_offsets", &gmac::set_frequency_offsets)
        .def("set_drifts", &gmac::set_drifts);
}
