// SPDX-License-Identifier: GPL-3.0-or-later
// Decides one pruned node for the whole list; compiled once per Highway target.
#if defined(PAFFMA_SCL_LEAF_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PAFFMA_SCL_LEAF_INL_H
#undef PAFFMA_SCL_LEAF_INL_H
#else
#define PAFFMA_SCL_LEAF_INL_H
#endif

#include "kernels/mud/scl/pool-inl.h"

#include <numeric>

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE::scl {

//! The numbers of a block's paths; spare lanes repeat the last path.
HWY_INLINE words paths_of(const scl_state& s, size_t block)
{
    return Min(Iota(du, block * lanes()), Set(du, s.paths - 1));
}

inline void decide_rate_0(scl_state& s, const scl_node& node)
{
    for (size_t block = 0; block < blocks_of(s.paths); block++) {
        const float* llr = block_at(s.llr[node.level], block, node.size());
        floats against = Zero(df);
        for (int i = 0; i < node.size(); i++)
            against = Add(against, Min(Load(df, llr + i * lanes()), Zero(df)));
        float* metric = block_at(s.list.metric, block, 1);
        Store(Sub(Load(df, metric), against), df, metric);

        uint32_t* result = result_of(s, node, block);
        Store(paths_of(s, block), du, result);
        for (int row = 1; row < node.rows(); row++)
            Store(Zero(du), du, result + row * lanes());
    }
}

/*!
 * A path's children are its hard decision with some positions flipped, each at the cost
 * of its |LLR|. Round r offers every candidate its path's r-th weakest position. Costs
 * only rise with r, so a candidate that cannot afford one round is done, and the list
 * that remains when none can is exactly the best there is. In a parity node each flip
 * also toggles the weakest position; a repetition node has one flip, of all positions.
 */
template <scl_node::kind_t Kind>
class leaf
{
public:
    leaf(scl_state& state, const scl_node& node)
        : d_s(state),
          d_node(node),
          d_position_mask(Kind == scl_node::repetition ? 0 : node.size() - 1)
    {
    }

    //! False, with the list unchanged, if it would take more than max_ranks rounds.
    bool decide()
    {
        scan();
        const bool changes = d_lowest_child < d_ceiling;
        if (changes && !branch())
            return false;
        d_s.dropped = std::min(d_s.dropped, d_ceiling);
        for (size_t block = 0; block < blocks_of(d_s.paths); block++)
            write_result(changes ? d_s.list : d_s.pool, block);
        return true;
    }

private:
    static constexpr int first_round = Kind == scl_node::parity;
    static constexpr int ranks_per_pass = 4;

    uint32_t* keys(size_t rank) const { return d_s.keys.get() + rank * d_s.key_stride; }

    floats costs(size_t rank, size_t block) const
    {
        const words key = Load(du, keys(rank) + block * lanes());
        return BitCast(df, AndNot(Set(du, d_position_mask), key));
    }

    //! Finds a block's next weakest positions and, the first time, its hard decisions.
    template <bool First>
    HWY_INLINE words rank_more(size_t block)
    {
        const int known = First ? 0 : d_s.ranked[block];
        const int word_size = std::min(d_node.size(), 32);
        const float* llr = block_at(d_s.llr[d_node.level], block, d_node.size());
        uint32_t* hard = block_at(d_s.hard, block, d_node.words());
        uint32_t* out = keys(known) + block * lanes();
        const size_t stride = d_s.key_stride;

        // Subtracting the floor wraps the keys that are known round to the top.
        const words one = Set(du, 1);
        const words floor = First ? Zero(du) : Add(Load(du, out - stride), one);
        const words magnitude = Set(du, 0x7fffffff & ~d_position_mask);
        words k0 = Set(du, 0x7fffffff), k1 = k0, k2 = k0, k3 = k0, all = Zero(du);
        words position = Sub(Set(du, d_node.size()), floor);
        for (int w = d_node.words() - 1; w >= 0; w--) {
            words signs = Zero(du);
            for (int i = word_size - 1; i >= 0; i--) {
                const words v = BitCast(du, Load(df, llr + (32 * w + i) * lanes()));
                signs = Or(Add(signs, signs), ShiftRight<31>(v));
                position = Sub(position, one);
                const words key = Add(And(v, magnitude), position);
                k3 = Min(k3, Max(k2, key));
                k2 = Min(k2, Max(k1, key));
                k1 = Min(k1, Max(k0, key));
                k0 = Min(k0, key);
            }
            if (First)
                Store(signs, du, hard + w * lanes());
            all = Xor(all, signs);
        }
        Store(Add(k0, floor), du, out);
        Store(Add(k1, floor), du, out + stride);
        Store(Add(k2, floor), du, out + 2 * stride);
        Store(Add(k3, floor), du, out + 3 * stride);
        d_s.ranked[block] = known + ranks_per_pass;
        return all;
    }

    //! Decides a block's repeated bit; returns what that costs.
    floats vote(size_t block)
    {
        const float* llr = block_at(d_s.llr[d_node.level], block, d_node.size());
        floats for_0 = Zero(df), for_1 = Zero(df);
        for (int i = 0; i < d_node.size(); i++) {
            const floats v = Load(df, llr + i * lanes());
            for_0 = Add(for_0, Max(v, Zero(df)));
            for_1 = Sub(for_1, Min(v, Zero(df)));
        }
        const floats sum = Sub(for_0, for_1);
        Store(BitCast(du, Abs(sum)), du, keys(0) + block * lanes());
        Store(ShiftRight<31>(BitCast(du, sum)), du, block_at(d_s.hard, block, 1));
        return Min(for_0, for_1);
    }

    //! Puts each path's best child in the pool.
    void scan()
    {
        floats worst = Zero(df), lowest = Set(df, infinity);
        for (size_t block = 0; block < blocks_of(d_s.paths); block++) {
            floats metric = Load(df, block_at(d_s.list.metric, block, 1));
            words flips = Zero(du);
            floats step = Zero(df);
            if constexpr (Kind == scl_node::repetition) {
                metric = Add(metric, vote(block));
            } else if constexpr (Kind == scl_node::parity) {
                flips = parity_of(rank_more<true>(block));
                const floats weakest = costs(0, block);
                const auto odd = RebindMask(df, Eq(flips, Set(du, 1)));
                metric = Add(metric, IfThenElseZero(odd, weakest));
                step = IfThenElse(odd, Neg(weakest), weakest);
            } else {
                rank_more<true>(block);
            }
            lowest = Min(lowest, Add(metric, Add(costs(first_round, block), step)));
            worst = Max(worst, IfThenElseZero(Lt(metric, Set(df, infinity)), metric));
            Store(metric, df, block_at(d_s.pool.metric, block, 1));
            Store(paths_of(d_s, block), du, block_at(d_s.pool.parent, block, 1));
            Store(flips, du, block_at(d_s.pool.flips, block, 1));
        }
        d_lowest_child = GetLane(MinOfLanes(df, lowest));
        d_ceiling = d_s.paths == d_s.limit ? GetLane(MaxOfLanes(df, worst)) : infinity;
    }

    //! Adds the active candidates' children to the pool; returns how many stay active.
    size_t offer(int round, size_t active)
    {
        float* metric = d_s.pool.metric.get();
        uint32_t* parent = d_s.pool.parent.get();
        uint32_t* flips = d_s.pool.flips.get();
        const uint32_t* candidates = d_s.active.data();
        uint32_t* next = d_s.next_active.data();
        const float ceiling = d_ceiling;
        const bool deeper = round > 0 && round % ranks_per_pass == 0;
        const uint32_t* offered = keys(round);
        const uint32_t* weakest = keys(0);
        const uint32_t magnitude = ~d_position_mask;
        size_t size = d_size;
        for (size_t a = 0; a < active; a++) {
            const uint32_t i = candidates[a], path = parent[i], mask = flips[i];
            if (deeper && d_s.ranked[path / lanes()] == round)
                rank_more<false>(path / lanes());
            float step = reinterpret<float>(offered[path] & magnitude);
            if constexpr (Kind == scl_node::parity)
                step += reinterpret<float>((weakest[path] & magnitude) | mask << 31);
            const float child = metric[i] + step;
            metric[size] = child;
            parent[size] = path;
            flips[size] = mask ^ (1u << round | first_round);
            next[0] = i;
            next[1] = size;
            const size_t enters = child < ceiling;
            next += 2 * enters;
            size += enters;
        }
        d_s.active.swap(d_s.next_active);
        return 2 * (size - std::exchange(d_size, size));
    }

    size_t cut_pool(size_t active)
    {
        d_ceiling =
            find_cut(d_s.pool.metric.get(), d_size, d_s.limit, d_lowest_child, d_ceiling);
        return prune(d_s, std::exchange(d_size, d_s.limit), active, d_ceiling);
    }

    bool branch()
    {
        const int rounds = Kind == scl_node::repetition ? 1 : d_node.size();
        const size_t limit = d_s.limit;
        size_t active = d_size = d_s.paths;
        std::iota(d_s.active.begin(), d_s.active.begin() + active, 0);
        for (int round = first_round; round < rounds && active; round++) {
            if (round == scl_state::max_ranks)
                return false;
            active = offer(round, active);
            if (d_size > limit + limit / 2)
                active = cut_pool(active);
        }
        if (d_size > limit)
            cut_pool(0);
        adopt(d_s, d_size);
        return true;
    }

    void write_result(const scl_state::candidates& list, size_t block)
    {
        const uint32_t* parents = block_at(list.parent, block, 1);
        const words flips = Load(du, block_at(list.flips, block, 1));
        const int rows = d_node.words();
        const floats metric = Load(df, block_at(list.metric, block, 1));
        Store(metric, df, block_at(d_s.list.metric, block, 1));
        uint32_t* result = result_of(d_s, d_node, block);
        Store(Load(du, parents), du, result);
        uint32_t* bits = result + lanes();

        for_each_source(parents, [&](size_t source, auto from, auto put) HWY_ATTR {
            if constexpr (Kind == scl_node::repetition) {
                const words bit = Xor(from(block_at(d_s.hard, source, 1), 1), flips);
                const words all = Set(du, ~0u >> (32 - std::min(d_node.size(), 32)));
                for (int w = 0; w < rows; w++)
                    put(And(Sub(Zero(du), bit), all), bits + w * lanes());
            } else {
                const uint32_t* hard = block_at(d_s.hard, source, rows);
                const uint32_t* key = keys(0) + source * lanes();
                for (int w = 0; w < rows; w++) {
                    words word = from(hard + w * lanes(), rows);
                    const uint32_t* rank = key;
                    for (words rest = flips; !AllTrue(du, Eq(rest, Zero(du)));
                         rest = ShiftRight<1>(rest), rank += d_s.key_stride) {
                        const words at = And(from(rank, 1), Set(du, d_position_mask));
                        const words bit = And(rest, Set(du, 1)) << And(at, Set(du, 31));
                        const auto here = Eq(ShiftRight<5>(at), Set(du, w));
                        word = Xor(word, IfThenElseZero(here, bit));
                    }
                    put(word, bits + w * lanes());
                }
            }
        });
    }

    scl_state& d_s;
    const scl_node& d_node;
    const uint32_t d_position_mask;
    size_t d_size = 0;        //!< of the pool
    float d_ceiling = 0;      //!< only a lower metric can enter the list
    float d_lowest_child = 0; //!< the best metric that a flip can give
};

} // namespace gr::paffma::HWY_NAMESPACE::scl
HWY_AFTER_NAMESPACE();

#endif
