# SPDX-License-Identifier: GPL-3.0-or-later
install(TARGETS _native LIBRARY DESTINATION ${PAFFMA_PYTHON_DIR})
install(DIRECTORY gr-paffma/python/paffma/ DESTINATION ${PAFFMA_PYTHON_DIR} PATTERN __pycache__ EXCLUDE)
