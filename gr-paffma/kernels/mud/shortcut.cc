// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/shortcut.h"

#include "kernels/mud/c2f.h"

#include <algorithm>

namespace gr::paffma {

namespace {

class behind_shortcut final : public mud
{
public:
    behind_shortcut(decoder_kind kind, code::sptr code, const mud_options& options)
        : d_search(make_search(kind, code, options)), d_shortcut(kind, code, options)
    {
    }

    void decode(const received& frame, decision& result) override
    {
        if (!d_shortcut.decide(frame, result))
            d_search->decode(frame, result);
    }

private:
    const std::unique_ptr<mud> d_search;
    shortcut d_shortcut;
};

} // namespace

shortcut::shortcut(decoder_kind kind, code::sptr code, const mud_options& options)
    : d_kind(kind),
      d_code(code),
      d_options(options),
      d_fit(code),
      d_pass(code->is_slotted() ? make_slot_pass(code, options.list_size)
                                : make_flip_pass(kind, code, options)),
      d_doubts(code->users())
{
}

bool shortcut::decide(const received& frame, decision& result)
{
    if (!applies_to(frame) || !d_pass->worth_trying(frame))
        return false;
    d_fit.load(frame);
    if (d_options.assess)
        std::fill(d_doubts.begin(), d_doubts.end(), 0);
    if (d_fit.spoiled() || !d_pass->decide(d_fit, result.bits.data(), d_doubts.data()))
        return false;
    result.effort = 1;
    result.cut_short = false;
    result.fits = true;
    if (d_options.assess)
        d_fit.assess(result, d_doubts.data());
    return true;
}

bool shortcut::applies_to(const received& frame) const
{
    // LLRs that the caller made are what the caller wants decoded.
    if (!d_options.early_exit || !frame.symbols || frame.llrs)
        return false;
    // SCL cannot decode users that are not aligned, so its shortcut must not either.
    return d_kind != decoder_kind::scl || align(*d_code, frame.gains, frame.taps).aligned;
}

std::unique_ptr<mud>
make_search(decoder_kind kind, code::sptr code, const mud_options& options)
{
    check_decoder(kind, *code, options.list_size);
    const auto make = kind == decoder_kind::joint ? make_joint
                      : kind == decoder_kind::scl ? make_scl
                                                  : make_bmd;
    return make(std::move(code), options);
}

std::unique_ptr<mud>
make_decoder(decoder_kind kind, code::sptr code, const mud_options& options)
{
    return std::make_unique<behind_shortcut>(kind, std::move(code), options);
}

} // namespace gr::paffma
