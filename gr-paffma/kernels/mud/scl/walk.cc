// SPDX-License-Identifier: GPL-3.0-or-later
// The list decoder's walk through the code's tree.
#include "kernels/mud/scl/state.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mud/scl/walk.cc"
#include <hwy/foreach_target.h>

#include "kernels/mud/scl/leaf-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE::scl {

//! Sums of 2^14 such LLRs stay finite.
constexpr float max_llr = 1e30f;

template <class D>
HWY_INLINE void clean(D d, const float* in, float* out, size_t size)
{
    for (size_t i = 0; i < size; i += Lanes(d)) {
        const auto v = LoadU(d, in + i);
        const auto bounded = Min(Max(v, Set(d, -max_llr)), Set(d, max_llr));
        Store(IfThenElseZero(Eq(v, v), bounded), d, out + i);
    }
}

template <class D>
HWY_INLINE void halve(D d, float* shared, size_t half)
{
    for (size_t i = 0; i < half; i += Lanes(d))
        Store(f(Load(d, shared + 2 * half + i), Load(d, shared + 3 * half + i)), d,
              shared + half + i);
}

//! Down the tree's left edge there is one path, so the lanes hold positions.
void load_shared(scl_state& s, const float* llr)
{
    const CappedTag<float, 1> single;
    const size_t length = s.tree[1].size();
    if (length >= lanes())
        clean(df, llr, s.shared.get() + length, length);
    else
        clean(single, llr, s.shared.get() + length, length);
    for (size_t half = length / 2; half; half /= 2)
        if (half >= lanes())
            halve(df, s.shared.get(), half);
        else
            halve(single, s.shared.get(), half);
}

//! Gives one block the LLRs of a node's left descendants, while they are in the cache.
void descend(scl_state& s, const scl_node* node, size_t block)
{
    do {
        const size_t half = node->size() / 2 * lanes();
        const float* in = block_at(s.llr[node->level], block, node->size());
        node = &s.tree[2 * node->index];
        float* out = block_at(s.llr[node->level], block, node->size());
        for (size_t i = 0; i < half; i += lanes())
            Store(f(Load(df, in + i), Load(df, in + half + i)), df, out + i);
    } while (node->kind == scl_node::split);
}

//! Calls `step(position, known)` with the node's bit there on top of `known`.
template <class Step>
HWY_INLINE void
for_each_bit(const scl_node& node, const uint32_t* result, const Step& step)
{
    const int word_size = std::min(node.size(), 32), count = node.words();
    for (int w = 0; w < count; w++) {
        words known = ShiftLeftSame(Load(du, result + (1 + w) * lanes()), 32 - word_size);
        for (int i = word_size - 1; i >= 0; i--, known = Add(known, known))
            step(size_t(32 * w + i), known);
    }
}

//! Gives one block the LLRs of a node's right child, from the left child's result.
void cross(scl_state& s, const scl_node& node, size_t block)
{
    const scl_node& left = s.tree[2 * node.index];
    const size_t half = left.size();
    const uint32_t* result = result_of(s, left, block);
    float* out = block_at(s.llr[left.level], block, half);
    if (node.first) {
        const float* in = s.shared.get() + node.size();
        for_each_bit(left, result, [&](size_t i, words known) HWY_ATTR {
            Store(g(Set(df, in[i]), Set(df, in[half + i]), known), df, out + i * lanes());
        });
        return;
    }
    for_each_source(result, [&](size_t source, auto from, auto put) HWY_ATTR {
        const float* in = block_at(s.llr[node.level], source, 2 * half);
        for_each_bit(left, result, [&](size_t i, words known) HWY_ATTR {
            const floats a = from(in + i * lanes(), 2 * half);
            const floats b = from(in + (half + i) * lanes(), 2 * half);
            put(g(a, b, known), out + i * lanes());
        });
    });
}

//! Builds one block of a node's result, [left XOR right, right], from its children's.
void combine(scl_state& s, const scl_node& node, size_t block)
{
    const scl_node& child = s.tree[2 * node.index];
    const int half = child.size();
    const size_t rows = child.rows(), end = rows * lanes();
    const uint32_t* right = result_of(s, s.tree[child.index + 1], block);
    uint32_t* out = result_of(s, node, block);
    for_each_source(right, [&](size_t source, auto from, auto put) HWY_ATTR {
        const uint32_t* left = result_of(s, child, source);
        put(from(left, rows), out);
        for (size_t row = lanes(); row < end; row += lanes()) {
            const words second = Load(du, right + row);
            const words first = Xor(from(left + row, rows), second);
            if (half < 32) {
                put(Or(first, ShiftLeftSame(second, half)), out + row);
            } else {
                put(first, out + row);
                Store(second, du, out + row + end - lanes());
            }
        }
    });
}

bool decide(scl_state& s, const scl_node& node)
{
    if (node.first)
        for (int i = 0; i < node.size(); i++)
            Store(Set(df, s.shared[node.size() + i]), df,
                  block_at(s.llr[node.level], i, 1));
    switch (node.kind) {
    case scl_node::rate_0:
        decide_rate_0(s, node);
        return true;
    case scl_node::repetition:
        return leaf<scl_node::repetition>(s, node).decide();
    case scl_node::parity:
        return leaf<scl_node::parity>(s, node).decide();
    default:
        return leaf<scl_node::rate_1>(s, node).decide();
    }
}

//! Decodes a node whose LLRs are ready, as are those on the way to its first leaf.
void visit(scl_state& s, const scl_node& node)
{
    if (node.kind != scl_node::split) {
        if (decide(s, node))
            return;
        for (size_t block = 0; block < blocks_of(s.paths); block++)
            descend(s, &node, block);
    }
    const scl_node& right = s.tree[2 * node.index + 1];
    visit(s, s.tree[2 * node.index]);
    for (size_t block = 0; block < blocks_of(s.paths); block++) {
        cross(s, node, block);
        if (right.kind == scl_node::split)
            descend(s, &right, block);
    }
    visit(s, right);
    for (size_t block = 0; block < blocks_of(s.paths); block++)
        combine(s, node, block);
}

void run_checks(scl_state& s, size_t block)
{
    const uint32_t* x = result_of(s, s.tree[1], block) + lanes();
    words failed = Zero(du);
    for (const auto& check : s.checks) {
        words sum = Zero(du);
        for (const auto& term : check)
            sum = Xor(sum, And(Load(du, x + term.word * lanes()), Set(du, term.mask)));
        failed = Or(failed, parity_of(sum));
    }
    Store(failed, du, block_at(s.failed, block, 1));
}

void walk(scl_state& s, const float* llr)
{
    s.lanes = lanes();
    s.paths = 1;
    s.dropped = infinity;
    Store(IfThenZeroElse(FirstN(df, 1), Set(df, infinity)), df, s.list.metric.get());
    load_shared(s, llr);
    visit(s, s.tree[1]);
    for (size_t block = 0; block < blocks_of(s.paths); block++)
        run_checks(s, block);
}

} // namespace gr::paffma::HWY_NAMESPACE::scl

namespace gr::paffma::HWY_NAMESPACE {
void scl_walk(scl_state& state, const float* llr) { scl::walk(state, llr); }
} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(scl_walk);

void scl_state::decode(const float* channel)
{
    HWY_DYNAMIC_DISPATCH(scl_walk)(*this, channel);
}

} // namespace gr::paffma
#endif
