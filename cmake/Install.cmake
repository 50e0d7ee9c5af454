# SPDX-License-Identifier: GPL-3.0-or-later

install(TARGETS _native LIBRARY DESTINATION ${PAFFMA_PYTHON_DIR})
# File by file: an updated checkout keeps the folders of older releases, for their __pycache__.
set(package ${PROJECT_SOURCE_DIR}/gr-paffma/python/paffma)
file(GLOB_RECURSE modules CONFIGURE_DEPENDS RELATIVE ${package}
    ${package}/*.py ${package}/*.pyi ${package}/py.typed)
foreach(module ${modules})
    get_filename_component(folder ${module} DIRECTORY)
    install(FILES ${package}/${module} DESTINATION ${PAFFMA_PYTHON_DIR}/${folder})
endforeach()
# `paffma doctor --fix` hands these to GNU Radio Companion where it does not look in the prefix.
install(DIRECTORY grc/ DESTINATION ${PAFFMA_PYTHON_DIR}/_grc)
if(SKBUILD)
    return()
endif()

install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/paffma PATTERN __pycache__ EXCLUDE)
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR} PATTERN generator EXCLUDE)
install(FILES README.md LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})

file(READ apps/paffma launcher)
string(REPLACE "#!/usr/bin/python3" "#!${Python3_EXECUTABLE}" launcher "${launcher}")
file(WRITE ${PROJECT_BINARY_DIR}/apps/paffma "${launcher}")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS apps/paffma)
install(PROGRAMS ${PROJECT_BINARY_DIR}/apps/paffma TYPE BIN)

# For C++ users. The libraries are static, so nothing needs ldconfig.
set(config_dir lib/cmake/gnuradio-paffma)
set_target_properties(paffma_blocks PROPERTIES EXPORT_NAME gnuradio-paffma OUTPUT_NAME gnuradio-paffma)
set_target_properties(paffma_kernels
    PROPERTIES EXPORT_NAME gnuradio-paffma-kernels OUTPUT_NAME gnuradio-paffma-kernels)
install(TARGETS paffma_blocks paffma_kernels EXPORT paffma ARCHIVE DESTINATION lib
    INCLUDES DESTINATION include include/gnuradio/paffma)
install(EXPORT paffma NAMESPACE gnuradio:: FILE targets.cmake DESTINATION ${config_dir})
install(DIRECTORY gr-paffma/include/ DESTINATION include)
include(${CMAKE_CURRENT_LIST_DIR}/KernelHeaders.cmake)
include(CMakePackageConfigHelpers)
write_basic_package_version_file(gnuradio-paffmaConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/gnuradio-paffmaConfig.cmake ${PROJECT_BINARY_DIR}/gnuradio-paffmaConfigVersion.cmake
    DESTINATION ${config_dir})

add_custom_target(uninstall
    COMMAND ${CMAKE_COMMAND} -DMANIFEST=${PROJECT_BINARY_DIR}/install_manifest.txt
        -P ${CMAKE_CURRENT_LIST_DIR}/Uninstall.cmake
    VERBATIM)

set(CPACK_GENERATOR DEB)
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The gr-paffma developers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "${PROJECT_DESCRIPTION}")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION hamradio)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "gnuradio, python3-click, python3-rich, python3-scipy, \
python3-matplotlib, python3 (>= 3.11) | python3-tomli")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "python3-distributed, gnuradio-dev, libhwy-dev")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/prerm)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
