// SPDX-License-Identifier: GPL-3.0-or-later
#include <pybind11/pybind11.h>

void explain_wrong_arguments(pybind11::module_&);
void bind_code(pybind11::module_&);
void bind_blocks(pybind11::module_&);
void bind_transmit(pybind11::module_&);
void bind_channel(pybind11::module_&);
void bind_decoders(pybind11::module_&);
void bind_scl(pybind11::module_&);
void bind_burst(pybind11::module_&);
void bind_burst_stages(pybind11::module_&);
void bind_radio(pybind11::module_&);
void bind_bench(pybind11::module_&);
void bind_quantiles(pybind11::module_&);

PYBIND11_MODULE(_native, module)
{
    // The blocks' base classes live there.
    pybind11::module_::import("gnuradio.gr");
    // Tells the kernels' refusals of bad input from any other ValueError.
    pybind11::register_local_exception<std::invalid_argument>(module, "Refusal",
                                                              PyExc_ValueError);
    bind_code(module);
    bind_blocks(module);
    bind_transmit(module);
    bind_channel(module);
    bind_decoders(module);
    bind_scl(module);
    bind_burst(module);
    bind_burst_stages(module);
    bind_radio(module);
    bind_bench(module);
    bind_quantiles(module);
    explain_wrong_arguments(module);
}
