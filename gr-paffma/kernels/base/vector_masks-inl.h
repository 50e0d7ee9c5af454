// SPDX-License-Identifier: GPL-3.0-or-later
// Highway includes this file once for each target, hence the guard that toggles.
#if defined(PAFFMA_VECTOR_MASKS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PAFFMA_VECTOR_MASKS_INL_H
#undef PAFFMA_VECTOR_MASKS_INL_H
#else
#define PAFFMA_VECTOR_MASKS_INL_H
#endif

#include "kernels/base/byte_masks.h"

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

//! At most eight floats, so that one byte of a packed row masks a vector.
using floats = hn::CappedTag<float, 8>;
using float_vector = hn::Vec<floats>;
constexpr int float_lanes = hn::MaxLanes(floats());

//! All bits set in the lanes where \p row has a one, from position \p r on.
HWY_INLINE float_vector ones_at(const uint64_t* row, int r)
{
    const uint8_t byte = reinterpret_cast<const uint8_t*>(row)[r / 8];
    const hn::RebindToUnsigned<floats> du;
    return hn::BitCast(floats(), hn::Load(du, byte_masks.lanes[byte] + r % 8));
}

//! \p v, negated in the lanes where \p row has a one.
HWY_INLINE float_vector signed_by(float_vector v, const uint64_t* row, int r)
{
    return hn::Xor(v, hn::And(ones_at(row, r), hn::SignBit(floats())));
}

HWY_INLINE float lane_sum(float_vector v)
{
    return hn::GetLane(hn::SumOfLanes(floats(), v));
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
