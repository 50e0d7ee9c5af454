// SPDX-License-Identifier: GPL-3.0-or-later
// The transmit side's blocks.

#include "bindings/blocks.h"
#include "kernels/burst/format/format.h"

#include <gnuradio/paffma/burst_framer.h>
#include <gnuradio/paffma/port_layout.h>
#include <gnuradio/paffma/sources.h>
#include <gnuradio/paffma/transmit.h>

namespace py = pybind11;
using namespace pybind11::literals;
using namespace gr::paffma;

void bind_transmit(py::module_& module)
{
    py::enum_<port_layout>(module, "PortLayout")
        .value("each", port_layout::each)
        .value("vector", port_layout::vector)
        .value("sum", port_layout::sum);
    bind_block<payload_source>(module, "payload_source");
    py::class_<pdu_queue>(module, "PduQueue")
        .def_readonly("user", &pdu_queue::user)
        .def_readonly("pdus", &pdu_queue::pdus)
        .def_readonly("frames", &pdu_queue::frames)
        .def_readonly("dropped", &pdu_queue::dropped)
        .def_readonly("sent", &pdu_queue::sent);
    bind_block<pdu_source>(module, "pdu_source")
        .def("_queues", &pdu_source::queues)
        .def("_limit_queues", &pdu_source::limit_queues)
        .def("unsent", &pdu_source::unsent,
             "PDUs that were taken and have not gone out whole.");
    bind_block<ep_encoder>(module, "ep_encoder");
    bind_block<f2c_mapper>(module, "f2c_mapper");
    bind_block<power_adjuster>(module, "power_adjust");
    bind_block<modulator>(module, "modulator");
    bind_block<burst_framer>(module, "burst_framer")
        .def("set_start_time", &burst_framer::set_start_time)
        .def("set_correction", &burst_framer::set_correction, "frame"_a, "gains"_a,
             "delays"_a,
             "Pre-equalises from `frame` on: a gain and a delay for each user of the "
             "code.")
        .def("hold", &burst_framer::hold, "held"_a,
             "While it is held, no burst is begun.")
        .def("_pace", &burst_framer::pace)
        .def("_set_first_payload", &burst_framer::set_first_payload)
        .def("_release", &burst_framer::release)
        .def("end_at", &burst_framer::end_at, "frame"_a,
             "Ends the stream before this frame.")
        .def("bursts", &burst_framer::bursts,
             "Bursts begun since the flowgraph started.");
}
