// SPDX-License-Identifier: GPL-3.0-or-later
// The decoders, as array functions and as blocks.

#include "bindings/arrays.h"
#include "bindings/blocks.h"
#include "kernels/base/frame_loops.h"
#include "kernels/base/simd.h"
#include "kernels/mud/activity.h"
#include "kernels/mud/bmd/top_l.h"
#include "kernels/mud/c2f.h"
#include "kernels/mud/shortcut.h"

#include <gnuradio/paffma/receive.h>

namespace py = pybind11;
using namespace pybind11::literals;
using namespace gr::paffma;
using py::ssize_t;

namespace {

template <typename T>
using optional_array = std::optional<array<T>>;

// Gives each frame of a batch. Symbols are converted a frame at a time, in the cache.
class batch
{
public:
    batch(const code& code, const py::array& y, const array<float>& n0)
        : frames(n0.size()), d_code(code), d_n0(n0.data()), d_symbols(code.length())
    {
        if (!take<float>(y) && !take<double>(y) && !take<std::complex<double>>(y))
            hold<cfloat>(y);
    }

    //! Each has a row for each frame. That of the taps holds J x count values.
    void describe(const optional_array<cfloat>& gains,
                  const optional_array<float>& noise,
                  const optional_array<cfloat>& taps,
                  int main_tap)
    {
        d_first.gains = checked(gains, d_code.users());
        d_first.noise = checked(noise, d_code.length());
        d_first.taps.count =
            taps && taps->ndim() == 2 ? taps->shape(1) / d_code.users() : 0;
        d_first.taps.values = checked(taps, d_code.users() * d_first.taps.count);
        d_first.taps.main = main_tap;
        require(!taps || (main_tap >= 0 && main_tap < d_first.taps.count),
                "the main tap must be one of the taps");
    }

    received operator[](ssize_t f)
    {
        received frame = d_first;
        frame.symbols = d_read(f);
        frame.n0 = d_n0[f];
        if (frame.gains)
            frame.gains += f * d_code.users();
        if (frame.noise)
            frame.noise += f * d_code.length();
        if (frame.taps.values)
            frame.taps.values += f * d_code.users() * frame.taps.count;
        return frame;
    }

    const ssize_t frames;

private:
    template <typename T>
    const T* checked(const optional_array<T>& rows, ssize_t columns) const
    {
        require(!rows || rows_of(*rows, columns) == frames,
                "an array must have a row for each frame");
        return rows ? rows->data() : nullptr;
    }

    template <typename T>
    bool take(const py::array& y)
    {
        const bool matches = py::isinstance<py::array_t<T>>(y);
        if (matches)
            hold<T>(y);
        return matches;
    }

    template <typename T>
    void hold(const py::array& y)
    {
        const array<T> rows(y);
        const int length = d_code.length();
        const T* first = checked<T>(rows, length);
        d_held = rows;
        d_read = [this, first, length](ssize_t f) -> const cfloat* {
            if constexpr (std::is_same_v<T, cfloat>) {
                return first + f * length;
            } else {
                to_complex(first + f * length, length, d_symbols.data());
                return d_symbols.data();
            }
        };
    }

