// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/simd.h"

#include "kernels/base/require.h"

#include <hwy/targets.h>

#include <algorithm>

namespace gr::paffma {

namespace {

const std::vector<int64_t>& targets()
{
    static const auto all = hwy::SupportedAndGeneratedTargets();
    return all;
}

size_t chosen = 0;

} // namespace

std::vector<std::string> vector_paths()
{
    std::vector<std::string> names;
    for (int64_t target : targets())
        names.push_back(hwy::TargetName(target));
    return names;
}

std::string vector_path() { return vector_paths()[chosen]; }

void use_vector_path(const std::string& name)
{
    const auto names = vector_paths();
    const auto found = std::find(names.begin(), names.end(), name);
    require(found != names.end(), "this processor has no such vector path");
    chosen = found - names.begin();
    hwy::SetSupportedTargetsForTest(targets()[chosen]);
}

} // namespace gr::paffma
