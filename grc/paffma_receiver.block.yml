# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_receiver
label: PA-FFMA Receiver
category: '[PA-FFMA]'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: code
    hide: part
-   id: decoder
    label: Decoder
    dtype: enum
    default: joint
    options: [joint, scl, bmd]
    option_labels: [Joint, SCL, TopL-BMD]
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
    hide: ${ 'none' if decoder == 'scl' else 'all' }
-   id: norm
    label: Distance
    dtype: enum
    default: '1'
    options: ['1', '2']
    option_labels: [L1, L2]
    hide: ${ 'none' if decoder == 'bmd' else 'all' }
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
- ${ decoder != 'scl' or code.index_set is not None }
- ${ list_size is None or list_size in range(1, dict(joint=2**24, bmd=2**20, scl=min(2**15, 2**27 // code.length))[decoder] + 1) }
- ${ 0 <= threads <= 256 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.receiver(
            ${code},
            decoder='${decoder}',
            select='${select}',
            norm=${norm},
            list_size=${list_size},
            n0=${n0},
            gains=(${gains}),
            threads=${threads},
            early_exit=${early_exit})
    callbacks:
    - set_n0(${n0})
    - set_gains((${gains}))

documentation: |-
    A multiuser detector, with C2F in front where it needs that. It takes m symbols a frame.

    Out come J x K bits a frame, user by user, and a PDU for each user and frame. A PDU's metadata holds user, frame, reliability (the probability that the payload is right), absent, fits (the decoded frame explains the signal), n0 and gain.

    Decoder: Joint makes the fewest errors. SCL and TopL-BMD are the paper's. SCL needs all users to arrive with one amplitude and phase.
    List Size: None for the default. For the joint decoder, a cap that bounds the time that one frame can take.
    N0: the noise level, such as code.n0(6), until an n0 tag gives it.
    Gains: a complex gain for each user, until a gains tag gives them. 0 marks a user as absent, and None means all 1.
    Early Exit: No always runs the whole list.
    Threads: how many decode, or 0 for one on each core, up to 8. Frames keep their order.

file_format: 1
