// SPDX-License-Identifier: GPL-3.0-or-later
// The plain list decoder, for baselines and tests. LLRs are in transmit order.

#include "bindings/arrays.h"
#include "kernels/mud/scl/crc_aided.h"
#include "kernels/mud/scl/parallel_sc.h"

namespace py = pybind11;
using namespace gr::paffma;
using py::ssize_t;

namespace {

py::tuple pick(const code& code, const array<float>& llrs, int list_size)
{
    const ssize_t frames = rows_of(llrs, code.code_bits());
    crc_aided_decoder decoder(code, list_size);
    array<uint8_t> bits({ frames, ssize_t(code.payload_bits()) });
    array<bool> passed(frames);
    for_each_frame(frames, [&](ssize_t f) {
        passed.mutable_at(f) = decoder.decode(llrs.data(f), bits.mutable_data(f));
    });
    return py::make_tuple(bits, passed);
}

py::tuple whole_list(const code& code, const array<float>& llrs, int list_size)
{
    require(llrs.size() == code.code_bits(), "give the LLRs of one frame");
    scl_list list = make_list(code, list_size);
    std::vector<float> natural(code.code_bits());
    to_natural_order(code, llrs.data(), natural.data());
    const int paths = list.decode(natural.data(), list_size);

    array<uint8_t> codewords({ paths, code.code_bits() });
    array<float> metrics(paths);
    array<bool> passed(paths);
    auto word = scl_list::zeros(code.code_bits());
    for (int path = 0; path < paths; path++) {
        list.codeword(path, word);
        scl_list::gather(word, code.columns().data(), code.code_bits(),
                         codewords.mutable_data(path));
        metrics.mutable_at(path) = list.metric(path);
        passed.mutable_at(path) = list.passes(path);
    }
    return py::make_tuple(codewords, metrics, passed);
}

py::tuple slots_by_sc(code::sptr code, const array<float>& llrs)
{
    require(code->is_slotted() && rows_of(llrs, code->slot_size()) == code->users(),
            "give the LLRs of each user's slot, for a slotted code");
    array<uint8_t> bits({ code->users(), code->bits() });
    array<float> costs(code->users()), leads(code->users());
    parallel_sc(code).decode(llrs.data(), code->slot_size(), bits.mutable_data(),
                             costs.mutable_data(), leads.mutable_data());
    return py::make_tuple(bits, costs, leads);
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
    module.def("slots_by_sc", &slots_by_sc,
               "(J, n) slot LLRs in; each user's payload by SC, its cost and its lead.");
}
