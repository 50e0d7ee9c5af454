# SPDX-License-Identifier: GPL-3.0-or-later

file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS kernels/*.cc)
add_library(paffma_kernels STATIC ${kernel_sources})
target_include_directories(paffma_kernels PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>)
target_link_libraries(paffma_kernels PRIVATE PkgConfig::Highway Volk::volk $<BUILD_INTERFACE:paffma_warnings>)
include(${PROJECT_SOURCE_DIR}/cmake/VectorPaths.cmake)
target_compile_definitions(paffma_kernels PRIVATE ${PAFFMA_VECTOR_DEFINITIONS})
# Lets the compiler vectorise loops with comparisons and square roots. Results do not change.
target_compile_options(paffma_kernels PRIVATE -fno-trapping-math -fno-math-errno)

file(GLOB block_sources CONFIGURE_DEPENDS lib/*.cc)
add_library(paffma_blocks STATIC ${block_sources})
target_include_directories(paffma_blocks PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_link_libraries(paffma_blocks PUBLIC paffma_kernels gnuradio::gnuradio-runtime Threads::Threads
    PRIVATE $<BUILD_INTERFACE:paffma_warnings>)
target_compile_features(paffma_blocks PUBLIC cxx_std_17)
target_compile_options(paffma_blocks PRIVATE -O2)

file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cc)
Python3_add_library(_native MODULE WITH_SOABI ${binding_sources})
target_link_libraries(_native PRIVATE paffma_blocks pybind11::headers paffma_warnings)
# Glue only: optimising it harder would double the build time for nothing.
target_compile_options(_native PRIVATE -O1)
set_target_properties(_native PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PAFFMA_STAGE})

# The headers of GNU Radio, pybind11 and UHD take longer to compile than our code does. So their
# users are compiled several at a time, and a name that is local to a file must still be unique.
set(in_batches UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 6)
set_target_properties(paffma_blocks _native PROPERTIES ${in_batches})

# Links, not copies, so that an edit to the Python source needs no build.
file(GLOB package_entries CONFIGURE_DEPENDS python/paffma/*)
list(FILTER package_entries EXCLUDE REGEX "__pycache__$")
file(MAKE_DIRECTORY ${PAFFMA_STAGE})
foreach(entry ${package_entries})
    get_filename_component(name ${entry} NAME)
    file(CREATE_LINK ${entry} ${PAFFMA_STAGE}/${name} SYMBOLIC)
endforeach()
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/grc ${PAFFMA_STAGE}/_grc SYMBOLIC)

if(UHD_FOUND)
    add_subdirectory(virtual_usrp)
endif()
