// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "transmitter.h"

#include <uhd/types/device_addr.hpp>

#include <algorithm>
#include <cmath>
#include <sstream>

namespace gr::paffma::virtual_usrp {

/// Device arguments as one board or channel sees them: `key_2` overrides `key` for
/// number 2.
class arguments
{
public:
    arguments(const uhd::device_addr_t& all, size_t index = 0)
        : d_all(all), d_index(index)
    {
    }

    std::string text(const std::string& key, const std::string& otherwise = "") const
    {
        return d_all.get(key + "_" + std::to_string(d_index), d_all.get(key, otherwise));
    }

    double
    number(const std::string& key, double otherwise, double least, double most) const
    {
        const std::string given = text(key);
        return given.empty() ? otherwise : parse(key, given, least, most);
    }

    bool flag(const std::string& key) const { return number(key, 0, 0, 1) != 0; }

    /// Sample numbers, separated by slashes.
    moments times(const std::string& key) const
    {
        moments found;
        std::istringstream list(text(key));
        for (std::string item; std::getline(list, item, '/');)
            found.at.push_back(std::llround(parse(key, item, 0, 1e15)));
        std::sort(found.at.begin(), found.at.end());
        return found;
    }

    /// Those of the shared kernel, by their own names.
    impairments flaws() const
    {
        impairments wanted;
        wanted.samples_per_symbol = 2;
        for (const impairment& one : impairment_table())
            if (!text(one.name).empty())
                wanted.set(one.name, number(one.name, 0, one.least, one.most));
        return wanted;
    }

private:
    static double
    parse(const std::string& key, const std::string& given, double least, double most)
    {
        std::istringstream in(given);
        in.imbue(std::locale::classic());
        double value = 0;
        if (in >> value && in.eof() && value >= least && value <= most)
            return value;
        std::ostringstream message;
        message << "The virtual USRP's " << key << " must be a number from " << least
                << " to " << most << ", not '" << given << "'.";
        throw std::invalid_argument(message.str());
    }

    uhd::device_addr_t d_all;
    size_t d_index;
};

} // namespace gr::paffma::virtual_usrp
