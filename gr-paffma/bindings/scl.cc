// SPDX-License-Identifier: GPL-3.0-or-later
// The plain list decoder, for single-user baselines and tests. LLRs are in transmit
// order.

#include "kernels/mud/scl/scl.h"
#include "bindings/arrays.h"
#include "kernels/mud/mud.h"

namespace py = pybind11;
using namespace gr::paffma;
using py::ssize_t;

namespace {

py::tuple pick(const code& code, const array<float>& llrs, int list_size)
{
    const ssize_t frames = rows_of(llrs, code.length());
    scl_list list = make_list(code, list_size);
    array<uint8_t> bits({ frames, ssize_t(code.payload_bits()) });
    array<bool> passed(frames);
    std::vector<float> natural(code.length());
    auto word = scl_list::zeros(code.length());
    for_each_frame(frames, [&](ssize_t f) {
        to_natural_order(code, llrs.data(f), natural.data());
        int size = 0, path = 0;
        do {
            size = next_list_size(size, list_size);
            list.decode(natural.data(), size);
            path = list.best();
        } while (size < list_size && !(list.passes(path) && list.is_final(path)));
        list.codeword(path, word);
        scl_list::gather(word, code.columns().data(), code.payload_bits(),
                         bits.mutable_data(f));
        passed.mutable_at(f) = list.passes(path);
    });
    return py::make_tuple(bits, passed);
}

py::tuple whole_list(const code& code, const array<float>& llrs, int list_size)
{
    require(llrs.size() == code.length(), "give the LLRs of one frame");
    scl_list list = make_list(code, list_size);
    std::vector<float> natural(code.length());
    to_natural_order(code, llrs.data(), natural.data());
    const int paths = list.decode(natural.data(), list_size);

    array<uint8_t> codewords({ paths, code.length() });
    array<float> metrics(paths);
    array<bool> passed(paths);
    auto word = scl_list::zeros(code.length());
    for (int path = 0; path < paths; path++) {
        list.codeword(path, word);
        scl_list::gather(word, code.columns().data(), code.length(),
                         codewords.mutable_data(path));
        metrics.mutable_at(path) = list.metric(path);
        passed.mutable_at(path) = list.passes(path);
    }
    return py::make_tuple(codewords, metrics, passed);
}

} // namespace

void bind_scl(py::module_& module)
{
    module.def(
        "scl_pick", &pick,
        "(frames, m) LLRs in; the (frames, JK) bits of the best path that passes the "
        "CRC, or else of the best path, and whether it passed.");
    module.def(
        "scl_list", &whole_list,
        "(m,) LLRs in; each path's codeword, its metric and whether it passes the CRC.");
}
