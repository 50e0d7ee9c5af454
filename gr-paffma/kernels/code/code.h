// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

namespace gr::paffma {

struct light_words;

//! All that a transmitter and a receiver must agree on.
struct code_spec {
    int users = 0;  //!< J
    int bits = 0;   //!< K, per user and frame
    int length = 0; //!< m, a power of two
    double pas = 1; //!< power of an information symbol over that of a parity symbol

    //! Rows of the Kronecker matrix, ascending: M element pairs, then the CRC bits.
    std::vector<int> index_set;
    int crc = 0;
    //! Without its leading term, highest power in the highest bit.
    uint32_t crc_polynomial = 0;

    //! Instead of an index set and a CRC: Q itself, M rows of m - M bits, one per byte.
    std::vector<std::vector<uint8_t>> parity_rows;
};

/*!
 * \brief A systematic element-pair (EP) code with generator [I | Q], and its powers.
 *
 * A frame is M information symbols, then R = m - M parity symbols: the CRC bits, then
 * the positions outside the index set. User j owns element pairs jK to jK + K - 1.
 * Immutable, so any number of threads can share one.
 */
class code
{
public:
    using sptr = std::shared_ptr<code>;

    static constexpr int max_length = 16384;
    static constexpr int max_crc = 32;

    //! \throws std::invalid_argument if the parts do not fit together.
    explicit code(code_spec spec);

    int users() const { return d_spec.users; }
    int bits() const { return d_spec.bits; }
    int length() const { return d_spec.length; }
    int eps() const { return d_eps; }                     //!< M
    int parities() const { return length() - d_eps; }     //!< R
    int payload_bits() const { return users() * bits(); } //!< JK
    int crc() const { return d_spec.crc; }
    uint32_t crc_polynomial() const { return d_spec.crc_polynomial; }

    double pas() const { return d_spec.pas; }
    double mu_red() const { return length() / (bits() * pas() + parities()); }
    double mu_inf() const { return pas() * mu_red(); }

    //! The N0 at which a user of gain one has this Eb/N0, with Eb = m / K.
    double n0(double ebn0_db) const;

    //! False when Q was given row by row: then there is no tree for SCL to walk.
    bool is_polar() const { return !d_spec.index_set.empty(); }
    const std::vector<int>& index_set() const { return d_spec.index_set; }
    //! For each symbol in transmit order, its column of the Kronecker matrix.
    const std::vector<int>& columns() const { return d_columns; }

    //! 64-bit words in a packed parity row.
    int words() const { return (parities() + 63) / 64; }
    //! Row \p ep of Q. Parity r is bit r % 64 of word r / 64; spare bits are zero.
    const uint64_t* row(int ep) const { return &d_rows[size_t(ep) * words()]; }

    //! For the decoders: each user's lightest codewords, searched for on the first call.
    const light_words* lightest() const;

private:
    struct cache;

    void derive_rows();
    void pack_rows();

    code_spec d_spec;
    int d_eps;
    std::vector<int> d_columns;
    std::vector<uint64_t> d_rows;
    std::shared_ptr<cache> d_cache;
};

} // namespace gr::paffma
