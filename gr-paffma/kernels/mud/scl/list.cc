// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/scl/list.h"

#include "kernels/code/code.h"
#include "kernels/mud/limits.h"
#include "kernels/mud/scl/state.h"

#include <algorithm>
#include <stdexcept>
#include <string>

namespace gr::paffma {
namespace {

void check_sizes(int length, int paths)
{
    if (length < 1 || length > code::max_length || (length & (length - 1)))
        throw std::invalid_argument(
            "a polar code's length must be a power of two up to " +
            std::to_string(code::max_length) + ", not " + std::to_string(length));
    const int most = std::min<int64_t>(max_scl_list, max_scl_cells / length);
    if (paths < 1 || paths > most)
        throw std::invalid_argument(
            "SCL takes a list size from 1 to " + std::to_string(most) + " at length " +
            std::to_string(length) + ", not " + std::to_string(paths));
}

//! The kind of a node, from its size and how many of its positions carry information.
scl_node::kind_t kind_of(int level, const uint8_t* informs)
{
    const int size = 1 << level, count = std::count(informs, informs + size, 1);
    if (count == 0)
        return scl_node::rate_0;
    if (count == 1 && informs[size - 1])
        return scl_node::repetition;
    if (level > scl_node::max_ranked_level)
        return scl_node::split;
    if (count == size)
        return scl_node::rate_1;
    return count == size - 1 && !informs[0] ? scl_node::parity : scl_node::split;
}

std::vector<scl_node> build_tree(int length, const std::vector<int>& information_set)
{
    std::vector<uint8_t> informs(length);
    for (int position : information_set) {
        if (position < 0 || position >= length || informs[position])
            throw std::invalid_argument(
                "the information set must hold distinct positions below the length");
        informs[position] = 1;
    }
    std::vector<scl_node> tree(2 * length);
    for (int level = 0, nodes = length; nodes; level++, nodes /= 2)
        for (int n = 0; n < nodes; n++)
            tree[nodes + n] = { kind_of(level, &informs[n << level]), level, nodes + n,
                                n == 0 };
    return tree;
}

template <class T>
void allocate(scl_state::buffer<T>& buffer, size_t size)
{
    buffer = hwy::AllocateAligned<T>(size);
    if (!buffer)
        throw std::bad_alloc();
}

void allocate(scl_state::candidates& candidates, size_t size)
{
    allocate(candidates.metric, size);
    allocate(candidates.parent, size);
    allocate(candidates.flips, size);
}

void allocate(scl_state& s)
{
    constexpr size_t lanes = scl_state::max_lanes;
    const scl_node& root = s.tree[1];
    const size_t paths = (s.max_paths + lanes - 1) / lanes * lanes;
    // The pool is cut once it exceeds 1.5 lists, and one round can double it.
    const size_t pool = 3 * paths + lanes;

    allocate(s.shared, 2 * root.size() + lanes);
    s.llr.resize(root.level + 1);
    s.result.resize(root.level + 1);
    for (int level = 0; level <= root.level; level++) {
        const scl_node& node = s.tree[root.size() >> level];
        allocate(s.llr[level], node.size() * (level == root.level ? lanes : paths));
        for (auto& side : s.result[level])
            allocate(side, node.rows() * paths);
    }
    allocate(s.failed, paths);
    allocate(s.hard, root.words() * paths);
    s.key_stride = paths;
    allocate(s.keys, scl_state::max_ranks * paths);
    std::fill_n(s.keys.get(), scl_state::max_ranks * paths, 0);
    s.ranked.resize(paths);
    allocate(s.list, paths);
    allocate(s.pool, pool);
    s.active.resize(pool);
    s.next_active.resize(pool);
    s.slots.resize(pool);
}

} // namespace

scl_list::scl_list(int length,
                   const std::vector<int>& information_set,
                   const std::vector<word>& checks,
                   int max_paths)
    : d_state(std::make_unique<scl_state>())
{
    check_sizes(length, max_paths);
    d_state->tree = build_tree(length, information_set);
    d_state->max_paths = max_paths;
    for (const word& check : checks) {
        if (check.size() != zeros(length).size())
            throw std::invalid_argument("a check must be as long as the code");
        auto& terms = d_state->checks.emplace_back();
        for (uint32_t w = 0; w < check.size(); w++)
            if (check[w])
                terms.push_back({ w, check[w] });
    }
    allocate(*d_state);
}

scl_list::~scl_list() = default;

int scl_list::decode(const float* llr, int paths)
{
    d_state->limit = std::clamp(paths, 1, d_state->max_paths);
    d_state->decode(llr);
    return d_state->paths;
}

float scl_list::metric(int path) const { return d_state->list.metric[path]; }

bool scl_list::passes(int path) const { return !d_state->failed[path]; }

float scl_list::lowest_unlisted() const { return d_state->dropped; }

void scl_list::codeword(int path, word& x) const
{
    const scl_node& root = d_state->tree[1];
    const size_t lanes = d_state->lanes, lane = path & (lanes - 1);
    const uint32_t* rows =
        &d_state->result[root.level][1][(path - lane) * root.rows() + lane];
    for (size_t w = 0; w < x.size(); w++)
        x[w] = rows[(1 + w) * lanes];
}

int scl_list::best() const
{
    int best = 0;
    for (int path = 1; path < d_state->paths; path++)
        if (passes(path) != passes(best) ? passes(path) : metric(path) < metric(best))
            best = path;
    return best;
}

void scl_list::gather(const word& bits, const int* positions, int count, uint8_t* out)
{
    const uint32_t* elements = bits.data();
    for (int i = 0; i < count; i++)
        out[i] = elements[unsigned(positions[i]) / 32] >> (positions[i] & 31) & 1;
}

int next_list_size(int paths, int limit)
{
    const int next = paths ? 4 * paths : scl_state::max_lanes;
    return 2 * next > limit ? limit : next;
}

} // namespace gr::paffma
