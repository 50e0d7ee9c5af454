// SPDX-License-Identifier: GPL-3.0-or-later
// Times single frames, which a call from Python would take longer than.

#include "bindings/arrays.h"
#include "kernels/mud/mud.h"

#include <ctime>

namespace py = pybind11;
using namespace gr::paffma;
using py::ssize_t;

namespace {

double thread_seconds()
{
    timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

py::tuple time_frames(mud& detector, const code& code, const array<cfloat>& y, float n0)
{
    const ssize_t frames = rows_of(y, code.length());
    array<uint8_t> bits({ frames, ssize_t(code.users()), ssize_t(code.bits()) });
    array<double> seconds(frames);
    decision result(code);
    for_each_frame(frames, [&](ssize_t f) {
        const double start = thread_seconds();
        detector.decode({ y.data(f), n0 }, result);
        seconds.mutable_at(f) = thread_seconds() - start;
        std::copy(result.bits.begin(), result.bits.end(), bits.mutable_data(f));
    });
    return py::make_tuple(bits, seconds);
}

} // namespace

void bind_bench(py::module_& module)
{
    module.def(
        "time_frames", &time_frames,
        "Decodes (frames, m) symbols; gives the bits and each frame's CPU seconds.");
}
