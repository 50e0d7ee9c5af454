// SPDX-License-Identifier: GPL-3.0-or-later
// Vector types and lane moves of the list decoder; compiled once per Highway target.
#if defined(PAFFMA_SCL_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PAFFMA_SCL_LANES_INL_H
#undef PAFFMA_SCL_LANES_INL_H
#else
#define PAFFMA_SCL_LANES_INL_H
#endif

#include "kernels/mud/scl/state.h"

#include <hwy/highway.h>

#include <cstring>
#include <limits>
#include <type_traits>

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE::scl {

using namespace hwy::HWY_NAMESPACE;

constexpr CappedTag<float, scl_state::max_lanes> df;
constexpr CappedTag<uint32_t, scl_state::max_lanes> du;
constexpr CappedTag<int32_t, scl_state::max_lanes> di;
using floats = Vec<decltype(df)>;
using words = Vec<decltype(du)>;

constexpr float infinity = std::numeric_limits<float>::infinity();

HWY_INLINE size_t lanes() { return Lanes(df); }
HWY_INLINE size_t blocks_of(size_t paths) { return (paths + lanes() - 1) / lanes(); }

//! The start of one block in an array with `rows` rows.
template <class T>
HWY_INLINE T* block_at(const scl_state::buffer<T>& array, size_t block, size_t rows)
{
    return array.get() + block * rows * lanes();
}

HWY_INLINE uint32_t* result_of(const scl_state& s, const scl_node& node, size_t block)
{
    return block_at(s.result[node.level][node.index % 2], block, node.rows());
}

template <class To, class From>
HWY_INLINE To reinterpret(From from)
{
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

//! 1 in the lanes that have an odd number of ones, else 0.
HWY_INLINE words parity_of(words v)
{
    v = Xor(v, ShiftLeft<16>(v));
    v = Xor(v, ShiftLeft<8>(v));
    v = Xor(v, ShiftLeft<4>(v));
    v = Xor(v, ShiftLeft<2>(v));
    return ShiftRight<31>(Xor(v, ShiftLeft<1>(v)));
}

//! The min-sum LLR of the XOR of two bits.
template <class V>
HWY_INLINE V f(V a, V b)
{
    return Or(Min(Abs(a), Abs(b)), And(Xor(a, b), SignBit(DFromV<V>())));
}

//! The LLR of the second bit, given the XOR in the top bit of `known`.
HWY_INLINE floats g(floats a, floats b, words known)
{
    return Add(b, Xor(a, And(BitCast(df, known), SignBit(df))));
}

/*!
 * Calls `pass(source, from, put)` until one block's sorted `ancestors` are covered, each
 * time by a vector's width of paths that starts in block `source`. For an array with
 * `rows` rows, `from(row, rows)` loads a row of those paths with each ancestor moved to
 * its descendant's lane. `put(value, row)` stores the lanes that this pass is good for.
 */
template <class Pass>
HWY_INLINE void for_each_source(const uint32_t* ancestors, const Pass& pass)
{
    const auto wanted = BitCast(di, Load(du, ancestors));
    const auto lane = And(wanted, Set(di, lanes() - 1));
    const size_t last = ancestors[lanes() - 1];
    size_t start = ancestors[0];
    const auto run = [&](const auto& put) HWY_ATTR {
        const size_t source = start / lanes();
        const size_t next = last / lanes() > source ? lanes() : 0;
        const auto wrapped = Lt(Iota(di, 0), Set(di, start % lanes()));
        const auto from = [&](const auto* row, size_t rows) HWY_ATTR {
            const Rebind<std::decay_t<decltype(*row)>, decltype(df)> d;
            const auto window = IfThenElse(RebindMask(d, wrapped),
                                           Load(d, row + next * rows), Load(d, row));
            return TableLookupLanes(window, IndicesFromVec(d, lane));
        };
        pass(source, from, put);
    };

    run([](auto value, auto* row)
            HWY_ATTR { Store(value, DFromV<decltype(value)>(), row); });
    while (last >= start + lanes()) {
        const auto later = Gt(wanted, Set(di, start + lanes() - 1));
        start = ancestors[FindFirstTrue(di, later)];
        run([&](auto value, auto* row) HWY_ATTR {
            const DFromV<decltype(value)> d;
            Store(IfThenElse(RebindMask(d, later), value, Load(d, row)), d, row);
        });
    }
}

} // namespace gr::paffma::HWY_NAMESPACE::scl
HWY_AFTER_NAMESPACE();

#endif
