// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <hwy/aligned_allocator.h>

#include <array>
#include <cstdint>
#include <vector>

namespace gr::paffma {

//! A subtree of the code; any kind but `split` is decided in one step.
struct scl_node {
    enum kind_t : uint8_t { split, rate_0, repetition, parity, rate_1 };
    //! Longer parity and rate-1 nodes are split: a position takes up the low bits of a
    //! key, and at this level shortens its cost by up to 1 part in 2048.
    static constexpr int max_ranked_level = 12;

    kind_t kind;
    int level;  //!< it covers 2^level positions
    int index;  //!< in scl_state::tree; the children are 2 index and 2 index + 1
    bool first; //!< it starts at position 0, so all paths share its LLRs

    int size() const { return 1 << level; }
    int words() const { return (size() + 31) / 32; }
    //! Its result has a row of ancestors, then the rows of its packed codeword.
    int rows() const { return 1 + words(); }
};

/*!
 * The list decoder's memory.
 *
 * Paths sit in blocks of one vector each, and arrays of rows are laid out as
 * [block][row][lane]. Paths stay sorted by ancestor, so a block descends from one or two
 * earlier blocks, and following the list costs a lane shuffle instead of a copy.
 */
struct scl_state {
    template <class T>
    using buffer = hwy::AlignedFreeUniquePtr<T[]>;

    static constexpr int max_lanes = 8;
    //! A node flips only among this many weakest positions, or else is split.
    static constexpr int max_ranks = 32;

    //! One nonzero element of a check.
    struct term {
        uint32_t word, mask;
    };

    //! Each is a path that entered a node, and a mask of the ranks that it flips there.
    struct candidates {
        buffer<float> metric;
        buffer<uint32_t> parent, flips;
    };

    //! Decodes one frame into `list`, the root's `result` and `failed`.
    void decode(const float* channel);

    std::vector<scl_node> tree; //!< the root is at 1
    std::vector<std::vector<term>> checks;
    int max_paths = 0;

    int lanes = 0;
    int limit = 0;     //!< list size of this frame
    int paths = 0;     //!< paths alive
    float dropped = 0; //!< no path that left the list had a lower metric

    buffer<float> shared;           //!< LLRs of the first node of size n, at offset n
    std::vector<buffer<float>> llr; //!< by level
    //! By level, then for the left and the right child.
    std::vector<std::array<buffer<uint32_t>, 2>> result;
    buffer<uint32_t> failed; //!< by path: 1 if it breaks a check

    // The node being decided, by path as it entered.
    buffer<uint32_t> hard;   //!< hard decisions, in rows
    buffer<uint32_t> keys;   //!< [rank][path]: rising |LLR|, the position in its low bits
    size_t key_stride = 0;   //!< from one rank to the next
    std::vector<int> ranked; //!< by block: how many ranks of keys are known

    candidates list; //!< the paths alive; the metric is infinite in spare lanes
    candidates pool; //!< those competing for the list
    std::vector<uint32_t> active, next_active, slots;
};

} // namespace gr::paffma
