# SPDX-License-Identifier: GPL-3.0-or-later

# GNU Radio imports only in the Python it was built for, which is seldom the first on PATH.
if(NOT Python3_EXECUTABLE)
    set(Python3_EXECUTABLE /usr/bin/python3)
endif()
set(PYTHON_EXECUTABLE ${Python3_EXECUTABLE})
find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Gnuradio 3.10 REQUIRED)
find_package(pybind11 CONFIG REQUIRED)
find_package(Boost REQUIRED)
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(Highway REQUIRED IMPORTED_TARGET libhwy>=1.0)
find_package(UHD QUIET)
