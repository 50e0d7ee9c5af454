# SPDX-License-Identifier: GPL-3.0-or-later

# With /bin before /usr/bin on PATH, CMake would take / for GNU Radio's prefix, and miss /include.
list(APPEND CMAKE_IGNORE_PREFIX_PATH /)

find_package(Gnuradio 3.10 REQUIRED)
find_package(Boost REQUIRED)
find_package(Threads REQUIRED)
find_package(UHD QUIET)
if(NOT UHD_FOUND)
    message(STATUS "No libuhd-dev: building without the virtual USRP")
endif()

find_package(PkgConfig REQUIRED)
pkg_check_modules(Highway IMPORTED_TARGET libhwy>=1.0)
if(NOT Highway_FOUND)
    message(FATAL_ERROR "Highway 1.0 or later is missing. Install it with: sudo apt install libhwy-dev")
endif()

# GNU Radio imports only in the Python it was built for, which is seldom the first on PATH.
# Its package has just named that one in PYTHON_EXECUTABLE.
if(NOT Python3_EXECUTABLE)
    set(Python3_EXECUTABLE ${PYTHON_EXECUTABLE})
endif()
find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(
    COMMAND ${PYTHON_EXECUTABLE} -c "import sys; print('%d.%d' % sys.version_info[:2], end='')"
    OUTPUT_VARIABLE gnuradio_python)
if(NOT gnuradio_python STREQUAL "${Python3_VERSION_MAJOR}.${Python3_VERSION_MINOR}")
    message(FATAL_ERROR
        "GNU Radio was built for Python ${gnuradio_python}, but ${Python3_EXECUTABLE} is "
        "${Python3_VERSION}. Build with ${PYTHON_EXECUTABLE}, or in a venv made by "
        "`${PYTHON_EXECUTABLE} -m venv --system-site-packages`.")
endif()

include(${CMAKE_CURRENT_LIST_DIR}/MatchingPybind11.cmake)
include(${CMAKE_CURRENT_LIST_DIR}/MatchingCompiler.cmake)
