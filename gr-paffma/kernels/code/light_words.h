// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstdint>
#include <vector>

namespace gr::paffma {

class code;

/*!
 * \brief The few payload changes of one user that move its signal least.
 *
 * A polar code has many of them, such as three flips that toggle only five parity bits.
 * The parity section hardly tells them from the truth, so decoders must weigh them one by
 * one, where any other rival's parity row can be taken as random.
 */
struct light_words {
    //! The default code has a user with nearly 800 words of the least distance.
    static constexpr int for_decoders = 1024;
    static constexpr int max_flips = 4;

    //! A word among those that flip one bit.
    struct member {
        std::array<uint16_t, max_flips - 1> others; //!< its other flips, or K
        uint16_t index;
    };

    //! Keeps \p count of all changes of up to four bits, or fewer where K makes that
    //! slow.
    light_words(const code& code, int user, int count = for_decoders);

    int size() const { return flips.size(); }

    //! The bits that each change flips. Unused places hold K.
    std::vector<std::array<uint16_t, max_flips>> flips;
    //! The parity bits that each change toggles, packed.
    std::vector<uint64_t> rows;
    //! For each payload bit, the words that flip it. Only a weak bit's need to be tried.
    std::vector<std::vector<member>> with_bit;
};

} // namespace gr::paffma
