# SPDX-License-Identifier: GPL-3.0-or-later
#
# Checks that GNU Radio can import what this compiler builds. pybind11 keeps its types under a key
# that names the compiler and its ABI, and modules with different keys do not see each other's. So
# clang's module compiles cleanly on Debian, and then fails with `unknown base type "gr::block"`.

# Sets `result` to the key that a binary holds, or to nothing.
function(read_pybind11_key binary result)
    set(pattern "__pybind11_internals_v[0-9][A-Za-z0-9_]*__")
    file(STRINGS ${binary} found REGEX ${pattern} LIMIT_COUNT 1)
    string(REGEX MATCH ${pattern} key "${found}")
    set(${result} "${key}" PARENT_SCOPE)
endfunction()

# Isolated, since the environment in which pip builds hides GNU Radio's package.
execute_process(
    COMMAND ${PYTHON_EXECUTABLE} -I -c "import gnuradio.gr.gr_python as m; print(m.__file__, end='')"
    OUTPUT_VARIABLE gnuradio_module ERROR_QUIET)
if(EXISTS "${gnuradio_module}")
    read_pybind11_key(${gnuradio_module} gnuradio_key)
endif()
if(NOT gnuradio_key)
    message(STATUS "GNU Radio does not say which compiler built it: trusting this one")
    return()
endif()

set(probe ${PROJECT_BINARY_DIR}/compiler_check)
file(WRITE ${probe}.cc "#include <pybind11/pybind11.h>\nconst char* key = PYBIND11_INTERNALS_ID;\n")
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
try_compile(probe_compiles ${probe} ${probe}.cc LINK_LIBRARIES pybind11::headers Python3::Module
    COMPILE_DEFINITIONS -fno-lto COPY_FILE ${probe}.a OUTPUT_VARIABLE log)
unset(CMAKE_TRY_COMPILE_TARGET_TYPE)
if(NOT probe_compiles)
    message(FATAL_ERROR "${CMAKE_CXX_COMPILER} cannot compile pybind11's headers:\n${log}")
endif()
read_pybind11_key(${probe}.a own_key)
if(NOT own_key STREQUAL gnuradio_key)
    message(FATAL_ERROR
        "GNU Radio could not import a module built by ${CMAKE_CXX_COMPILER} "
        "(${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}): its pybind11 types are kept under "
        "${gnuradio_key}, and this compiler's under ${own_key}. Use the compiler that built GNU "
        "Radio, which `gnuradio-config-info --cxx` names. On Debian and Ubuntu, delete the build "
        "folder and configure again with CXX=g++.")
endif()
