// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "arguments.h"
#include "board_clock.h"
#include "model.h"

#include <uhd/property_tree.hpp>
#include <uhd/types/ranges.hpp>

#include <map>

namespace gr::paffma::virtual_usrp {

/// One motherboard with its frontends, as the branch of a property tree that multi_usrp
/// drives. A `side` is "tx" or "rx", and a `slot` is an index into model::frontends.
class board
{
public:
    board(uhd::property_tree::sptr tree,
          const uhd::device_addr_t& address,
          size_t number,
          const model& kind,
          std::shared_ptr<air> medium);
    board(const board&) = delete; // the tree holds callbacks into it

    /// The slot of each channel, as the subdev specification has them.
    std::vector<size_t> slots(const std::string& side) const;
    std::shared_ptr<frontend> settings(const std::string& side, size_t slot) const;
    /// The sample rate, without the error of a synthesized clock.
    double rate(const std::string& side, size_t slot) const;

    size_t number() const { return d_number; }
    double master_clock() const { return d_master; }
    const std::shared_ptr<board_clock>& clock() const { return d_clock; }
    /// The same in every run, and different for each serial and board.
    size_t identity() const { return d_identity; }

private:
    template <class T>
    uhd::property<T>& add(const uhd::fs_path& where, const T& value)
    {
        return d_tree->create<T>(where).set(value);
    }

    template <class T>
    T get(const uhd::fs_path& where) const
    {
        return d_tree->access<T>(where).get();
    }

    uhd::property<std::string>& add_choice(const uhd::fs_path& root,
                                           const names& options);
    uhd::property<double>&
    add_range(const uhd::fs_path& root, double value, const uhd::meta_range_t& range);

    void add_crystal();
    void add_time();
    void add_sources();
    void add_sensors();
    void add_subdev(const std::string& side);
    void add_frontend(const std::string& side, size_t slot, const daughterboard& analog);
    void add_converter(const std::string& side, size_t slot);

    void pair_sources(const std::string& chosen, const std::string& other);
    double coerce_rate(frontend& channel, double wanted);
    void change(setting& what, double value, model::timing needs);
    void finish_commands();

    const uhd::property_tree::sptr d_tree; ///< this board's branch
    const arguments d_args;
    const size_t d_number, d_identity;
    const model& d_model;
    const std::shared_ptr<air> d_air;
    std::shared_ptr<crystal> d_crystal;
    std::shared_ptr<board_clock> d_clock;
    std::map<std::pair<std::string, size_t>, std::shared_ptr<frontend>> d_frontends;
    double d_master = 0;
    std::atomic<double> d_last_command = 0; ///< in the air's seconds
};

} // namespace gr::paffma::virtual_usrp
