// SPDX-License-Identifier: GPL-3.0-or-later
// The SCL multiuser detector (section V-A): the users' XOR is itself a polar codeword.
#include "kernels/mud/scl/scl.h"

#include "kernels/base/packed.h"
#include "kernels/base/require.h"
#include "kernels/mud/c2f.h"
#include "kernels/mud/fit.h"
#include "kernels/mud/limits.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::paffma {

namespace {

// An early exit needs a residual within this many deviations of that of noise alone.
constexpr float exit_excess = 3;

class scl final : public mud
{
public:
    scl(code::sptr code, const mud_options& options);

    void decode(const received& frame, decision& result) override;

private:
    void load_llrs(const received& frame);
    void read_payload(int path, uint8_t* bits);
    int pick_by_distance(uint8_t* bits, float& parity_distance);
    float rebuild(int path, const uint8_t* bits, float& parity_distance);
    void assess_by_list(int path, decision& result) const;

    const code::sptr d_code;
    const mud_options d_options;
    const c2f d_c2f;
    fit d_fit;
    scl_list d_list;
    int d_paths = 0;

    std::vector<float> d_sent_order, d_natural_order; // LLRs
    std::vector<int> d_ep_at;                         // by column
    scl_list::word d_payload_mask, d_word, d_rival;
    planes d_residual;
    std::vector<uint64_t> d_row;
};

scl::scl(code::sptr code, const mud_options& options)
    : d_code(code),
      d_options(options),
      d_c2f(code),
      d_fit(code),
      d_list(make_list(*code, options.list_size)),
      d_sent_order(code->code_bits()),
      d_natural_order(code->code_bits()),
      d_ep_at(code->code_bits()),
      d_payload_mask(scl_list::zeros(code->code_bits())),
      d_word(d_payload_mask),
      d_rival(d_payload_mask),
      d_residual(*code),
      d_row(code->words())
{
    for (int ep = 0; ep < code->payload_bits(); ep++) {
        d_ep_at[code->index_set()[ep]] = ep;
        scl_list::flip(d_payload_mask, code->index_set()[ep]);
    }
}

void scl::load_llrs(const received& frame)
{
    if (!frame.llrs)
        d_c2f.run(frame, d_sent_order.data());
    to_natural_order(*d_code, frame.llrs ? frame.llrs : d_sent_order.data(),
                     d_natural_order.data());
}

void scl::read_payload(int path, uint8_t* bits)
{
    d_list.codeword(path, d_word);
    scl_list::gather(d_word, d_code->index_set().data(), d_code->payload_bits(), bits);
}

/*
 * Partial re-encoding: a path's payload differs from `bits`, which d_word and d_fit hold,
 * in a few places. Returns what those add to the information section's distance.
 */
float scl::rebuild(int path, const uint8_t* bits, float& parity_distance)
{
    const code& code = *d_code;
    int user = -1;
    const auto replace_row = [&] {
        if (user >= 0) {
            d_fit.add_row(d_residual, user, d_fit.row(user), 1);
            d_fit.add_row(d_residual, user, d_row.data(), -1);
        }
    };

    float cost = 0;
    d_residual = d_fit.residual();
    d_list.codeword(path, d_rival);
    for (size_t w = 0; w < d_word.size(); w++)
        for (uint32_t rest = (d_word[w] ^ d_rival[w]) & d_payload_mask[w]; rest;
             rest &= rest - 1) {
            const int ep = d_ep_at[32 * w + __builtin_ctz(rest)];
            if (ep >= (user + 1) * code.bits()) {
                replace_row();
                user = ep / code.bits();
                std::copy_n(d_fit.row(user), code.words(), d_row.data());
            }
            xor_into(d_row.data(), code.row(ep), code.words());
            cost += d_fit.llrs(user)[ep - user * code.bits()] * (1 - 2 * bits[ep]);
        }
    replace_row();
    parity_distance = d_fit.energy(d_residual);
    return cost;
}

/*
 * Ranks every path, whether or not its CRC holds: the parity section's LLRs are so weak
 * that a path often has the right payload and a wrong CRC bit.
 */
int scl::pick_by_distance(uint8_t* bits, float& parity_distance)
{
    const int first = d_list.best();
    read_payload(first, bits);
    parity_distance = d_fit.parity_distance(bits);
    int best = first;
    float least = parity_distance;
    for (int path = 0; path < d_paths; path++) {
        float parity = 0;
        const float information = rebuild(path, bits, parity);
        const float distance = information + parity;
        if (distance < least ||
            (distance == least && d_list.passes(path) && !d_list.passes(best))) {
            best = path;
            least = distance;
            parity_distance = parity;
        }
    }
    if (best != first)
        read_payload(best, bits);
    return best;
}

/*
 * With LLRs alone, the pick is weighed against the rest of the list. Paths that fail the
 * CRC stand in for the unlisted ones, of which one in 2^crc passes.
 */
void scl::assess_by_list(int path, decision& result) const
{
    float total = 0;
    for (int other = 0; other < d_paths; other++)
        total += std::ldexp(std::exp(d_list.metric(path) - d_list.metric(other)),
                            d_list.passes(other) ? 0 : -d_code->crc());
    const bool spoiled = std::any_of(d_natural_order.begin(), d_natural_order.end(),
                                     [](float llr) { return std::isnan(llr); });
    const float share = d_list.passes(path) && !spoiled ? 1 / total : 0;
    for (int user = 0; user < d_code->users(); user++)
        result.reliability[user] = result.present[user] ? share : 0;
    result.residual = std::numeric_limits<float>::quiet_NaN();
    result.fits = share > 0.5f;
}

void scl::decode(const received& frame, decision& result)
{
    const bool by_distance = d_options.select == list_pick::distance;
    require(frame.symbols || (frame.llrs && !by_distance),
            "SCL needs the received symbols, unless it is given LLRs and picks by CRC");
    load_llrs(frame);
    const bool loaded =
        frame.symbols && (by_distance || d_options.early_exit || d_options.assess);
    if (loaded)
        d_fit.load(frame);

    uint8_t* bits = result.bits.data();
    const int limit = list_limit(d_options, frame);
    int size = d_options.early_exit ? next_list_size(0, limit) : limit;
    int path = 0;
    float distance = 0;
    bool settled = false;
    for (;; size = next_list_size(size, limit)) {
        d_paths = d_list.decode(d_natural_order.data(), size);
        if (by_distance) {
            path = pick_by_distance(bits, distance);
        } else {
            read_payload(path = d_list.best(), bits);
            distance = loaded ? d_fit.parity_distance(bits) : 0;
        }
        settled = d_options.early_exit && d_list.passes(path) &&
                  ((!by_distance && d_list.is_final(path)) ||
                   (loaded && d_fit.excess(distance) < exit_excess));
        if (settled || size == limit)
            break;
    }
    result.cut_short = !settled && limit < d_options.list_size;
    result.effort = size;

    for (int user = 0; user < d_code->users(); user++) {
        result.present[user] = !frame.gains || frame.gains[user] != cfloat(0);
        if (!result.present[user])
            std::fill_n(bits + user * d_code->bits(), d_code->bits(), 0);
    }
    if (d_options.assess && frame.symbols)
        d_fit.assess(result);
    else if (d_options.assess)
        assess_by_list(path, result);
    else
        result.fits = loaded ? d_fit.fits(distance) : d_list.passes(path);
}

} // namespace

scl_list make_list(const code& code, int max_paths)
{
    require(code.is_polar(), "a list decoder needs a polar code");
    // Each CRC bit is a column of Q.
    std::vector<scl_list::word> checks(code.crc(), scl_list::zeros(code.code_bits()));
    for (int c = 0; c < code.crc(); c++) {
        scl_list::flip(checks[c], code.index_set()[code.eps() + c]);
        for (int ep = 0; ep < code.payload_bits(); ep++)
            if (bit_at(code.row(ep), c))
                scl_list::flip(checks[c], code.index_set()[ep]);
    }
    return scl_list(code.code_bits(), code.index_set(), checks, max_paths);
}

void to_natural_order(const code& code, const float* sent, float* natural)
{
    for (int column : code.columns())
        natural[column] = *sent++;
}

std::unique_ptr<mud> make_scl(code::sptr code, const mud_options& options)
{
    check_decoder(decoder_kind::scl, *code, options.list_size);
    return std::make_unique<scl>(std::move(code), options);
}

} // namespace gr::paffma
