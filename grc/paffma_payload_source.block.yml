# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_payload_source
label: Payload Source
category: '[PA-FFMA]/Transmit'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: code
    hide: part
-   id: users
    label: User Numbers
    dtype: raw
    default: None
    hide: ${ 'part' if users is None else 'none' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: frames
    label: Frames
    dtype: int
    default: '0'
-   id: first_frame
    label: First Frame
    dtype: int
    default: '0'
    hide: part

outputs:
-   domain: stream
    label: bits
    dtype: byte

asserts:
- ${ paffma._editor.check_users(code, users) }
- ${ 0 <= seed < 2**64 }
- ${ frames >= 0 }
- ${ first_frame >= 0 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.payload_source(
            ${code},
            (${users}),
            seed=${seed},
            frames=${frames},
            first_frame=${first_frame})

documentation: |-
    Generates pseudo-random test payloads. Each frame has K bits for each user in turn, one bit per byte, and a frame tag.

    The bits depend only on seed, user and frame number, so an Error Counter with the same seed knows them.

    User Numbers: which users this block serves, as a list such as [0, 2] or range(4), or None for all. The Code block sets the total number of users.
    Frames: how many to send, or 0 for no end.

    No parameter can change while the flowgraph runs.

file_format: 1
