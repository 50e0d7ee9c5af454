// SPDX-License-Identifier: GPL-3.0-or-later
#include "lib/packet_outlet.h"

#include "lib/packet_times.h"
#include "lib/tags.h"

namespace gr::paffma {

packet_outlet::packet_outlet(gr::block& owner, const code& code)
    : outlet(owner, "packets"),
      d_bits(code.bits()),
      d_log(owner.name()),
      d_counts(code.users())
{
    for (int user = 0; user < code.users(); user++)
        d_users.emplace_back(user, code.bits());
}

void packet_outlet::take(uint64_t frame, const uint8_t* bits)
{
    static const pmt::pmt_t lost = pmt::intern("lost");
    const std::lock_guard lock(d_mutex);
    for (size_t user = 0; user < d_users.size(); user++) {
        packet_reader& reader = d_users[user];
        const uint64_t lost_before = reader.lost();
        const std::optional<packet> bytes = reader.read(frame, bits + user * d_bits);
        report_loss(user, lost_before);
        if (bytes)
            measure(user, bytes->size());
        if (!bytes || !connected())
            continue;
        pmt::pmt_t meta = pmt::make_dict();
        meta = pmt::dict_add(meta, lost, pmt::from_uint64(reader.lost()));
        meta = pmt::dict_add(meta, keys::frame, pmt::from_uint64(frame));
        meta = pmt::dict_add(meta, keys::user, pmt::from_long(user));
        publish(pmt::cons(meta, pmt::init_u8vector(bytes->size(), *bytes)));
    }
}

void packet_outlet::end()
{
    const std::lock_guard lock(d_mutex);
    for (size_t user = 0; user < d_users.size(); user++) {
        const uint64_t lost_before = d_users[user].lost();
        d_users[user].end();
        report_loss(user, lost_before);
    }
}

std::vector<packet_counts> packet_outlet::counts() const
{
    const std::lock_guard lock(d_mutex);
    std::vector<packet_counts> counts = d_counts;
    for (size_t user = 0; user < d_users.size(); user++) {
        counts[user].delivered = d_users[user].delivered();
        counts[user].lost = d_users[user].lost();
    }
    return counts;
}

void packet_outlet::measure(size_t user, size_t bytes)
{
    packet_counts& counts = d_counts[user];
    counts.bytes += bytes;
    if (const auto seconds = packet_times::latency(d_users[user].fingerprint())) {
        counts.timed++;
        counts.total_latency += *seconds;
        counts.max_latency = std::max(counts.max_latency, *seconds);
    }
}

// The first few times, and then ever more rarely.
void packet_outlet::report_loss(size_t user, uint64_t lost_before)
{
    const packet_reader& reader = d_users[user];
    if (reader.lost() == lost_before)
        return;
    if (++d_losses <= 4 || (d_losses & (d_losses - 1)) == 0)
        d_log.warn("User {:d} has lost {:d} of {:d} packets so far.", user, reader.lost(),
                   reader.lost() + reader.delivered());
}

} // namespace gr::paffma
