// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/channel/gmac.h"
#include "kernels/base/require.h"
#include "lib/frame_block.h"
#include "lib/ports.h"

#include <gnuradio/paffma/gmac.h>

#include <mutex>

namespace gr::paffma {

namespace {

constexpr double max_delay = 65536;
constexpr double max_gain = 1e6;
constexpr size_t vectors_at_once = 512; // few enough to be taken apart within the cache
constexpr int max_frame_length = 1 << 22;

//! One value for each input, from one for all or one for each.
template <typename T>
std::vector<T> spread(const char* name,
                      std::vector<T> values,
                      size_t inputs,
                      std::optional<double> most = {})
{
    if (values.size() != 1 && inputs == 1)
        throw std::invalid_argument(fmt::format(
            "{} has {} values, but this channel has one input. Give one value.", name,
            values.size()));
    if (values.size() != 1 && values.size() != inputs)
        throw std::invalid_argument(fmt::format(
            "{} has {} values. Give one for all, or one for each of {} users.", name,
            values.size(), inputs));
    for (const T& value : values)
        if (most && !(std::abs(value) <= *most))
            throw std::invalid_argument(
                fmt::format("{} must be finite and at most {} in size.", name, *most));
    values.resize(inputs, T(values[0]));
    return values;
}

std::vector<impairments> impairments_of(const gmac_options& options, size_t inputs)
{
    std::vector<impairments> wanted(inputs);
    for (const auto& [name, given] : options.impairments) {
        for (const impairment& known : impairment_table())
            if (name == known.name && !known.of_each_transmitter && given.size() != 1)
                throw std::invalid_argument(
                    fmt::format("{} is the same for all users. Give one value.", name));
        const std::vector<double> values = spread(name.c_str(), given, inputs);
        for (size_t j = 0; j < inputs; j++)
            wanted[j].set(name, values[j]);
    }
    for (const impairments& one : wanted)
        require(!options.tag_true_gains || one.delay_spread == 0,
                "With a delay_spread, a user has no one gain for tag_true_gains to tell. "
                "Send bursts, and let the burst synchronizer measure the channel.");
    return wanted;
}

size_t frame_length(const code& code, const gmac_options& options)
{
    const int length = options.frame_length.value_or(code.length());
    require(length >= 1 && length <= max_frame_length,
            "frame_length must be from 1 to 4194304 samples.");
    return length;
}

gmac_channel channel_of(const code& code, const gmac_options& options, size_t inputs)
{
    require(options.k_factor >= 0, "k_factor is a power ratio, and must be at least 0.");
    require(options.fading == "none" || options.fading == "rayleigh" ||
                options.fading == "rician",
            "fading must be 'none', 'rayleigh' or 'rician'.");
    require(!options.impairments.count("k_factor"),
            "Give the GMAC's K factor in gmac_options::k_factor, not as an impairment.");
    require(options.activity > 0 && options.activity <= 1,
            "activity is a probability, and must be above 0 and at most 1.");
    require(options.activity == 1 || options.ports != port_layout::sum,
            "activity silences users one by one, which their sum does not allow. "
            "Choose the ports 'each' or 'vector'.");
    const double k_factor = options.fading == "rician" ? options.k_factor : 0;
    std::vector<impairments> wanted = impairments_of(options, inputs);
    bool moves = false;
    for (impairments& one : wanted) {
        one.k_factor = k_factor;
        moves |= one.doppler > 0;
    }
    require(!moves || options.fading != "none",
            "doppler sets how fast the fading moves, but fading is 'none'. "
            "Choose 'rayleigh' or 'rician'.");
    // Doppler fading takes the place of block fading.
    const double scattered = moves || options.fading == "none" ? 0 : 1 / (1 + k_factor);
    return gmac_channel(spread("delays", options.delays, inputs, max_delay), wanted,
                        frame_length(code, options), scattered, options.activity,
                        options.seed);
}

class gmac_impl : public gmac, public frame_block
{
public:
    gmac_impl(code::sptr code, std::vector<int> users, double ebn0, const gmac_options& o)
        : gr::block("gmac", user_ports<cfloat>(users.size(), o.ports), ports<cfloat>()),
          frame_block(buffers(o.ports == port_layout::vector ? users.size() : 1)),
          d_code(std::move(code)),
          d_users(std::move(users)),
          d_symbol_energy(o.symbol_energy),
          d_tag_true_gains(o.tag_true_gains),
          d_vectors(o.ports == port_layout::vector),
          d_paths(o.ports == port_layout::sum ? 1 : d_users.size()),
          d_channel(channel_of(*d_code, o, d_paths.size())),
          d_heads(d_paths.size())
    {
        require(o.symbol_energy >= 1e-12 && o.symbol_energy <= 1e12,
                "symbol_energy must be from 1e-12 to 1e12.");
        set_ebn0_db(ebn0);
        set_gains(o.gains);
        set_phases(o.phases);
        set_frequency_offsets(o.frequency_offsets);
        set_drifts(o.drifts);
    }

    double ebn0_db() const override { return d_ebn0_db; }

    void set_ebn0_db(double ebn0_db) override
    {
        require(std::abs(ebn0_db) <= 200, "ebn0_db must be from -200 to 200.");
        d_n0 = std::clamp(d_code->n0(ebn0_db) * d_symbol_energy, 1e-30, 1e30);
        d_ebn0_db = ebn0_db;
    }

