// SPDX-License-Identifier: GPL-3.0-or-later
#include <pybind11/pybind11.h>

void bind_code(pybind11::module_&);
void bind_blocks(pybind11::module_&);
void bind_transmit(pybind11::module_&);
void bind_channel(pybind11::module_&);
void bind_decoders(pybind11::module_&);
void bind_scl(pybind11::module_&);
void bind_burst(pybind11::module_&);
void bind_bench(pybind11::module_&);

PYBIND11_MODULE(_native, module)
{
    // The blocks' base classes live there.
    pybind11::module_::import("gnuradio.gr");
    bind_code(module);
    bind_blocks(module);
    bind_transmit(module);
    bind_channel(module);
    bind_decoders(module);
    bind_scl(module);
    bind_burst(module);
    bind_bench(module);
}
