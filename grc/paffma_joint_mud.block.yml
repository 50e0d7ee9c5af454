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
- ${ paffma._editor.check_mud(code, n0, gains, 'joint', list_size, threads, activity) }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.joint_mud(
            ${code},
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
    The joint multiuser detector, which makes the fewest errors of the three. It takes m symbols a frame, at any gains.

    Out come J x K bits a frame, user by user, and a PDU for each user and frame. A PDU's metadata holds user, frame, reliability (the probability that the payload is right), absent, fits (the decoded frame explains the signal), n0 and gain.

    The port packets gives each packet of a Transmitter whose Payload is Packets: whole and with its user, or not at all. Losses are logged, and counted in the metadata key lost.

    List Cap: lists grow only as far as a frame needs. A lower cap bounds the time that one frame can take. None for the default.
    Noise Level N0: the noise power, such as code.n0(6), until an n0 tag gives it.
    Users' Gains: a complex gain for each user, until a gains tag gives them. 0 marks a user as absent, and None means all 1.
    Activity: the probability that a user sends in a frame, such as 0.3. The block then decides who sent, and marks the others as absent. With None, every user of nonzero gain has sent.
    Early Exit: No always runs the whole list.
    Threads: how many decode, or 0 for one on each core, up to 8. Frames keep their order.
    Live Radio: Yes for a stream that cannot wait. Lists get shorter when frames queue up, so that no sample is lost, and the log says so. Leave it at No for files and simulations, whose results are then repeatable.

    If most frames do not fit, the log says so once, with the likely causes.

    Only the noise level and the gains can change while the flowgraph runs.

file_format: 1
