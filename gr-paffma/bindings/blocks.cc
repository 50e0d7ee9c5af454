// SPDX-License-Identifier: GPL-3.0-or-later
// The blocks. link/ gives them keyword arguments, checks and docstrings.

#include "kernels/code.h"

#include <gnuradio/paffma/error_counter.h>
#include <gnuradio/paffma/gmac.h>
#include <gnuradio/paffma/receive.h>
#include <gnuradio/paffma/sources.h>
#include <gnuradio/paffma/transmit.h>

#include <pybind11/complex.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

namespace py = pybind11;
using namespace pybind11::literals;
using namespace gr::paffma;

namespace {

template <typename Block, typename... Bases>
using block_class =
    py::class_<Block, Bases..., gr::block, gr::basic_block, std::shared_ptr<Block>>;

template <typename Block, typename Base = link_block>
auto bind(py::module_& module, const char* name)
{
    return block_class<Block, Base>(module, name).def(py::init(&Block::make));
}

void bind_gmac(py::module_& module)
{
    using reals = std::vector<double>;
    py::class_<gmac_options>(module, "GmacOptions")
        .def(py::init<uint64_t, user_list, std::vector<gr_complex>, reals, reals, reals,
                      reals, std::string, double, bool, std::optional<int>, double>());
    bind<gmac>(module, "gmac")
        .def("ebn0_db", &gmac::ebn0_db)
        .def("set_ebn0_db", &gmac::set_ebn0_db, "ebn0_db"_a)
        .def("set_gains", &gmac::set_gains)
        .def("set_phases", &gmac::set_phases)
        .def("set_frequency_offsets", &gmac::set_frequency_offsets)
        .def("set_drifts", &gmac::set_drifts);
}

void bind_receive(py::module_& module)
{
    py::class_<mud_settings>(module, "MudSettings")
        .def(py::init<int, std::optional<double>, gain_list, int, bool>());
    block_class<receive_block, link_block>(module, "receive_block")
        .def("set_n0", &receive_block::set_n0, "n0"_a,
             "N0 for frames that no tag covers.")
        .def("set_gains", &receive_block::set_gains, "gains"_a, "Likewise, the gains.");
    bind<c2f_llr, receive_block>(module, "c2f_llr_block");
    bind<scl_mud, receive_block>(module, "scl_mud")
        .def("misaligned_frames", &scl_mud::misaligned_frames,
             "Frames whose users did not share one gain.");
    bind<bmd_mud, receive_block>(module, "bmd_mud");
    bind<joint_mud, receive_block>(module, "joint_mud");
}

py::dict counts_of(const error_counter& counter)
{
    const error_counts counts = counter.counts();
    py::list users;
    for (const user_counts& user : counts.users)
        users.append(py::dict("user"_a = user.user, "frames"_a = user.frames,
                              "absent"_a = user.absent, "bit_errors"_a = user.bit_errors,
                              "frame_errors"_a = user.frame_errors));
    return py::dict("frames"_a = counts.frames, "frame_errors"_a = counts.frame_errors,
                    "frames_skipped"_a = counts.frames_skipped, "bits"_a = counts.bits,
                    "bit_errors"_a = counts.bit_errors, "users"_a = users);
}

} // namespace

void bind_blocks(py::module_& module)
{
    block_class<link_block>(module, "link_block")
        .def("malformed", &link_block::malformed, "Malformed tags and PDUs dropped.")
        .def("partial_frames", &link_block::partial_frames, "Incomplete frames dropped.");
    bind<payload_source>(module, "payload_source");
    bind<pdu_source>(module, "pdu_source");
    bind<ep_encoder>(module, "ep_encoder");
    bind<f2c_mapper>(module, "f2c_mapper");
    bind<power_adjuster>(module, "power_adjust");
    bind<modulator>(module, "modulator");
    bind_gmac(module);
    bind_receive(module);
    bind<error_counter>(module, "error_counter")
        .def("counts", &counts_of, "The counts so far, in total and under `users`.")
        .def("reset", &error_counter::reset, "Starts the counts again from zero.");
}
