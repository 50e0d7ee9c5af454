# SPDX-License-Identifier: GPL-3.0-or-later
#
# Finds the pybind11 release that GNU Radio was built with. Any other compiles cleanly, and
# then fails on import with `unknown base type "gr::block"`.

find_program(GNURADIO_CONFIG_INFO gnuradio-config-info HINTS ${Gnuradio_DIR}/../../../../bin)
execute_process(COMMAND ${GNURADIO_CONFIG_INFO} --pybind OUTPUT_VARIABLE reported ERROR_QUIET)
if(NOT reported MATCHES "^([0-9]+)\\.([0-9]+)")
    message(WARNING "GNU Radio does not say which pybind11 it was built with: trusting the one found.")
    find_package(pybind11 CONFIG REQUIRED)
    return()
endif()
set(major ${CMAKE_MATCH_1})
set(minor ${CMAKE_MATCH_2})
math(EXPR next_minor "${minor} + 1")
set(cure "Install the distribution's (sudo apt install pybind11-dev), remove any that pip put in \
its way (pip uninstall pybind11 pybind11-global), and configure again.")

# The range passes over a newer one that pip has put earlier on the search path.
find_package(pybind11 ${major}.${minor}...<${major}.${next_minor} CONFIG QUIET)
if(NOT pybind11_FOUND)
    message(FATAL_ERROR "GNU Radio was built with pybind11 ${major}.${minor}, which was not found "
        "(versions seen: ${pybind11_CONSIDERED_VERSIONS}). ${cure}")
endif()

# Headers in /usr/local/include win over /usr/include, whichever package CMake has found.
file(WRITE ${PROJECT_BINARY_DIR}/pybind11_check.cc "#include <pybind11/detail/common.h>
static_assert(PYBIND11_VERSION_MAJOR == ${major} && PYBIND11_VERSION_MINOR == ${minor});
int main() {}
")
try_compile(pybind11_matches ${PROJECT_BINARY_DIR}/pybind11_check ${PROJECT_BINARY_DIR}/pybind11_check.cc
    LINK_LIBRARIES pybind11::headers Python3::Module OUTPUT_VARIABLE log)
if(NOT pybind11_matches)
    message(FATAL_ERROR "GNU Radio was built with pybind11 ${major}.${minor}, but the compiler "
        "finds the headers of another. ${cure}\n${log}")
endif()
