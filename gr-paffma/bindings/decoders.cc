// SPDX-License-Identifier: GPL-3.0-or-later
// The decoders, as array functions and as blocks.

#include "bindings/arrays.h"
#include "bindings/blocks.h"
#include "kernels/base/simd.h"
#include "kernels/mud/bmd/top_l.h"
#include "kernels/mud/c2f.h"
#include "kernels/mud/shortcut.h"

#include <gnuradio/paffma/receive.h>

namespace py = pybind11;
using namespace pybind11::literals;
using namespace gr::paffma;
using py::ssize_t;

namespace {

using optional_gains = std::optional<array<cfloat>>;

// Checks a batch, and gives each of its frames.
struct batch {
    batch(const code& code,
          const array<cfloat>& y,
          const array<float>& n0,
          const optional_gains& gains)
        : frames(rows_of(y, code.length())),
          d_code(code),
          d_y(y.data()),
          d_n0(n0.data()),
          d_gains(gains ? gains->data() : nullptr)
    {
        require(n0.size() == frames &&
                    (!gains || rows_of(*gains, code.users()) == frames),
                "n0 and gains must be given for each frame");
    }

    received operator[](ssize_t f) const
    {
        return { d_y + f * d_code.length(), d_n0[f],
                 d_gains ? d_gains + f * d_code.users() : nullptr };
    }

    const ssize_t frames;

private:
    const code& d_code;
    const cfloat* d_y;
    const float* d_n0;
    const cfloat* d_gains;
};

array<float> llrs_of(code::sptr code, const array<cfloat>& y, const array<float>& n0)
{
    const batch in(*code, y, n0, std::nullopt);
    array<float> llrs({ in.frames, ssize_t(code->length()) });
    float* out = llrs.mutable_data();
    const c2f transform(code);
    for_each_frame(in.frames,
                   [&](ssize_t f) { transform.run(in[f], out + f * code->length()); });
    return llrs;
}

bool aligned(const code& code, const array<cfloat>& gains)
{
    for (ssize_t f = 0, frames = rows_of(gains, code.users()); f < frames; f++)
        if (!align(code, gains.data(f)).aligned)
            return false;
    return true;
}

py::tuple decode(mud& detector,
                 const code& code,
                 const array<cfloat>& y,
                 const array<float>& n0,
                 const optional_gains& gains)
{
    const batch in(code, y, n0, gains);
    const ssize_t users = code.users();
    array<uint8_t> bits({ in.frames, users, ssize_t(code.bits()) });
    array<float> reliability({ in.frames, users });
    array<bool> present({ in.frames, users }), fits(in.frames);
    array<int> effort(in.frames);
    decision result(code);
    for_each_frame(in.frames, [&](ssize_t f) {
        detector.decode(in[f], result);
        std::copy(result.bits.begin(), result.bits.end(), bits.mutable_data(f));
        std::copy_n(result.reliability.begin(), users, reliability.mutable_data(f));
        std::copy_n(result.present.begin(), users, present.mutable_data(f));
        fits.mutable_at(f) = result.fits;
        effort.mutable_at(f) = result.effort;
    });
    return py::make_tuple(bits, reliability, present, fits, effort);
}

std::vector<std::vector<int>> cheapest_subsets(const std::vector<float>& costs, int count)
{
    top_l search(costs.size(), count);
    std::vector<std::vector<int>> subsets;
    for (search.start(costs.data()); search.next();) {
        const auto& found = search[search.size() - 1];
        subsets.push_back(found.parent < 0 ? std::vector<int>() : subsets[found.parent]);
        if (found.parent >= 0)
            subsets.back().push_back(search.position(found));
    }
    return subsets;
}

py::dict counts_of(const mud_block& block)
{
    const mud_counts counts = block.counts();
    return py::dict("frames"_a = counts.frames, "frames_unfit"_a = counts.frames_unfit,
                    "frames_cut_short"_a = counts.frames_cut_short,
                    "frames_misaligned"_a = counts.frames_misaligned);
}

void bind_receive(py::module_& module)
{
    py::class_<mud_settings>(module, "MudSettings")
        .def(py::init<int, std::optional<double>, gain_list, int, bool, bool>());
    block_class<receive_block, link_block>(module, "receive_block")
        .def("set_n0", &receive_block::set_n0, "n0"_a,
             "N0 for frames that no tag covers.")
        .def("set_gains", &receive_block::set_gains, "gains"_a, "Likewise, the gains.");
    bind_block<c2f_llr, receive_block>(module, "c2f_llr_block");
    block_class<mud_block, receive_block>(module, "mud_block")
        .def("counts", &counts_of,
             "Frames decoded so far, and how many did not fit, were cut short by `live`, "
             "or were too misaligned for SCL.");
    module.def("scl_mud_with_c2f", &scl_mud::make_with_c2f);
    bind_block<scl_mud, mud_block>(module, "scl_mud")
        .def("misaligned_frames", &scl_mud::misaligned_frames,
             "Frames whose users did not share one gain.");
    bind_block<bmd_mud, mud_block>(module, "bmd_mud");
    bind_block<joint_mud, mud_block>(module, "joint_mud");
}

} // namespace

void bind_decoders(py::module_& module)
{
    bind_receive(module);
    py::enum_<list_pick>(module, "ListPick")
        .value("distance", list_pick::distance)
        .value("crc", list_pick::crc);
    py::class_<mud_options>(module, "MudOptions")
        .def(py::init<int, bool, bool, list_pick, int>());
    py::class_<mud>(module, "Mud").def("decode", &decode);

    py::enum_<decoder_kind>(module, "DecoderKind")
        .value("joint", decoder_kind::joint)
        .value("scl", decoder_kind::scl)
        .value("bmd", decoder_kind::bmd);
    module.def("make_search", &make_search);
    module.def("max_list_size", &max_list_size);
    module.def("default_list_size", &default_list_size);
    module.def("check_decoder", &check_decoder);
    module.attr("MAX_THREADS") = max_threads;

    module.def("c2f_llr", &llrs_of);
    module.def("aligned", &aligned);
    module.def("top_l", &cheapest_subsets);

    module.def("vector_paths", &vector_paths);
    module.def("vector_path", &vector_path);
    module.def("use_vector_path", &use_vector_path);
}
