// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/convert.h"

#include <type_traits>

namespace gr::paffma {

template <typename T>
void to_complex(const T* in, int count, std::complex<float>* out)
{
    float* axes = reinterpret_cast<float*>(out);
    if constexpr (std::is_floating_point_v<T>) {
        for (int i = 0; i < count; i++) {
            axes[2 * i] = in[i];
            axes[2 * i + 1] = 0;
        }
    } else {
        for (int i = 0; i < 2 * count; i++)
            axes[i] = reinterpret_cast<const double*>(in)[i];
    }
}

template void to_complex(const float*, int, std::complex<float>*);
template void to_complex(const double*, int, std::complex<float>*);
template void to_complex(const std::complex<double>*, int, std::complex<float>*);

} // namespace gr::paffma
