// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/paffma/link_block.h>
#include <gnuradio/paffma/port_layout.h>

#include <map>
#include <string>

namespace gr::paffma {

//! Each list holds one value for all inputs, or one for each.
struct gmac_options {
    uint64_t seed = 0;
    user_list users;
    std::vector<gr_complex> gains{ 1 };
    std::vector<double> phases{ 0 };            //!< radians
    std::vector<double> delays{ 0 };            //!< samples, of either sign
    std::vector<double> frequency_offsets{ 0 }; //!< cycles per sample
    std::vector<double> drifts{ 0 };            //!< rms radians of random walk in a frame
    std::string fading = "none";                //!< or "rayleigh" or "rician"
    double k_factor = 4;                        //!< Rician: direct over scattered power
    bool tag_true_gains = false;
    std::optional<int> frame_length; //!< samples in a frame or burst; m by default
    double symbol_energy = 1;        //!< of the samples that one unit symbol becomes
    port_layout ports = port_layout::each; //!< with `sum`, all users share one path
    //! By the names in docs/channel.md, as in { { "dc", { 20 } } }.
    std::map<std::string, std::vector<double>> impairments = {};
    double activity = 1; //!< the probability that an input is let through in a frame
};

/*!
 * \brief The Gaussian multiple-access channel: a stream for each user in, their sum out.
 *
 * It passes any number of samples, and the tags of its first input. Every frame_length
 * samples it draws new fading, takes up changed settings and adds an `n0` tag.
 */
class gmac : virtual public link_block
{
public:
    using sptr = std::shared_ptr<gmac>;

    //! \p ebn0_db holds for a user of gain one.
    static sptr
    make(std::shared_ptr<code> code, double ebn0_db, const gmac_options& options = {});

    virtual double ebn0_db() const = 0;
    virtual void set_ebn0_db(double ebn0_db) = 0;
    virtual void set_gains(const std::vector<gr_complex>& gains) = 0;
    virtual void set_phases(const std::vector<double>& phases) = 0;
    virtual void set_frequency_offsets(const std::vector<double>& offsets) = 0;
    virtual void set_drifts(const std::vector<double>& drifts) = 0;
};

} // namespace gr::paffma
