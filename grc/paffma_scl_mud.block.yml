# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_scl_mud
label: SCL MUD
category: '[PA-FFMA]/Receive'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: code
    hide: part
-   id: list_size
    label: List Size
    dtype: raw
    default: None
    hide: ${ 'part' if list_size is None else 'none' }
-   id: select
    label: Pick By
    dtype: enum
    default: distance
    options: [distance, crc]
    option_labels: [Distance, CRC]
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
    label: llrs
    dtype: float
-   domain: stream
    label: symbols
    dtype: complex
    optional: ${ select == 'crc' }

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
- ${ code.index_set is not None }
- ${ list_size is None or list_size in range(1, min(2**15, 2**27 // code.length) + 1) }
- ${ 0 <= threads <= 256 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.scl_mud(
            ${code},
            select='${select}',
            list_size=${list_size},
            n0=${n0},
            gains=(${gains}),
            threads=${threads},
            early_exit=${early_exit})
    callbacks:
    - set_n0(${n0})
    - set_gains((${gains}))

documentation: |-
    The paper's successive-cancellation list (SCL) multiuser detector. It takes the LLRs of a C2F LLR block, and the symbols that went into that block. All users must arrive with one amplitude and phase.

    Out come J x K bits a frame, user by user, and a PDU for each user and frame. A PDU's metadata holds user, frame, reliability (the probability that the payload is right), absent, fits (the decoded frame explains the signal), n0 and gain.

    List Size: None for 512.
    Pick By: distance to the received symbols, or the CRC, which is worse but needs no symbols.
    N0: the noise level, such as code.n0(6), until an n0 tag gives it.
    Gains: a complex gain for each user, until a gains tag gives them. 0 marks a user as absent, and None means all 1.
    Early Exit: No always runs the whole list.
    Threads: how many decode, or 0 for one on each core, up to 8. Frames keep their order.

file_format: 1
