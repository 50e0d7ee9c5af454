# SPDX-License-Identifier: GPL-3.0-or-later
#
# Sets PAFFMA_VECTOR_DEFINITIONS, which tell Highway what to compile. Only the vector paths that
# have been tested are built.

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
    # Every arm64 processor has NEON, so there is nothing to choose at run time. Highway's run-time
    # dispatch would also ask for the AES instructions, which a Raspberry Pi 4 lacks. The first
    # definition is the one switch that turns it off in every release from 1.0 on.
    set(PAFFMA_VECTOR_DEFINITIONS TOOLCHAIN_MISS_SYS_AUXV_H
        "HWY_DISABLED_TARGETS=(HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128)")
else()
    set(PAFFMA_VECTOR_DEFINITIONS
        "HWY_DISABLED_TARGETS=(~(HWY_AVX2|HWY_SSE4|HWY_NEON|HWY_EMU128|HWY_SCALAR))")
endif()
