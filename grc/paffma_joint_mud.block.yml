# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_joint_mud
label: Joint MUD
category: '[PA-FFMA]/Receive'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: code
    hide: part
-   id: list_size
    label: List Cap
    dtype: raw
    default: None
    hide: ${ 'part' if list_size is None else 'none' }
-   id: n0
    label: N0
    dtype: raw
    default: None
    hide: ${ 'part' if n0 is None else 'none' }
-   id: gains
    label: Gains
    dtype: raw
    default: None
    hide: ${ 'part' if gains is None else 'none' }
-   id: early_exit
    label: Early Exit
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: threads
    label: Threads
    dtype: int
    default: '0'
    hide: part

inputs:
-   domain: stream
    label: in
    dtype: complex

outputs:
-   domain: stream
    label: bits
    dtype: byte
    optional: true
-   domain: message
    id: pdus
    optional: true

asserts:
- ${ isinstance(code, paffma.Code) }
- ${ n0 is None or 1e-30 <= n0 <= 1e30 }
- ${ gains is None or len(gains) == code.users and sum(map(abs, gains)) < 1e18 }
- ${ list_size is None or list_size in range(1, 2**24 + 1) }
- ${ 0 <= threads <= 256 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.joint_mud(
            ${code},
            list_size=${list_size},
            n0=${n0},
            gains=(${gains}),
            threads=${threads},
            early_exit=${early_exit})
    callbacks:
    - set_n0(${n0})
    - set_gains((${gains}))

documentation: |-
    The joint multiuser detector, which makes the fewest errors of the three. It takes m symbols a frame, at any gains.

    Out come J x K bits a frame, user by user, and a PDU for each user and frame. A PDU's metadata holds user, frame, reliability (the probability that the payload is right), absent, fits (the decoded frame explains the signal), n0 and gain.

    List Cap: lists grow only as far as a frame needs. A lower cap bounds the time that one frame can take. None for the default.
    N0: the noise level, such as code.n0(6), until an n0 tag gives it.
    Gains: a complex gain for each user, until a gains tag gives them. 0 marks a user as absent, and None means all 1.
    Early Exit: No always runs the whole list.
    Threads: how many decode, or 0 for one on each core, up to 8. Frames keep their order.

file_format: 1