    const code& d_code;
    const float* d_n0;
    received d_first;
    py::object d_held;
    std::function<const cfloat*(ssize_t)> d_read;
    std::vector<cfloat> d_symbols;
};

array<float> llrs_of(code::sptr code, const py::array& y, const array<float>& n0)
{
    batch in(*code, y, n0);
    const c2f transform(code);
    array<float> llrs({ in.frames, ssize_t(code->code_bits()) });
    float* out = llrs.mutable_data();
    for_each_frame(in.frames,
                   [&](ssize_t f) { transform.run(in[f], out + f * code->code_bits()); });
    return llrs;
}

bool aligned(const code& code, const array<cfloat>& gains)
{
    for (ssize_t f = 0, frames = rows_of(gains, code.users()); f < frames; f++)
        if (!align(code, gains.data() + f * code.users()).aligned)
            return false;
    return true;
}

py::tuple decode(mud& detector,
                 const code& code,
                 const py::array& y,
                 const array<float>& n0,
                 const optional_array<cfloat>& gains,
                 const optional_array<float>& noise,
                 const optional_array<cfloat>& taps,
                 int main_tap,
                 int list_cap)
{
    batch in(code, y, n0);
    in.describe(gains, noise, taps, main_tap);
    const ssize_t users = code.users();
    array<uint8_t> bits({ in.frames, users, ssize_t(code.bits()) });
    array<float> reliability({ in.frames, users });
    array<bool> present({ in.frames, users }), fits(in.frames), cut_short(in.frames);
    array<int> effort(in.frames);

    decision result(code);
    const auto append = [](auto*& out, const auto& items) {
        out = std::copy(items.begin(), items.end(), out);
    };
    for_each_frame(in.frames, [&, bits = bits.mutable_data(),
                               reliability = reliability.mutable_data(),
                               present = present.mutable_data(),
                               fits = fits.mutable_data(), effort = effort.mutable_data(),
                               cut_short = cut_short.mutable_data()](ssize_t f) mutable {
        received frame = in[f];
        frame.list_cap = list_cap;
        detector.decode(frame, result);
        append(bits, result.bits);
        append(reliability, result.reliability);
        append(present, result.present);
        fits[f] = result.fits;
        effort[f] = result.effort;
        cut_short[f] = result.cut_short;
    });
    return py::make_tuple(bits, reliability, present, fits, effort, cut_short);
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

py::dict frame_counts_of(const mud_block& block)
{
    const mud_counts counts = block.counts();
    return py::dict("frames"_a = counts.frames, "frames_unfit"_a = counts.frames_unfit,
                    "frames_cut_short"_a = counts.frames_cut_short,
                    "frames_misaligned"_a = counts.frames_misaligned);
}

py::dict packet_counts_of(const mud_block& block)
{
    packet_counts all;
    py::list users;
    for (const packet_counts& user : block.packets()) {
        users.append(py::dict("user"_a = users.size(), "delivered"_a = user.delivered,
                              "lost"_a = user.lost));
        all.delivered += user.delivered;
        all.lost += user.lost;
    }
    return py::dict("delivered"_a = all.delivered, "lost"_a = all.lost,
                    "users"_a = users);
}

py::list packets_of(const mud_block& block)
{
    py::list users;
    for (const packet_counts& user : block.packets())
        users.append(py::dict("user"_a = users.size(), "delivered"_a = user.delivered,
                              "lost"_a = user.lost, "bytes"_a = user.bytes,
                              "timed"_a = user.timed, "max_latency"_a = user.max_latency,
                              "total_latency"_a = user.total_latency));
    return users;
}

py::tuple residual_of(const mud_block& block)
{
    const residual_log log = block.residual();
    const constellation& latest = log.latest();
    py::list users;
    for (const std::vector<cfloat>& symbols : latest.users)
        users.append(array<cfloat>(symbols.size(), symbols.data()));
    const size_t rows = latest.users.size();
    return py::make_tuple(
        log.over_time(), users, array<cfloat>(latest.shared.size(), latest.shared.data()),
        array<cfloat>({ rows, latest.taps.size() / rows }, latest.taps.data()),
        latest.main_tap);
}

void bind_receive(py::module_& module)
{
    py::class_<mud_settings>(module, "MudSettings")
        .def(py::init<int, std::optional<double>, gain_list, int, bool, bool>())
        .def_readwrite("activity", &mud_settings::activity);
    block_class<receive_block, link_block>(module, "receive_block")
        .def("set_n0", &receive_block::set_n0, "n0"_a,
             "N0 for frames that no tag covers.")
        .def("set_gains", &receive_block::set_gains, "gains"_a, "Likewise, the gains.");
    bind_block<c2f_llr, receive_block>(module, "c2f_llr_block");
    block_class<mud_block, receive_block>(module, "mud_block")
        .def("counts", &frame_counts_of,
             "Frames decoded so far, and how many did not fit, were cut short by `live`, "
             "or were too misaligned for SCL.")
        .def("_packets", &packets_of)
        .def("_residual", &residual_of)
        .def("_restart_residual", &mud_block::restart_residual, "first_frame"_a = 0)
        .def("packet_counts", &packet_counts_of,
             "Packets delivered and lost so far, in total and under `users`.");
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
    py::class_<mud>(module, "Mud")
        .def("decode", &decode, "code"_a, "y"_a, "n0"_a, "gains"_a = py::none(),
             "noise"_a = py::none(), "taps"_a = py::none(), "main_tap"_a = 0,
             "list_cap"_a = 0);

    py::enum_<decoder_kind>(module, "DecoderKind")
        .value("joint", decoder_kind::joint)
        .value("scl", decoder_kind::scl)
        .value("bmd", decoder_kind::bmd);
    module.def("make_decoder", &make_decoder);
    module.def("make_search", &make_search);
    module.def("make_activity_detector", [](decoder_kind kind, code::sptr code,
                                            const mud_options& options, double activity) {
        return with_activity_detection(make_decoder(kind, code, options), code, activity);
    });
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
