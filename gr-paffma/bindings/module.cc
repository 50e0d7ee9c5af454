// SPDX-License-Identifier: GPL-3.0-or-later
#include <pybind11/pybind11.h>

#define BINDER(name) void bind_##name(pybind11::module_&);
#include "binders.inc"
#undef BINDER

PYBIND11_MODULE(_native, module)
{
    // The blocks' base classes live there.
    pybind11::module_::import("gnuradio.gr");
#define BINDER(name) bind_##name(module);
#include "binders.inc"
}
