// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/mud/parity_loops.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/mud/parity_loops.cc"
#include <hwy/foreach_target.h>

#include "kernels/base/vector_masks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

using section_view = parity_loops::section_view;

//! Packs the even bits of a word into its lower half.
HWY_INLINE uint32_t even_bits(uint64_t x)
{
    x &= 0x5555555555555555;
    x = (x | x >> 1) & 0x3333333333333333;
    x = (x | x >> 2) & 0x0f0f0f0f0f0f0f0f;
    x = (x | x >> 4) & 0x00ff00ff00ff00ff;
    x = (x | x >> 8) & 0x0000ffff0000ffff;
    return x | x >> 16;
}

//! The bits of each axis as a packed row of its own.
HWY_INLINE void
split_axes(const section_view& section, const uint64_t* row, const uint64_t** by_axis)
{
    by_axis[0] = by_axis[1] = row;
    if (section.axes == 1)
        return;
    const int words = section.words;
    for (int axis = 0; axis < 2; axis++) {
        uint64_t* out = section.axis_rows + axis * words;
        by_axis[axis] = out;
        for (int w = 0; w < words; w += 2)
            out[w / 2] = even_bits(row[w] >> axis) |
                         uint64_t(w + 1 < words ? even_bits(row[w + 1] >> axis) : 0)
                             << 32;
    }
}

//! Whether each axis has one path, without delay: the channel is flat.
HWY_INLINE bool is_flat(const section_view& section, const parity_path* paths, int count)
{
    return count == section.axes && paths->delay == 0;
}

HWY_INLINE void add_weighted(const float* weights, float_vector x, float* sums)
{
    const floats d;
    hn::StoreU(hn::MulAdd(hn::LoadU(d, weights), x, hn::LoadU(d, sums)), d, sums);
}

void add_parity_row(const section_view& view,
                    const parity_path* paths,
                    int count,
                    const uint64_t* row,
                    float times,
                    float* re,
                    float* im)
{
    const floats d;
    const section_view section = view;
    const uint64_t* rows[2];
    split_axes(section, row, rows);
    if (is_flat(section, paths, count)) {
        const auto a = hn::Set(d, times * paths->level.real());
        const auto b = hn::Set(d, times * paths->level.imag());
        if (section.axes == 1 && paths->level.imag() == 0) {
            for (int n = 0; n < section.samples; n += float_lanes)
                add_weighted(section.weights + n, signed_by(a, row, n), re + n);
            return;
        }
        for (int n = 0; n < section.samples; n += float_lanes) {
            auto x = signed_by(a, rows[0], n), y = signed_by(b, rows[0], n);
            if (section.axes == 2) {
                x = x - signed_by(b, rows[1], n);
                y = y + signed_by(a, rows[1], n);
            }
            add_weighted(section.weights + n, x, re + n);
            add_weighted(section.weights + n, y, im + n);
        }
        return;
    }

    for (int axis = 0; axis < section.axes; axis++) {
        float* signs = section.signs[axis];
        for (int n = 0; n < section.samples; n += float_lanes)
            hn::StoreU(signed_by(hn::Set(d, times), rows[axis], n), d, signs + n);
        hn::StoreU(hn::Zero(d), d, signs + section.samples);
    }
    for (int n = 0; n < section.samples; n += float_lanes) {
        auto x = hn::Zero(d), y = x;
        for (const parity_path* p = paths; p < paths + count; p++) {
            const auto signs = hn::LoadU(d, view.signs[p->axis] + n - p->delay);
            x = hn::MulAdd(signs, hn::Set(d, p->level.real()), x);
            y = hn::MulAdd(signs, hn::Set(d, p->level.imag()), y);
        }
        add_weighted(section.weights + n, x, re + n);
        add_weighted(section.weights + n, y, im + n);
    }
}

//! Stores the costs of the bits of the samples from \p n on, in the order of the row.
HWY_INLINE void
store_costs(int axes, int n, float_vector first, float_vector second, float* costs)
{
    if (axes == 1)
        hn::StoreU(first, floats(), costs + n);
    else
        hn::StoreInterleaved2(first, second, floats(), costs + 2 * n);
}

