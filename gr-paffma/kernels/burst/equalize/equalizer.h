// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels/burst/equalize/response.h"
#include "kernels/burst/frontend/window.h"

#include <optional>

namespace gr::paffma {

/*!
 * \brief Separates the users of a burst whose pulses overlap, by skew or multipath.
 *
 * It holds the matched filter's output at every half symbol. A user's filters undo its
 * own response, but near the ends of its slot its neighbours come through. So each user's
 * symbols are decided softly, and what they and the pilots predict is subtracted. Each
 * slot is then equalized again, with only its own symbols put back.
 *
 * What remains undecided of a neighbour counts as noise, symbol by symbol. The remainder
 * that is left in the end is the shared section free of the slots, measures the noise
 * under the pilots, and shows by its correlation with a user's symbols what that user's
 * response lacks. Positions are the burst format's.
 */
class burst_equalizer
{
public:
    //! A user's signal is its response to its symbols, each times its gain.
    struct user {
        float power = 0; //!< of its gain in the slot; zero if it is absent
        //! For each symbol. The slot's go on for user_response::reach to each side.
        split::signal pilot_gains, slot_gains;
        const user_response* response = nullptr;
    };

    explicit burst_equalizer(burst_format::sptr format);

    //! Takes in the burst whose preamble starts at \p time.
    void load(const burst_window& window, double time, double clock_offset);
    //! The linear equalizer's output for \p count symbols from \p position on.
    void
    equalize(const user_response& response, int position, int count, split::view out);

    //! For the caller to fill in, ahead of separate().
    user& path(int index) { return d_users[index]; }

    /*!
     * \brief Equalizes the slots and subtracts them.
     *
     * \p symbols are the slots, equalized and divided by their gains, and are improved.
     * \p noise is the power of interference and noise at each symbol of the slots and of
     * the shared section. It gains what the equalizer and the neighbours add.
     */
    void separate(split::view symbols, float* noise);

    // After that:
    split::view remainder(int position) const { return d_remainder[0] + position; }

    //! More than twice the noise is left around the user's pilots.
    bool pilots_misfit(int index, double n0) const;
    //! What the user's response lacks, unless interference hides that.
    std::optional<user_response::lack> lack_of(int index, double n0);

private:
    using equalizer = user_response::equalizer;

    //! A user's pilots, or its slot as decided.
    struct run {
        split::view symbols, gains;
        int position, count;
    };

    run pilots_of(int index) const;
    run slot_of(int index) const;
    int slot() const { return d_format->code().slot_symbols(0).size; }
    void filter(const user_response::halves& input,
                int position,
                const user_response& response,
                const equalizer& equalizer,
                int count,
                split::view out);
    split::view as_received(const run& symbols, float scale);
    void add(const user_response& response, const run& symbols, float scale);
    //! Adds to d_lack, and returns the symbols' energy.
    double correlate(const run& symbols, float scale);
    double energy_left(int position, int count) const;
    std::optional<user_response::lack> gross_lack(int index, double energy, double n0);
    void decide(int index, split::view symbols, const float* noise);
    void iterate(int index, split::view symbols, float* noise);
    void count_noise(int index, const equalizer& equalizer, float* noise);
    void add_crosstalk(const user& from,
                       const float* undecided,
                       int offset,
                       int count,
                       const user_response& to,
                       const equalizer& equalizer,
                       float* noise);

    burst_format::sptr d_format;
    std::vector<user> d_users;
    split::signal d_pilots;
    user_response::halves d_remainder, d_lack;
    split::signal d_decided, d_gathered, d_sent, d_crosstalk, d_prior, d_left;
    equalizer d_iterated;
    std::vector<float> d_undecided; // each symbol's variance, as sent
    std::vector<float> d_outside;   // the noise before equalizing
};

} // namespace gr::paffma
