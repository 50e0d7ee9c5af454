// SPDX-License-Identifier: GPL-3.0-or-later
// Highway includes this file once for each target, hence the guard that toggles.
#if defined(PAFFMA_VECTOR_EXP_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef PAFFMA_VECTOR_EXP_INL_H
#undef PAFFMA_VECTOR_EXP_INL_H
#else
#define PAFFMA_VECTOR_EXP_INL_H
#endif

#include "kernels/base/vector_masks-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::paffma::HWY_NAMESPACE {

//! exp(x) to 1 part in 10^5, for x from -85 to 85. That is enough for a likelihood, and
//! takes under half the time of Highway's.
HWY_INLINE float_vector exp_of(float_vector x)
{
    const floats d;
    const hn::RebindToSigned<floats> di;
    // exp(x) = 2^n exp(f), with n whole and f small enough for a short Taylor series.
    const auto n = hn::NearestInt(x * hn::Set(d, 1.44269504f));
    const auto f = hn::NegMulAdd(hn::ConvertTo(d, n), hn::Set(d, 0.69314718f), x);
    auto series = hn::Set(d, 1.f / 120);
    for (float coefficient : { 1.f / 24, 1.f / 6, 0.5f, 1.f, 1.f })
        series = hn::MulAdd(series, f, hn::Set(d, coefficient));
    return hn::BitCast(d, hn::BitCast(di, series) + hn::ShiftLeft<23>(n));
}

//! The values from \p i on, with \p padding in the lanes from \p count on.
HWY_INLINE float_vector padded_at(const float* values, int i, int count, float padding)
{
    if (i + float_lanes <= count)
        return hn::LoadU(floats(), values + i);
    float last[float_lanes];
    for (int lane = 0; lane < float_lanes; lane++)
        last[lane] = i + lane < count ? values[i + lane] : padding;
    return hn::LoadU(floats(), last);
}

} // namespace gr::paffma::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
