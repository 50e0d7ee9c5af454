// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/c2f.h"
#include "lib/ports.h"
#include "lib/receive_base.h"

namespace gr::paffma {

namespace {

class c2f_llr_impl : public c2f_llr, public receive_base
{
public:
    c2f_llr_impl(const code::sptr& code, std::optional<double> n0, const gain_list& gains)
        : gr::block("c2f_llr", ports<cfloat>(), ports<float>()),
          receive_base(code, code->length(), code->code_bits(), n0, gains),
          d_c2f(code)
    {
    }

private:
    void process(const frame_header& header) override
    {
        d_header = header;
        complete(d_header);
        check_alignment(d_header, "these LLRs are wrong");
        emit(d_header);
        received frame = as_received(d_header);
        frame.symbols = input<cfloat>();
        d_c2f.run(frame, output<float>());
    }

    const c2f d_c2f;
    frame_header d_header;
};

} // namespace

c2f_llr::sptr
c2f_llr::make(code::sptr code, std::optional<double> n0, const gain_list& gains)
{
    return gnuradio::make_block_sptr<c2f_llr_impl>(code, n0, gains);
}

} // namespace gr::paffma
