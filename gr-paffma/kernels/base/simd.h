// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <string>
#include <vector>

// Which vector instructions the kernels run on. Highway picks the best at run time.

namespace gr::paffma {

//! The paths that are built in and that this processor has, best first.
std::vector<std::string> vector_paths();

//! The path in use.
std::string vector_path();

//! For tests and benchmarks. Make decoders afterwards, and run none meanwhile.
void use_vector_path(const std::string& name);

} // namespace gr::paffma