void parity_flip_costs(const section_view& view,
                       const parity_path* paths,
                       int count,
                       const uint64_t* row,
                       const float* re,
                       const float* im,
                       float scale,
                       float* costs)
{
    const floats d;
    const section_view section = view;
    const uint64_t* rows[2];
    split_axes(section, row, rows);
    const auto factor = hn::Set(d, 4 * scale);
    if (is_flat(section, paths, count)) {
        const auto a = factor * hn::Set(d, paths->level.real());
        const auto b = factor * hn::Set(d, paths->level.imag());
        const auto power = factor * hn::Set(d, std::norm(paths->level));
        for (int n = 0; n < 64 * section.words / section.axes; n += float_lanes) {
            const auto w = hn::LoadU(d, section.weights + n), own = w * power;
            const auto x = hn::LoadU(d, re + n), y = hn::LoadU(d, im + n);
            store_costs(section.axes, n,
                        w * (own + signed_by(hn::MulAdd(a, x, b * y), rows[0], n)),
                        w * (own + signed_by(hn::NegMulAdd(b, x, a * y), rows[1], n)),
                        costs);
        }
        return;
    }

    for (int n = 0; n < section.samples; n += float_lanes) {
        const auto w = hn::LoadU(d, section.weights + n), scaled = w * factor;
        hn::StoreU(scaled * hn::LoadU(d, re + n), d, section.weighted_re + n);
        hn::StoreU(scaled * hn::LoadU(d, im + n), d, section.weighted_im + n);
        hn::StoreU(scaled * w, d, section.precision + n);
    }
    for (int i = 0; i < section.samples; i += float_lanes) {
        float_vector sums[2] = { hn::Zero(d), hn::Zero(d) };
        for (int axis = 0; axis < section.axes; axis++) {
            auto own = hn::Zero(d), along = own, across = own;
            for (int k = axis; k < count; k += section.axes) {
                const cfloat g = paths[k].level;
                const int n = i + paths[k].delay;
                const auto a = hn::Set(d, g.real()), b = hn::Set(d, g.imag());
                own = hn::MulAdd(hn::LoadU(d, section.precision + n),
                                 hn::MulAdd(a, a, b * b), own);
                along = hn::MulAdd(hn::LoadU(d, section.weighted_re + n), a, along);
                across = hn::MulAdd(hn::LoadU(d, section.weighted_im + n), b, across);
            }
            sums[axis] = own + signed_by(along + across, rows[axis], i);
        }
        store_costs(section.axes, i, sums[0], sums[1], costs);
    }
    std::fill(costs + section.axes * section.samples, costs + 64 * section.words, 0);
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::paffma {

HWY_EXPORT(add_parity_row);
HWY_EXPORT(parity_flip_costs);

namespace {
// The longest delay, and one vector that starts there.
constexpr int margin = parity_taps::max_count + 8;
constexpr int plane_count = 5;
} // namespace

parity_loops::parity_loops(const code& code)
    : d_parities(code.parities()),
      d_planes(plane_count * (64 * code.words() + 2 * margin)),
      d_axis_rows(2 * code.words()),
      d_view()
{
    d_view.words = code.words();
}

void parity_loops::set_frame(int axes, const float* weights)
{
    // With another number of samples, the zeros after them lie elsewhere.
    if (axes != d_view.axes)
        std::fill(d_planes.begin(), d_planes.end(), 0);
    d_view.axes = axes;
    d_view.samples = d_parities / axes;
    d_view.weights = weights;
    d_view.axis_rows = d_axis_rows.data();
    float* next = d_planes.data() + margin;
    for (float** plane : { &d_view.signs[0], &d_view.signs[1], &d_view.weighted_re,
                           &d_view.weighted_im, &d_view.precision }) {
        *plane = next;
        next += d_planes.size() / plane_count;
    }
}

void parity_loops::add_row(const std::vector<parity_path>& paths,
                           const uint64_t* row,
                           float times,
                           float* re,
                           float* im)
{
    const auto add = HWY_DYNAMIC_DISPATCH(add_parity_row);
    add(d_view, paths.data(), paths.size(), row, times, re, im);
}

void parity_loops::flip_costs(const std::vector<parity_path>& paths,
                              const uint64_t* row,
                              const float* re,
                              const float* im,
                              float scale,
                              float* costs)
{
    const auto find = HWY_DYNAMIC_DISPATCH(parity_flip_costs);
    find(d_view, paths.data(), paths.size(), row, re, im, scale, costs);
}

} // namespace gr::paffma
#endif
