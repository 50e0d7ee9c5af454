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
    label: Noise Level N0
    dtype: raw
    default: None
    hide: ${ 'part' if n0 is None else 'none' }
-   id: gains
    label: Users' Gains
    dtype: raw
    default: None
    hide: ${ 'part' if gains is None else 'none' }
-   id: activity
    label: Activity
    dtype: raw
    default: None
    hide: ${ 'part' if activity is None else 'none' }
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
-   domain: message
    id: packets
    optional: true

asserts:
- ${ paffma._editor.check_mud(code, n0, gains, decoder, list_size, threads, activity) }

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
            early_exit=${early_exit},
            live=${live},
            activity=${activity})
    callbacks:
    - set_n0(${__import__('gnuradio.paffma').paffma._editor.in_callback(n0)})
    - set_gains((${__import__('gnuradio.paffma').paffma._editor.in_callback(gains)}))

documentation: |-
    A multiuser detector, with C2F in front where it needs that. It takes m symbols a frame.

    Out come J x K bits a frame, user by user, and a PDU for each user and frame. A PDU's metadata holds user, frame, reliability (the probability that the payload is right), absent, fits (the decoded frame explains the signal), n0 and gain.

    The port packets gives each packet of a Transmitter whose Payload is Packets: whole and with its user, or not at all. Losses are logged, and counted in the metadata key lost.

    Decoder: Joint makes the fewest errors. SCL and TopL-BMD are the paper's. They take no slotted code, and SCL needs all users to arrive with one amplitude and phase.
    List Size: None for the default. For the joint decoder, a cap that bounds the time that one frame can take.
    Noise Level N0: the noise power, such as code.n0(6), until an n0 tag gives it.
    Users' Gains: a complex gain for each user, until a gains tag gives them. 0 marks a user as absent, and None means all 1.
    Activity: the probability that a user sends in a frame, such as 0.3. The block then decides who sent, and marks the others as absent. With None, every user of nonzero gain has sent.
    Early Exit: No always runs the whole list.
    Threads: how many decode, or 0 for one on each core, up to 8. Frames keep their order.
    Live Radio: Yes for a stream that cannot wait. Lists get shorter when frames queue up, so that no sample is lost, and the log says so. Leave it at No for files and simulations, whose results are then repeatable.

    If most frames do not fit, the log says so once, with the likely causes.

    Only the noise level and the gains can change while the flowgraph runs.

file_format: 1
