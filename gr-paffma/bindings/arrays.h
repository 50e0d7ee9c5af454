// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/base/require.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <ctime>

namespace gr::paffma {

//! A NumPy array that is converted, if need be, to contiguous items of type T.
template <typename T>
using array = pybind11::array_t<T, pybind11::array::c_style | pybind11::array::forcecast>;

//! The rows of an array that must be two-dimensional with \p columns columns.
template <typename T>
pybind11::ssize_t rows_of(const array<T>& a, pybind11::ssize_t columns)
{
    require(a.ndim() == 2 && a.shape(1) == columns, "an array has the wrong shape");
    return a.shape(0);
}

//! Calls \p work with each frame's index, the GIL released. Ctrl-C is heard meanwhile.
template <typename Work>
void for_each_frame(pybind11::ssize_t frames, Work work)
{
    // The precise clock would take a thirtieth of a strong frame's time.
    const auto seconds = [] {
        timespec now;
        clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
        return now.tv_sec + 1e-9 * now.tv_nsec;
    };
    for (pybind11::ssize_t f = 0; f < frames;) {
        if (PyErr_CheckSignals())
            throw pybind11::error_already_set();
        const pybind11::gil_scoped_release released;
        const double next_check = seconds() + 0.2;
        do
            work(f++);
        while (f < frames && seconds() < next_check);
    }
}

} // namespace gr::paffma
