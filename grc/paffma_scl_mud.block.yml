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
    label: Noise Level N0
    dtype: raw
    default: None
    hide: ${ 'part' if n0 is None else 'none' }
-   id: gains
    label: Users' Gains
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
-   id: live
    label: Live Radio
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'none' if live else 'part' }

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
-   domain: message
    id: packets
    optional: true

asserts:
- ${ paffma._editor.check_mud(code, n0, gains, 'scl', list_size, threads) }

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
            early_exit=${early_exit},
            live=${live})
    callbacks:
    - set_n0(${__import__('gnuradio.paffma').paffma._editor.in_callback(n0)})
    - set_gains((${__import__('gnuradio.paffma').paffma._editor.in_callback(gains)}))

documentation: |-
    The paper's successive-cancellation list (SCL) multiuser detector. It takes the LLRs of a C2F LLR block, and the symbols that went into that block. All users must arrive with one amplitude and phase.

    The output is J x K bits per frame, user by user, and one PDU for each user and frame. A PDU's metadata holds user, frame, reliability (the probability that the payload is right), absent, fits (the decoded frame explains the signal), n0 and gain.

    If the Transmitter's Payload is Packets, the message port packets delivers each packet that arrives intact, with its user number. Losses are logged, and counted in the metadata key lost.

    List Size: the number of candidates that the decoder keeps, or None for 512.
    Pick By: how the final candidate is picked from the list: by its distance to the received symbols, or by the CRC, which makes more errors but needs no symbols input.
    Noise Level N0: the noise power, such as code.n0(6). An n0 tag in the stream overrides it.
    Users' Gains: the complex channel gain of each user. 0 marks a user as absent, and None means all 1. A gains tag in the stream overrides them.
    Early Exit: Yes lets a search stop before it has used the whole list. No always uses all of it.
    Threads: the number of decoding threads, or 0 for one per core, up to 8. Frames keep their order.
    Live Radio: choose Yes behind a real-time source. If frames queue up, the decoder shortens its lists to avoid an overflow, and logs that. Leave it at No for files and simulations, whose results are then repeatable.

    If most decoded frames do not explain the received signal, the block logs one warning with the likely causes.

    Only the noise level and the gains can change while the flowgraph runs.

file_format: 1
