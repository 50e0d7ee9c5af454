// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/burst/estimate/slot_orientation.h"

#include "kernels/code/encoder.h"

#include <algorithm>

namespace gr::paffma {

namespace {

constexpr int positions = 4;
// SC does not find a wrong position's best word, so a difference in cost overstates the
// evidence by about this factor.
constexpr double overstated = 3;
// The costs of two wrong positions scatter by a fifth. So one is right if it is less than
// half the other, and so many nats less.
constexpr double scatter = 0.2, sure_ratio = 0.5, sure_margin = 20;
// Of two wrong payloads one leads by the first once in 400 bursts, and by the second once
// in 10^7.
constexpr double chance_lead = 6, sure_lead = 16;
// The power found must be within this factor of the user's. At a lead that counts, noise
// moves it by less.
constexpr double likely_power = 2.5;
// Each round cancels the other users by about 7 dB more, down to their ISI.
constexpr int most_rounds = 4;

} // namespace

slot_orientation::slot_orientation(code::sptr code)
    : d_code(code),
      d_decoder(code),
      d_llrs(code->slot_symbols(code->users()).first + parallel_sc::lanes),
      d_symbols(code->shared_symbols().size),
      d_real(d_llrs.size()),
      d_leads(code->users()),
      d_row(code->words()),
      d_bits(positions * code->payload_bits()),
      d_costs(positions * code->users()),
      d_left(d_symbols.size()),
      d_parities(2 * code->users() * d_symbols.size()),
      d_subtracted(code->users()),
      d_verdicts(code->users())
{
}

//! Decides all payloads in one position, and turns the LLRs on to the next.
void slot_orientation::decide(int position)
{
    const bool qpsk = d_code->bits_per_symbol() == 2;
    const int stride = d_code->slot_bits(1).first;
    uint8_t* payloads = &d_bits[position * d_code->payload_bits()];
    for (size_t k = 0; k < d_llrs.size() && !qpsk; k++)
        d_real[k] = d_llrs[k].real();
    const float* llrs =
        qpsk ? reinterpret_cast<const float*>(d_llrs.data()) : d_real.data();
    if (qpsk || position % 2 == 0)
        d_decoder.decode(llrs, stride, payloads, &d_costs[position * d_code->users()],
                         d_leads.data());
    for (cfloat& llr : d_llrs)
        llr = { llr.imag(), -llr.real() };
}

void slot_orientation::find_axis(int user)
{
    verdict& found = d_verdicts[user] = {};
    const auto cost = [&](int position) -> double {
        const int users = d_code->users();
        return std::min(d_costs[position * users + user],
                        d_costs[(position + 2) * users + user]);
    };
    if (d_code->bits_per_symbol() == 1) {
        found.ambiguity = 2;
    } else {
        const double low = std::min(cost(0), cost(1)), high = std::max(cost(0), cost(1));
        found.quarters = cost(1) < cost(0);
        found.axis = std::max((1 - scatter) * high - low, 0.0) / overstated;
        found.ambiguity = low < sure_ratio * high && high - low > sure_margin ? 2 : 4;
    }
}

split::view slot_orientation::parities(int user, int position) const
{
    return d_parities + (2 * user + position / 2) * d_symbols.size();
}

//! Puts the user's guess back into the shared section, and takes out a better one.
//! Returns whether its sign is sure.
bool slot_orientation::find_sign(int user, double amplitude)
{
    verdict& found = d_verdicts[user];
    const int count = d_symbols.size();
    split::add(parities(user, found.quarters), d_subtracted[user], count, d_left);
    const double power = split::dot(d_left, d_left, count).real() + 1e-30;
    double best = 0, second = 0;
    for (int position = found.quarters % 2; position < positions; position += 2) {
        const cfloat sum = split::dot(d_left, parities(user, position), count);
        const double explained =
            std::norm(sum) / (count * d_code->bits_per_symbol() * power);
        const double score = -(count - 1) * std::log(std::max(1 - explained, 1e-6));
        second = std::max(second, std::min(score, best));
        if (score > best) {
            best = score;
            found.quarters = position;
            d_subtracted[user] = sum / float(count * d_code->bits_per_symbol());
        }
    }
    split::add(parities(user, found.quarters), -d_subtracted[user], count, d_left);
    const double ratio = std::norm(d_subtracted[user]) /
                         std::pow(amplitude * d_code->shared_amplitude(), 2);
    const double lead =
        ratio < likely_power && ratio > 1 / likely_power ? best - second : 0;
    found.sign = std::max(lead - chance_lead, 0.0);
    if (lead > sure_lead)
        found.ambiguity = 1;
    return found.ambiguity == 1;
}

const std::vector<slot_orientation::verdict>&
slot_orientation::run(const std::vector<double>& amplitudes)
{
    const int users = d_code->users(), count = d_symbols.size();
    for (int position = 0; position < positions; position++)
        decide(position);
    for (int j = 0; j < users; j++) {
        find_axis(j);
        d_subtracted[j] = 0;
        for (int position = d_verdicts[j].quarters;
             position < positions && amplitudes[j] > 0 && count; position += 2) {
            encode_parity(*d_code, j, &d_bits[(position * users + j) * d_code->bits()],
                          d_row.data());
            std::fill(d_symbols.begin(), d_symbols.end(), 0);
            add_code_bits(*d_code, d_row.data(), d_code->parities(), 1, d_symbols.data());
            const split::view out = parities(j, position);
            split::deinterleave(d_symbols.data(), 1, count, &out);
        }
    }
    for (int round = 0, unsure = count > 1; round < most_rounds && unsure; round++) {
        unsure = 0;
        for (int j = 0; j < users; j++)
            unsure += amplitudes[j] > 0 && !find_sign(j, amplitudes[j]);
    }
    return d_verdicts;
}

} // namespace gr::paffma
