// SPDX-License-Identifier: GPL-3.0-or-later
// Boost's quantiles for the confidence intervals, so that a link test needs no SciPy.

#include <boost/math/special_functions/beta.hpp>
#include <boost/math/special_functions/gamma.hpp>
#include <pybind11/pybind11.h>

void bind_quantiles(pybind11::module_& module)
{
    module.def("beta_quantile", [](double a, double b, double p) {
        return boost::math::ibeta_inv(a, b, p);
    });
    module.def("gamma_quantile",
               [](double a, double p) { return boost::math::gamma_p_inv(a, p); });
}
