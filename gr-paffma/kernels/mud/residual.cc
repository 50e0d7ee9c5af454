// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/residual.h"

#include "kernels/base/frame_loops.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// Written out, since the operator's care for infinities takes a call.
cfloat times_conj(cfloat a, cfloat b)
{
    return { a.real() * b.real() + a.imag() * b.imag(),
             a.imag() * b.real() - a.real() * b.imag() };
}

float square(float x) { return x * x; }

cfloat gain_of(const received& frame, int user)
{
    return frame.gains ? frame.gains[user] : 1;
}

} // namespace

residual_meter::residual_meter(code::sptr code)
    : d_code(code),
      d_packed(std::max(code->words(), code->slot_words())),
      d_sliced(code->bits()),
      d_slot(code->slot_symbols(0).size),
      d_unfiltered(code->shared_symbols().size),
      d_shared(d_unfiltered.size())
{
    d_result.users.resize(code->users());
}

const frame_residual* residual_meter::measure(const received& frame, const uint8_t* bits)
{
    const code& code = *d_code;
    for (int j = 0; j < code.users(); j++) {
        user_residual& user = d_result.users[j] = {};
        const cfloat gain = gain_of(frame, j);
        if (std::norm(gain) == 0)
            continue;
        std::fill(d_slot.begin(), d_slot.end(), 0);
        encode_slot(code, bits + j * code.bits(), d_packed.data());
        add_code_bits(code, d_packed.data(), code.slot_size(),
                      std::abs(gain) * code.slot_amplitude(), d_slot.data());
        user = measure_slot(frame.symbols + code.slot_symbols(j).first,
                            gain / std::abs(gain));
    }
    measure_shared(frame, bits);
    if (d_result.shared_error > 2 * frame.n0)
        for (int j = 0; j < code.users(); j++)
            seek_parity(frame, j, bits + j * code.bits());

    float all = d_result.shared_power + d_result.shared_error;
    for (const user_residual& user : d_result.users)
        all += user.error + user.phase_error + user.gain_error + user.isi + user.colour +
               user.parity_sought + user.parity_found;
    return std::isfinite(all) ? &d_result : nullptr;
}

// The symbols are turned back by the user's `phase`, which puts d_slot on the axes.
user_residual residual_meter::measure_slot(const cfloat* symbols, cfloat phase) const
{
    float power = 0, error = 0, sliced = 0, across = 0, last_error = 0;
    double products = 0;
    cfloat along = 0, early = 0, late = 0, lagged = 0, twice = 0, fourfold = 0,
           last_e = 0, last_s = 0;
    for (const cfloat s : d_slot) {
        const cfloat y = times_conj(*symbols++, phase), e = y - s;
        power += std::norm(s);
        error += std::norm(e);
        sliced += square(std::abs(y.real()) - std::abs(s.real())) +
                  square(std::abs(y.imag()) - std::abs(s.imag()));
        const cfloat doubled = times_conj(y, std::conj(y)) / (std::norm(y) + 1e-30f);
        twice += doubled;
        fourfold += times_conj(doubled, std::conj(doubled));
        along += times_conj(e, s);
        across += square(times_conj(e, s).imag()) / std::norm(s);
        late += times_conj(e, last_s);
        early += times_conj(last_e, s);
        lagged += times_conj(e, last_e);
        products += double(std::norm(e)) * last_error;
        last_e = e, last_s = s, last_error = std::norm(e);
    }
    const auto squared = [](cfloat z) { return std::norm(std::complex<double>(z)); };
    const float n = d_slot.size();
    return { power / n,
             error / n,
             sliced / n,
             across / n,
             float(squared(along) / power / n),
             float((squared(early) + squared(late)) / power / n),
             float(products > 0 ? squared(lagged) / products : 1),
             std::norm(twice) / n,
             std::norm(fourfold) / n };
}

void residual_meter::measure_shared(const received& frame, const uint8_t* bits)
{
    const code& code = *d_code;
    if (d_shared.empty())
        return;
    std::fill(d_shared.begin(), d_shared.end(), 0);
    for (int j = 0; j < code.users(); j++)
        if (std::norm(gain_of(frame, j)) > 0)
            add_parity(frame, j, bits + j * code.bits());

    const float count = d_shared.size();
    const float power = total_power(d_shared.data(), d_shared.size()) / count;
    const cfloat* y = frame.symbols + code.shared_symbols().first;
    float error = 0, found = 0, peak_power = 0, peak_found = 0;
    for (const cfloat s : d_shared) {
        const float along = times_conj(*y, s).real(), peak = std::norm(s) > 2 * power;
        error += std::norm(*y++ - s);
        found += along;
        peak_power += peak * std::norm(s);
        peak_found += peak * along;
    }
    d_result.shared_power = power;
    d_result.shared_error = error / count;
    d_result.shared_found = found / count;
    d_result.peak_power = peak_power / count;
    d_result.peak_found = peak_found / count;
}

void residual_meter::seek_parity(const received& frame, int user, const uint8_t* bits)
{
    const code& code = *d_code;
    const int count = d_shared.size();
    const cfloat* y = frame.symbols + code.shared_symbols().first;
    const float received_power = total_power(y, count) / count;
    cfloat phase = gain_of(frame, user);
    if (std::norm(phase) == 0 || received_power == 0)
        return;
    user_residual& result = d_result.users[user];
    const int phases = code.is_slotted() ? 1 : 2 * code.bits_per_symbol();
    for (int turn = 0; turn < phases; turn++) {
        if (!code.is_slotted()) {
            slice(frame.symbols + code.slot_symbols(user).first, phase);
            phase *= phases == 2 ? cfloat(-1) : cfloat(0, 1);
        }
        std::fill(d_shared.begin(), d_shared.end(), 0);
        add_parity(frame, user, code.is_slotted() ? bits : d_sliced.data());
        const float energy = total_power(d_shared.data(), count);
        if (energy == 0)
            return;
        cfloat along = 0;
        for (int r = 0; r < count; r++)
            along += times_conj(y[r], d_shared[r]);
        result.parity_sought += energy / received_power / phases;
        result.parity_found += std::norm(along) / energy / received_power - 1;
    }
}

void residual_meter::slice(const cfloat* symbols, cfloat phase)
{
    const int per_symbol = d_code->bits_per_symbol();
    for (int k = 0; k < d_code->bits(); k++) {
        const cfloat y = times_conj(symbols[k / per_symbol], phase);
        d_sliced[k] = (k % per_symbol ? y.imag() : y.real()) < 0;
    }
}

void residual_meter::add_parity(const received& frame, int user, const uint8_t* bits)
{
    const code& code = *d_code;
    const parity_taps& taps = frame.taps;
    encode_parity(code, user, bits, d_packed.data());
    if (!taps.values)
        return add_code_bits(code, d_packed.data(), code.parities(),
                             gain_of(frame, user) * code.shared_amplitude(),
                             d_shared.data());
    std::fill(d_unfiltered.begin(), d_unfiltered.end(), 0);
    add_code_bits(code, d_packed.data(), code.parities(), code.shared_amplitude(),
                  d_unfiltered.data());
    for (int t = 0, count = d_shared.size(); t < taps.count; t++) {
        const cfloat mirrored = std::conj(taps.values[user * taps.count + t]);
        const int delay = t - taps.main;
        for (int r = std::max(delay, 0); r < count + std::min(delay, 0); r++)
            d_shared[r] += times_conj(d_unfiltered[r - delay], mirrored);
    }
}

} // namespace gr::paffma
