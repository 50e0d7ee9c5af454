# SPDX-License-Identifier: GPL-3.0-or-later
# Defines the target gnuradio::gnuradio-paffma.

include(CMakeFindDependencyMacro)
# With /bin before /usr/bin on PATH, CMake would take / for GNU Radio's prefix, and miss /include.
list(APPEND CMAKE_IGNORE_PREFIX_PATH /)
find_dependency(Gnuradio 3.10)
list(POP_BACK CMAKE_IGNORE_PREFIX_PATH)
find_dependency(Threads)
find_dependency(PkgConfig)
pkg_check_modules(Highway REQUIRED IMPORTED_TARGET libhwy>=1.0)
include(${CMAKE_CURRENT_LIST_DIR}/targets.cmake)
