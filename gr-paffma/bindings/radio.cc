// SPDX-License-Identifier: GPL-3.0-or-later
// The block between the framers and a USRP sink.

#include "bindings/blocks.h"
#include "kernels/burst/format/format.h"
#include "lib/burst_joiner.h"

using namespace gr::paffma;

void bind_radio(pybind11::module_& module)
{
    module.attr("STRETCH_LEAD_IN") = burst_joiner::lead_in;
    bind_block<burst_joiner>(module, "burst_joiner")
        .def("stretches", &burst_joiner::stretches);
}