    void set_gains(const std::vector<gr_complex>& gains) override
    {
        set(&path::gain, "gains", gains, max_gain);
    }

    void set_phases(const std::vector<double>& phases) override
    {
        set(&path::phase, "phases", phases, 1e9);
    }

    void set_frequency_offsets(const std::vector<double>& offsets) override
    {
        set(&path::frequency, "frequency_offsets, in cycles per sample,", offsets, 0.5);
    }

    void set_drifts(const std::vector<double>& drifts) override
    {
        for (double drift : drifts)
            require(!(drift < 0), "drifts are rms values, and must be at least 0.");
        set(&path::drift, "drifts", drifts, 1e3);
    }

private:
    //! Room for 4096 samples on each input, and for 16 times as many on the one output.
    //! Vectors of very many users get fewer, which keeps their buffer to a few MB.
    static shape buffers(size_t values_per_item)
    {
        shape sizes{};
        sizes.in = 1;
        sizes.out = 16;
        sizes.frames = std::clamp<size_t>((1 << 18) / values_per_item, 256, 4096);
        return sizes;
    }

    template <typename Field, typename T>
    void set(Field field, const char* name, const std::vector<T>& given, double most)
    {
        const std::vector<T> values = spread(name, given, d_paths.size(), most);
        const std::lock_guard lock(d_mutex);
        for (size_t j = 0; j < values.size(); j++)
            d_paths[j].*field = values[j];
    }

    void rewind() override
    {
        d_channel.clear();
        d_waiting_tags.clear();
        d_taken = d_given = 0;
    }

    void advance() override
    {
        while (const size_t count = std::min(
                   { available(), room(), d_vectors ? vectors_at_once : SIZE_MAX })) {
            input_tags(d_tags, 0, count);
            for (gr::tag_t& tag : d_tags) {
                tag.offset += d_taken;
                // Tags from an earlier channel no longer apply.
                if (tag.key != keys::n0 && tag.key != keys::gains)
                    d_waiting_tags.push_back(std::move(tag));
            }
            for (size_t j = 0; j < d_heads.size(); j++)
                d_heads[j] = d_vectors ? unpacked(j, count) : input<cfloat>(j);
            pass(count);
            skip(count);
        }
    }

    //! The next \p count samples of one user, from an input of vectors.
    const cfloat* unpacked(size_t slot, size_t count)
    {
        const size_t users = d_heads.size();
        d_unpacked.resize(users * vectors_at_once);
        cfloat* samples = &d_unpacked[slot * vectors_at_once];
        take_user(input<cfloat>(), users, slot, count, samples);
        return samples;
    }

    void flush() override
    {
        const std::vector<cfloat> silence(d_channel.lookahead());
        std::fill(d_heads.begin(), d_heads.end(), silence.data());
        pass(silence.size());
    }

    //! Sends \p count samples from d_heads through the channel.
    void pass(size_t count)
    {
        while (count > 0) {
            const bool priming = d_taken < d_channel.lookahead();
            size_t step = count;
            if (priming) {
                step = std::min<size_t>(step, d_channel.lookahead() - d_taken);
                d_channel.prime(d_heads, step);
            } else {
                step = give(step);
            }
            for (const cfloat*& head : d_heads)
                head += step;
            d_taken += step;
            count -= step;
        }
    }

    //! Gives out up to \p count samples, as far as the end of a frame.
    size_t give(size_t count)
    {
        const bool starts_frame = d_channel.left_in_frame() == 0;
        const double n0 = d_n0;
        if (starts_frame) {
            const std::lock_guard lock(d_mutex);
            d_channel.begin(d_paths, n0);
        }
        count = std::min(count, d_channel.left_in_frame());
        emit(count);
        d_channel.run(d_heads, count, output<cfloat>());

        for (; !d_waiting_tags.empty() && d_waiting_tags.front().offset < d_given + count;
             d_waiting_tags.pop_front())
            tag_port(0, d_waiting_tags.front(), d_waiting_tags.front().offset - d_given);
        if (starts_frame)
            tag_channel(n0);
        d_given += count;
        return count;
    }

    void tag_channel(double n0)
    {
        tag(keys::n0, pmt::from_double(n0));
        if (!d_tag_true_gains)
            return;
        std::vector<cfloat> gains(d_code->users());
        for (size_t j = 0; j < d_users.size(); j++)
            gains[d_users[j]] = d_channel.gain(d_paths.size() == 1 ? 0 : j);
        tag(keys::gains, pmt::init_c32vector(gains.size(), gains));
    }

    const code::sptr d_code;
    const std::vector<int> d_users;
    const double d_symbol_energy;
    const bool d_tag_true_gains;
    const bool d_vectors;
    std::vector<path> d_paths; // d_mutex guards its values
    gmac_channel d_channel;

    std::atomic<double> d_ebn0_db{ 0 }, d_n0{ 1 };
    std::mutex d_mutex;

    std::vector<const cfloat*> d_heads;
    std::vector<cfloat> d_unpacked;
    std::vector<gr::tag_t> d_tags;
    std::deque<gr::tag_t> d_waiting_tags; // the output lags by the channel's lookahead
    uint64_t d_taken = 0, d_given = 0;
};

} // namespace

gmac::sptr gmac::make(code::sptr code, double ebn0_db, const gmac_options& options)
{
    return gnuradio::make_block_sptr<gmac_impl>(code, chosen_users(*code, options.users),
                                                ebn0_db, options);
}

} // namespace gr::paffma
