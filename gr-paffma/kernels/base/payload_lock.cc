// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/payload_lock.h"

#include "kernels/base/random.h"

#include <algorithm>
#include <cmath>

namespace gr::paffma {

namespace {

// Evidence, in bits. A new number is the best of 2^42, and so needs that much more.
constexpr int number_bits = 42;
constexpr double to_confirm = 40, to_renumber = to_confirm + number_bits;

// Half the weight is on random bits, so a garbled user costs a frame one bit at most.
struct error_rate {
    double p, weight;
};
constexpr error_rate error_rates[] = {
    { 0.005, 0.25 }, { 0.1, 0.125 }, { 0.3, 0.125 }, { 0.5, 0.5 }
};

// A frame can be renumbered until this many frames, and this many bits, have followed it.
constexpr size_t open_frames = 64, open_bits = 2048;
// The lock is lost after this many frames, and this many bits, that show no payload.
constexpr uint64_t lost_frames = 8, lost_bits = 512;

// A near scan takes under 0.1 ms and a wide one some 20 ms, so wide ones are rationed.
constexpr uint64_t near_range = 1 << 12, wide_range = 1 << 22;
// A payload under 16 bits takes many probes to rule a number out, so it gets fewer.
constexpr int short_payload = 16;
constexpr uint64_t short_range = 1 << 16;
constexpr uint64_t near_scan_period = 32;
constexpr int frames_per_wide_scan = 1024, most_scan_credit = 4 * frames_per_wide_scan;
constexpr int probe_bits = 192;

uint64_t low_bits(int count)
{
    return count >= 64 ? ~uint64_t(0) : (uint64_t(1) << count) - 1;
}

uint64_t pack(const uint8_t* bits, int count)
{
    uint64_t word = 0;
    int k = 0;
    for (; k + 8 <= count; k += 8) {
        uint64_t bytes = 0;
        for (int i = 0; i < 8; i++)
            bytes |= uint64_t(bits[k + i]) << 8 * i;
        word |= ((bytes & 0x0101010101010101) * 0x0102040810204080 >> 56) << k;
    }
    for (; k < count; k++)
        word |= uint64_t(bits[k] & 1) << k;
    return word;
}

// The state from which random_stream draws \p z: its steps backwards, with the inverses
// of its multipliers modulo 2^64.
uint64_t state_before(uint64_t z)
{
    z = (z ^ z >> 31 ^ z >> 62) * 0x319642b2d24d8ec3;
    z = (z ^ z >> 27 ^ z >> 54) * 0x96de1b173f119089;
    return (z ^ z >> 30 ^ z >> 60) - 0x9e3779b97f4a7c15;
}

uint64_t first_word(uint64_t seed, int user, uint64_t number)
{
    return random_stream(seed, purpose::payload, user, number)();
}

} // namespace

payload_lock::payload_lock(uint64_t seed, std::vector<int> users, int bits)
    : d_seed(seed),
      d_users(std::move(users)),
      d_bits(bits),
      d_words((bits + 63) / 64),
      d_scan_credit(most_scan_credit)
{
    for (int wrong = 0; wrong <= bits; wrong++) {
        double sum = -INFINITY;
        for (const auto [p, weight] : error_rates) {
            const double term = std::log2(weight) + wrong * std::log2(2 * p) +
                                (bits - wrong) * std::log2(2 - 2 * p);
            sum = std::max(sum, term) + std::log2(1 + std::exp2(-std::abs(sum - term)));
        }
        d_evidence_of.push_back(sum);
    }
}

void payload_lock::push(uint64_t tag,
                        const uint8_t* bits,
                        const std::vector<bool>& present)
{
    frame& decided = d_pending.emplace_back();
    decided.tag = tag;
    decided.errors.resize(d_users.size());
    decided.words.resize(d_users.size() * d_words);
    for (size_t u = 0; u < d_users.size(); u++) {
        decided.errors[u] = present[u] ? 0 : absent;
        decided.bits += present[u] ? d_bits : 0;
        for (int k = 0; k < d_bits; k += 64)
            decided.words[u * d_words + k / 64] =
                pack(bits + d_users[u] * d_bits + k, std::min(d_bits - k, 64));
    }
    compare(decided, tag + d_offset);
    d_scan_credit = std::min(d_scan_credit + 1, most_scan_credit);

    d_evidence = std::max(d_evidence + decided.evidence, 0.0);
    if (d_evidence >= to_confirm)
        return confirm();
    if (d_evidence == 0 && decided.bits > 0) {
        d_misses++;
        d_missed_bits += decided.bits;
        d_locked &= !lost();
        const bool doubled = (d_misses & (d_misses - 1)) == 0;
        if (d_missed_bits >= to_renumber && !invert() &&
            (doubled || d_misses % near_scan_period == 0))
            search(d_misses > 1 && d_scan_credit >= frames_per_wide_scan);
    }
    const size_t open = std::max(open_frames, open_bits / (d_bits * d_users.size()));
    d_final = std::max(d_final + open, d_pending.size()) - open;
}

void payload_lock::finish()
{
    if (d_misses > 0 && d_final < d_pending.size())
        search(true);
}

std::optional<payload_lock::frame> payload_lock::pop()
{
    if (d_final == 0)
        return {};
    d_final--;
    frame oldest = std::move(d_pending.front());
    d_pending.pop_front();
    return oldest;
}

void payload_lock::discard()
{
    d_pending.clear();
    d_final = d_slips = 0;
}

bool payload_lock::lost() const
{
    return d_misses >= lost_frames && d_missed_bits >= lost_bits;
}

void payload_lock::compare(frame& decided, uint64_t number) const
{
    decided.number = number;
    decided.evidence = 0;
    for (size_t u = 0; u < d_users.size(); u++) {
        if (decided.errors[u] == absent)
            continue;
        random_stream sent(d_seed, purpose::payload, d_users[u], number);
        int wrong = 0;
        for (int w = 0; w < d_words; w++)
            if (const uint64_t unlike =
                    (sent() ^ decided.words[u * d_words + w]) & low_bits(d_bits - 64 * w))
                wrong += __builtin_popcountll(unlike);
        decided.errors[u] = wrong;
        decided.evidence += d_evidence_of[wrong];
    }
}

void payload_lock::confirm()
{
    d_locked = d_ever_locked = true;
    d_confirmed_number = d_pending.back().number;
    d_final = d_pending.size();
    d_evidence = 0;
    d_misses = d_missed_bits = 0;
}

// Searches near the present number for a slip, and from 0 for a late start or a loop.
void payload_lock::search(bool wide)
{
    const uint64_t now = d_pending.back().number;
    if (scan(now - std::min(now, near_range), 2 * near_range) || scan(0, near_range))
        return;
    if (wide) {
        d_scan_credit = std::max(d_scan_credit - frames_per_wide_scan, 0);
        scan(0, d_bits < short_payload ? short_range : wide_range);
    }
}

// The generator is a bijection, so 64 bits without an error give their frame's number.
bool payload_lock::invert()
{
    const frame& newest = d_pending.back();
    const auto key = [](uint64_t word) { return state_before(state_before(word)); };
    for (size_t u = 0; d_bits >= 64 && u < d_users.size(); u++)
        if (newest.errors[u] != absent &&
            try_number(key(newest.words[u * d_words]) ^
                       key(first_word(d_seed, d_users[u], 0))))
            return true;
    return false;
}

// Tries each of \p count numbers for the newest frame, on a few of the latest payloads.
bool payload_lock::scan(uint64_t first, uint64_t count)
{
    struct probe {
        int user;
        uint64_t age, word;
    };
    std::vector<probe> probes;
    const int width = std::min(d_bits, 64);
    const size_t wanted = probe_bits / width;
    d_scans++; // Each scan begins with another user, since any one may be garbled.
    for (size_t f = d_pending.size(); f-- > d_final && probes.size() < wanted;)
        for (size_t n = 0; n < d_users.size() && probes.size() < wanted; n++)
            if (const size_t u = (n + d_scans) % d_users.size();
                d_pending[f].errors[u] != absent)
                probes.push_back({ d_users[u], d_pending.back().tag - d_pending[f].tag,
                                   d_pending[f].words[u * d_words] });

    // A right bit scores 1 and a wrong one -2: random bits soon fall below the floor.
    constexpr int floor = -8, enough = 32;
    for (uint64_t number = first; number < first + count; number++) {
        int score = 0;
        for (const auto& [user, age, word] : probes) {
            const uint64_t unlike = first_word(d_seed, user, number - age) ^ word;
            score += width - 3 * __builtin_popcountll(unlike & low_bits(width));
            if (score < floor || score >= enough)
                break;
        }
        if (score >= enough && try_number(number))
            return true;
    }
    return false;
}

// Gives the newest frame this number, if the frames since some point prove it right.
bool payload_lock::try_number(uint64_t number)
{
    const int64_t offset = number - d_pending.back().tag;
    if (number >> number_bits || offset == d_offset)
        return false;
    // A stream that is stuck on one frame has failed, and has not slipped.
    if (d_ever_locked && number == d_confirmed_number)
        return false;
    double sum = 0, best = 0;
    size_t since = 0;
    for (size_t f = d_pending.size(); f-- > d_final && sum > best - to_confirm;) {
        frame trial = d_pending[f];
        compare(trial, trial.tag + offset);
        // What the present numbers explain is no evidence for others.
        sum += trial.evidence - std::max(d_pending[f].evidence, 0.0);
        if (sum > best) {
            best = sum;
            since = f;
        }
    }
    if (best < to_renumber)
        return false;
    // Before the first lock, the tags' own numbers were only a guess.
    for (size_t f = d_ever_locked ? since : d_final; f < d_pending.size(); f++)
        if (const uint64_t renumbered = d_pending[f].tag + offset;
            !(renumbered >> number_bits))
            compare(d_pending[f], renumbered);
        else
            d_pending[f].number = 0;
    d_slips += d_ever_locked;
    d_offset = offset;
    confirm();
    return true;
}

} // namespace gr::paffma
