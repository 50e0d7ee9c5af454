// SPDX-License-Identifier: GPL-3.0-or-later
// The code and its transmitter. code/arrays.py checks and shapes their arguments.

#include "bindings/arrays.h"
#include "kernels/base/packed.h"
#include "kernels/code/encoder.h"
#include "kernels/code/light_words.h"
#include "kernels/code/random_frame.h"

namespace py = pybind11;
using namespace gr::paffma;
using py::ssize_t;

namespace {

code::sptr make_code(int users,
                     int bits,
                     int length,
                     double pas,
                     std::vector<int> index_set,
                     int crc,
                     uint32_t polynomial,
                     const std::optional<array<uint8_t>>& rows,
                     int bits_per_symbol,
                     code::sptr slot_code,
                     std::vector<int> slot_omitted)
{
    code_spec spec;
    spec.users = users;
    spec.bits = bits;
    spec.length = length;
    spec.pas = pas;
    spec.index_set = std::move(index_set);
    spec.crc = crc;
    spec.crc_polynomial = polynomial;
    spec.bits_per_symbol = bits_per_symbol;
    spec.slot_code = std::move(slot_code);
    spec.slot_omitted = std::move(slot_omitted);
    if (rows) {
        require(rows->ndim() == 2, "parity_rows must be a matrix");
        for (ssize_t ep = 0; ep < rows->shape(0); ep++)
            spec.parity_rows.emplace_back(rows->data() + ep * rows->shape(1),
                                          rows->data() + (ep + 1) * rows->shape(1));
    }
    return std::make_shared<code>(std::move(spec));
}

array<uint8_t> parity_matrix(const code& code)
{
    array<uint8_t> q({ code.eps(), code.parities() });
    uint8_t* out = q.mutable_data();
    for (int ep = 0; ep < code.eps(); ep++)
        for (int r = 0; r < code.parities(); r++)
            *out++ = bit_at(code.row(ep), r);
    return q;
}

// For each user's 64 lightest codewords: the bits that each flips, and the parity bits.
std::vector<std::pair<int, int>> light_word_weights(const code& code)
{
    std::vector<std::pair<int, int>> weights;
    for (int user = 0; user < code.users(); user++) {
        const light_words light(code, user, 64);
        for (int i = 0; i < light.size(); i++) {
            const auto& flips = light.flips[i];
            weights.emplace_back(flips.size() -
                                     std::count(flips.begin(), flips.end(), code.bits()),
                                 weight_of(&light.rows[i * code.words()], code.words()));
        }
    }
    return weights;
}

array<cfloat> transmit(const code& code, const array<uint8_t>& bits)
{
    const ssize_t frames = rows_of(bits, code.payload_bits());
    const ssize_t users = code.users(), m = code.length();
    array<cfloat> x({ frames, users, m });
    for_each_frame(frames * users, [&](ssize_t i) {
        cfloat* signal = x.mutable_data() + i * m;
        std::fill_n(reinterpret_cast<float*>(signal), 2 * m, 0.0f);
        add_signal(code, i % users, bits.data() + i * code.bits(), 1, signal);
    });
    return x;
}

array<uint8_t> codeword(const code& code, int user, const array<uint8_t>& bits)
{
    const ssize_t frames = rows_of(bits, code.bits());
    require(user >= 0 && user < code.users(), "there is no such user");
    array<uint8_t> words({ frames, ssize_t(code.code_bits()) });
    for_each_frame(frames, [&](ssize_t f) {
        ep_encode(code, user, bits.data(f), words.mutable_data(f));
    });
    return words;
}

using optional_gains = std::optional<array<cfloat>>;

py::tuple random_frames(const code& code,
                        double n0,
                        uint64_t seed,
                        uint64_t first,
                        ssize_t frames,
                        const optional_gains& gains)
{
    require(frames >= 0 && (!gains || rows_of(*gains, code.users()) == frames),
            "gains must be given for each frame");
    const ssize_t m = code.length();
    array<uint8_t> bits({ frames, ssize_t(code.users()), ssize_t(code.bits()) });
    array<cfloat> y({ frames, m });
    for_each_frame(frames, [&](ssize_t f) {
        random_frame(code, n0, seed, first + f, gains ? gains->data(f) : nullptr,
                     bits.mutable_data(f), y.mutable_data(f));
    });
    return py::make_tuple(bits, y);
}

} // namespace

void bind_code(py::module_& module)
{
    py::class_<code, code::sptr>(module, "Code")
        .def(py::init(&make_code))
        .def_property_readonly("users", &code::users, "J, the number of users.")
        .def_property_readonly("bits", &code::bits, "K, bits per user and frame.")
        .def_property_readonly("length", &code::length, "m, symbols per frame.")
        .def_property_readonly("bits_per_symbol", &code::bits_per_symbol,
                               "1 for BPSK, 2 for QPSK.")
        .def_property_readonly("code_bits", &code::code_bits, "Code bits per frame.")
        .def_property_readonly("slot_size", &code::slot_size,
                               "n, the code bits that each user has to itself.")
        .def_property_readonly("parities", &code::parities,
                               "R, the code bits that all users share.")
        .def_property_readonly("eps", &code::eps, "M, the number of element pairs.")
        .def_property_readonly("crc", &code::crc, "The CRC's length in bits.")
        .def_property_readonly("crc_polynomial", &code::crc_polynomial,
                               "Without its leading term.")
        .def_property_readonly("pas", &code::pas, "The power ratio mu_inf / mu_red.")
        .def_property_readonly("mu_inf", &code::mu_inf, "Power of a user's own symbol.")
        .def_property_readonly("mu_red", &code::mu_red, "Power of a shared symbol.")
        .def("n0", &code::n0, py::arg("ebn0_db"), "The N0 that gives this Eb/N0.");
    module.def("parity_matrix", &parity_matrix);
    module.def("light_word_weights", &light_word_weights);

    module.def("codeword", &codeword);
    module.def("transmit", &transmit);
    module.def("random_frames", &random_frames);
}
