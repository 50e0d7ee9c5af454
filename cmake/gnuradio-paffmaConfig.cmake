# SPDX-License-Identifier: GPL-3.0-or-later
# Defines the target gnuradio::gnuradio-paffma.

include(CMakeFindDependencyMacro)
find_dependency(Gnuradio 3.10)
find_dependency(Threads)
find_dependency(PkgConfig)
pkg_check_modules(Highway REQUIRED IMPORTED_TARGET libhwy>=1.0)
include(${CMAKE_CURRENT_LIST_DIR}/targets.cmake)
