# SPDX-License-Identifier: GPL-3.0-or-later
#
# Installs the public kernel headers. Each public name forwards to the header's place in the
# source tree, which is installed with all that it includes and may move between releases.

set(kernels_dir include/gnuradio/paffma/kernels)
set(public_names code encoder burst_format burst_pulse burst_schedule
    burst/format burst/pulse burst/schedule)
set(burst_places burst/format/format.h burst/format/pulse.h burst/format/schedule.h)
set(places code/code.h code/encoder.h ${burst_places} ${burst_places})

foreach(name place IN ZIP_LISTS public_names places)
    file(CONFIGURE OUTPUT forwarding/${name}.h CONTENT
        "// SPDX-License-Identifier: GPL-3.0-or-later\n#pragma once\n\n#include \"kernels/${place}\"\n")
    get_filename_component(folder ${name} DIRECTORY)
    install(FILES ${PROJECT_BINARY_DIR}/forwarding/${name}.h DESTINATION ${kernels_dir}/${folder})
endforeach()

# Appends to `places` the kernel headers that a header includes.
macro(follow_includes header)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${header})
    file(STRINGS ${header} included REGEX "^#include \"kernels/")
    list(TRANSFORM included REPLACE "^#include \"kernels/([^\"]*)\".*" "\\1")
    list(APPEND places ${included})
endmacro()

file(GLOB block_headers RELATIVE ${PROJECT_SOURCE_DIR} gr-paffma/include/gnuradio/paffma/*.h)
foreach(header ${block_headers})
    follow_includes(${header})
endforeach()
set(installed "")
while(places)
    list(POP_FRONT places place)
    if(NOT place IN_LIST installed)
        list(APPEND installed ${place})
        get_filename_component(folder ${place} DIRECTORY)
        install(FILES gr-paffma/kernels/${place} DESTINATION ${kernels_dir}/${folder})
        follow_includes(gr-paffma/kernels/${place})
    endif()
endwhile()
