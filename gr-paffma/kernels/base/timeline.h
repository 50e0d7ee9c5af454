// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace gr::paffma {

/*!
 * \brief When things happened in a run, in memory that does not grow with its length.
 *
 * Time is the frame number. Events of one kind and user in adjacent frames make one
 * episode, and where there are too many episodes, the two that lie closest are joined.
 * The history sums quantities over bins of frames, and when the bins run out, each pair
 * becomes one. Either way only the resolution in time is lost, and never a count.
 */
class timeline
{
public:
    static constexpr int no_user = -1;
    //! About as many as a plot or a reader can tell apart.
    static constexpr size_t most_episodes = 128, most_bins = 256;

    struct episode {
        uint64_t first, last; //!< frames
        uint64_t count;       //!< of the events in it
    };
    //! By kind and user, in time order.
    using episode_table =
        std::map<std::pair<std::string_view, int>, std::vector<episode>>;

    //! Names the history's quantities: those of the link, and those that each user has.
    timeline(std::vector<std::string> quantities = {},
             std::vector<std::string> user_quantities = {},
             size_t users = 0);

    //! Notes an event in each of \p frames from \p first on. \p kind must be a literal.
    void
    note(std::string_view kind, uint64_t first, int user = no_user, uint64_t frames = 1);
    //! The sums of a frame's bin, to add to: the link's, and then each user's in turn.
    double* bin(uint64_t frame);

    const episode_table& episodes() const { return d_episodes; }
    const std::vector<std::string>& quantities() const { return d_quantities; }
    const std::vector<std::string>& user_quantities() const { return d_user_quantities; }
    size_t sums_per_bin() const { return d_sums_per_bin; }
    //! Bin after bin. The first begins at first_frame().
    const std::vector<double>& sums() const { return d_sums; }
    uint64_t first_frame() const { return d_first_frame; }
    uint64_t frames_per_bin() const { return uint64_t(1) << d_merges; }

private:
    void merge_bins();

    episode_table d_episodes;
    std::vector<std::string> d_quantities, d_user_quantities;
    size_t d_sums_per_bin;
    std::vector<double> d_sums;
    uint64_t d_first_frame = 0;
    int d_merges = 0;
};

} // namespace gr::paffma
