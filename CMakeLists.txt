# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.19)
project(gr-paffma VERSION 0.3.0 LANGUAGES CXX C
    DESCRIPTION "PA-FFMA transmitter, receivers and link tests for GNU Radio")

option(PAFFMA_WERROR "Treat compiler warnings as errors" OFF)
set(PAFFMA_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
if(PAFFMA_SANITIZE)
    add_compile_options(-fsanitize=${PAFFMA_SANITIZE} -fno-sanitize-recover=all -O1 -g1)
    add_link_options(-fsanitize=${PAFFMA_SANITIZE})
endif()

include(GNUInstallDirs)
include(cmake/Dependencies.cmake)

add_library(paffma_warnings INTERFACE)
# On arm64, GCC would note each use of a calling convention that changed in 2020.
target_compile_options(paffma_warnings INTERFACE -Wall -Wextra -Wno-psabi
    $<$<BOOL:${PAFFMA_WERROR}>:-Werror>)

# The Python package as it runs from the build tree, and where it is installed.
set(PAFFMA_STAGE ${PROJECT_BINARY_DIR}/python/gnuradio/paffma)
if(SKBUILD)
    set(PAFFMA_PYTHON_DIR gnuradio/paffma)
else()
    # Asked at install time, since `cmake --install --prefix` and CPack change the prefix.
    install(CODE "execute_process(
        COMMAND [[${Python3_EXECUTABLE}]] [[${PROJECT_SOURCE_DIR}/cmake/python_dir.py]] \"\${CMAKE_INSTALL_PREFIX}\"
        OUTPUT_VARIABLE python_dir COMMAND_ERROR_IS_FATAL ANY)")
    set(PAFFMA_PYTHON_DIR "\${python_dir}/gnuradio/paffma")
endif()

add_subdirectory(gr-paffma)
include(cmake/Tests.cmake)
include(cmake/Install.cmake)
