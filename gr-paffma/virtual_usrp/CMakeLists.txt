# SPDX-License-Identifier: GPL-3.0-or-later

# A UHD device module, alone in its folder so that UHD_MODULE_PATH can name that folder.
file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_library(paffma_virtual_usrp MODULE ${sources})
target_include_directories(paffma_virtual_usrp SYSTEM PRIVATE ${UHD_INCLUDE_DIRS})
target_link_libraries(paffma_virtual_usrp PRIVATE ${UHD_LIBRARIES} paffma_kernels paffma_warnings)
set_target_properties(
    paffma_virtual_usrp
    PROPERTIES CXX_VISIBILITY_PRESET hidden LIBRARY_OUTPUT_DIRECTORY ${PAFFMA_STAGE}/_virtual_usrp
    ${in_batches}
)
install(TARGETS paffma_virtual_usrp LIBRARY DESTINATION ${PAFFMA_PYTHON_DIR}/_virtual_usrp)
