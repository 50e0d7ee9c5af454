// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

namespace gr::paffma {

class code;
struct light_words;

//! All that a transmitter and a receiver must agree on.
struct code_spec {
    int users = 0;  //!< J
    int bits = 0;   //!< K, per user and frame
    int length = 0; //!< m symbols, a power of two
    double pas = 1; //!< power of a user's own symbol over that of a shared one

    //! Rows of the Kronecker matrix, ascending: M element pairs, then the CRC bits.
    std::vector<int> index_set;
    int crc = 0;
    //! Without its leading term, highest power in the highest bit.
    uint32_t crc_polynomial = 0;

    //! Instead of an index set and a CRC: Q itself, M rows of R bits, one per byte.
    std::vector<std::vector<uint8_t>> parity_rows;

    int bits_per_symbol = 1; //!< 1 for BPSK, 2 for QPSK

    //! For a slotted code: the polar code in each user's slot, a BPSK code of one user
    //! with K element pairs. Q is then parity_rows: JK rows of any length, even none.
    std::shared_ptr<const code> slot_code = {};
    //! The columns of slot_code that are not sent: shortened or punctured. Ascending.
    std::vector<int> slot_omitted = {};
};

//! A run of code bits, or of symbols, in a frame.
struct section {
    int first = 0;
    int size = 0;
    int end() const { return first + size; }
};

/*!
 * \brief A systematic element-pair (EP) code, and its powers.
 *
 * A frame of m symbols carries m code bits with BPSK, and 2m with QPSK, where bit 2i is
 * the real part of symbol i and bit 2i + 1 its imaginary part. In transmit order:
 *
 *     | slot 0 | slot 1 | ... | slot J - 1 | silence | R shared parities |
 *
 * A user sends in its own slot, and in the shared section, where all users add up. Each
 * of these starts on a whole symbol, so with QPSK an odd slot ends in half a silent one.
 *
 * A slot of n code bits opens with the user's K payload bits. In the paper's code, with
 * generator [I | Q], that is all: n = K. In a slotted code, n - K parities of the user's
 * own follow. Either way the shared parities are the sum of the rows of Q that the
 * payload picks. For a polar Q they are the CRC bits, then the positions outside the
 * index set.
 *
 * Immutable, so any number of threads can share one.
 */
class code
{
public:
    using sptr = std::shared_ptr<code>;

    static constexpr int max_length = 16384; //!< of a frame, in code bits
    static constexpr int max_crc = 32;

    //! \throws std::invalid_argument if the parts do not fit together.
    explicit code(code_spec spec);

    int users() const { return d_spec.users; }
    int bits() const { return d_spec.bits; }
    int payload_bits() const { return users() * bits(); } //!< JK
    int length() const { return d_spec.length; }          //!< m, in symbols
    int bits_per_symbol() const { return d_spec.bits_per_symbol; }
    int code_bits() const { return length() * bits_per_symbol(); }
    int slot_size() const { return d_slot_size; } //!< n, in code bits
    int parities() const { return d_parities; }   //!< R, the shared code bits
    //! M, the rows of Q. It is not a position: see shared_bits() and shared_symbols().
    int eps() const { return d_eps; }

    //! Where a user is alone, and where all users add up.
    section slot_bits(int user) const
    {
        return { slot_symbols(user).first * bits_per_symbol(), slot_size() };
    }
    section slot_symbols(int user) const
    {
        return { user * d_slot_symbols, d_slot_symbols };
    }
    section shared_bits() const { return { code_bits() - parities(), parities() }; }
    section shared_symbols() const
    {
        const int size = parities() / bits_per_symbol();
        return { length() - size, size };
    }

    //! The powers of a symbol in a slot and of a shared one. A user's energy is m.
    double mu_inf() const { return pas() * mu_red(); }
    double mu_red() const { return code_bits() / (slot_size() * pas() + parities()); }
    double pas() const { return d_spec.pas; }
    //! The size of one code bit on its axis: sqrt(mu / bits_per_symbol).
    float slot_amplitude() const { return d_slot_amplitude; }
    float shared_amplitude() const { return d_shared_amplitude; }

    //! The N0 at which a user of gain one has this Eb/N0, with Eb = m / K.
    double n0(double ebn0_db) const;

    //! 64-bit words in a packed row of Q. Zero if nothing is shared.
    int words() const { return (parities() + 63) / 64; }
    //! Row \p ep of Q, where ep = jK + k for bit k of user j. Unused element pairs
    //! follow. Parity r is bit r % 64 of word r / 64; spare bits are zero.
    const uint64_t* row(int ep) const { return d_rows.data() + size_t(ep) * words(); }

    //! False when Q was given row by row: then there is no tree for SCL to walk.
    bool is_polar() const { return !d_spec.index_set.empty(); }
    //! Entry ep is the Kronecker matrix's column of element pair ep. The CRC's follow.
    const std::vector<int>& index_set() const { return d_spec.index_set; }
    //! For each code bit in transmit order, its column of the Kronecker matrix.
    const std::vector<int>& columns() const { return d_columns; }
    int crc() const { return d_spec.crc; }
    uint32_t crc_polynomial() const { return d_spec.crc_polynomial; }

    //! Whether a slot holds a polar code. The members below it need one.
    bool is_slotted() const { return bool(d_spec.slot_code); }
    //! That code at its full length N, the same for all users, for a list decoder.
    const code& slot_code() const { return *d_spec.slot_code; }
    //! For each of a slot's n code bits, its column among the N.
    const std::vector<int>& slot_columns() const { return d_slot_columns; }
    //! The unsent columns that are zero in every codeword. Other unsent ones are unknown.
    const std::vector<int>& shortened_columns() const { return d_shortened; }
    //! The slot of a payload with only bit \p k set, packed into slot_words() words.
    const uint64_t* slot_row(int k) const
    {
        return d_slot_rows.data() + size_t(k) * slot_words();
    }
    int slot_words() const { return (slot_size() + 63) / 64; }

    //! For the decoders: each user's lightest codewords, searched for on the first call.
    //! A slotted code has none to list, since its slot's own code keeps them away.
    const light_words* lightest() const;

private:
    struct cache;

    void derive_rows();
    void pack_rows();
    void derive_slot();

    code_spec d_spec;
    int d_eps = 0, d_parities = 0, d_slot_size = 0, d_slot_symbols = 0;
    float d_slot_amplitude = 0, d_shared_amplitude = 0;
    std::vector<int> d_columns, d_slot_columns, d_shortened;
    std::vector<uint64_t> d_rows, d_slot_rows;
    std::shared_ptr<cache> d_cache;
};

} // namespace gr::paffma
