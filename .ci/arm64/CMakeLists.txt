# SPDX-License-Identifier: GPL-3.0-or-later
#
# Compiles the vector kernels alone, which needs a cross compiler but no arm64 library.
cmake_minimum_required(VERSION 3.19)
project(vector_kernels LANGUAGES CXX)

set(source_dir ${PROJECT_SOURCE_DIR}/../../gr-paffma)
file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS ${source_dir}/kernels/*.cc)
foreach(source ${kernel_sources})
    file(STRINGS ${source} uses_highway REGEX "^#include <hwy/" LIMIT_COUNT 1)
    if(uses_highway)
        list(APPEND vector_sources ${source})
    endif()
endforeach()

include(${PROJECT_SOURCE_DIR}/../../cmake/VectorPaths.cmake)
add_library(vector_kernels OBJECT ${vector_sources})
target_include_directories(vector_kernels PRIVATE ${source_dir})
target_compile_definitions(vector_kernels PRIVATE ${PAFFMA_VECTOR_DEFINITIONS})
# Highway's headers are the same for every processor, so the host's serve.
target_compile_options(vector_kernels PRIVATE -std=c++17 -O1 -Wall -Wextra -Werror -idirafter /usr/include)
