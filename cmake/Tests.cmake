# SPDX-License-Identifier: GPL-3.0-or-later
#
# `ctest` runs each folder and each top-level file of tests/ with pytest, on the build tree.

enable_testing()
file(GLOB_RECURSE test_files RELATIVE ${PROJECT_SOURCE_DIR}/tests tests/test_*.py)
list(TRANSFORM test_files REPLACE "/.*" "" OUTPUT_VARIABLE test_parts)
list(REMOVE_DUPLICATES test_parts)
foreach(part ${test_parts})
    get_filename_component(name ${part} NAME_WE)
    add_test(NAME ${name} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
        COMMAND ${Python3_EXECUTABLE} -m pytest -p no:cacheprovider tests/${part})
    set_tests_properties(${name} PROPERTIES ENVIRONMENT
        "PYTHONPATH=${PROJECT_BINARY_DIR}/python;GRC_BLOCKS_PATH=${PROJECT_SOURCE_DIR}/grc")
endforeach()
