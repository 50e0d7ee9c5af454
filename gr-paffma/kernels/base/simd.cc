// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels/base/simd.h"

#include "kernels/base/require.h"

#include <hwy/targets.h>

#include <algorithm>

namespace gr::paffma {

namespace {

// Where only one path is built, the macro does not ask the processor. Highway 1.0.3 would
// deny NEON, and print a warning, on an arm64 processor without AES.
const std::vector<int64_t>& targets()
{
    static const auto all = [] {
        std::vector<int64_t> best_first;
        for (int64_t rest = HWY_SUPPORTED_TARGETS & HWY_TARGETS; rest; rest &= rest - 1)
            best_first.push_back(rest & -rest);
        return best_first;
    }();
    return all;
}

//! Later releases of Highway have NEON_WITHOUT_AES, which is the same path here.
std::string name_of(int64_t target)
{
    const std::string name = hwy::TargetName(target);
    return name.substr(0, name.find('_'));
}

size_t chosen = 0;

} // namespace

std::vector<std::string> vector_paths()
{
    std::vector<std::string> names;
    for (int64_t target : targets())
        names.push_back(name_of(target));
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
