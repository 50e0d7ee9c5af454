# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_radios
label: PA-FFMA Radios
category: '[PA-FFMA]/Radio'
flags: [python, throttle]

parameters:
-   id: plan
    label: Plan
    dtype: raw
    default: plan
-   id: payload
    label: Payload
    dtype: enum
    default: test
    options: [test, packets, pdus]
    option_labels: [Test payloads, Packets, Bare PDUs]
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
-   id: gain_offset
    label: Gain Offset (dB)
    dtype: real
    default: '0'
-   id: queue_seconds
    label: Queue (s)
    dtype: raw
    default: None
    hide: ${ 'all' if payload == 'test' else 'none' }

inputs:
-   domain: message
    id: pdus
    optional: true
    hide: ${ payload == 'test' }

outputs:
-   domain: stream
    label: samples
    dtype: complex
    optional: true
-   domain: stream
    label: symbols
    dtype: complex
    optional: true
-   domain: message
    id: packets
    optional: true
    hide: ${ payload != 'packets' }
-   domain: message
    id: payloads
    optional: true
    hide: ${ payload != 'pdus' }

asserts:
- ${ paffma._editor.check_radios(plan, decoder, list_size, payload, queue_seconds) }

templates:
    imports: from gnuradio import paffma
    make: paffma.radios(self, ${plan}, '${decoder}', ${list_size}, payload='${payload}', gain_offset=${gain_offset}, queue_seconds=${queue_seconds})
    callbacks:
    - set_gain_offset(${gain_offset})

documentation: |-
    All radios of a Radio Plan's rig file, as in `paffma ota`: a transmitter, framer and USRP sink for each transmitting radio, and the USRP source, synchronizer, receiver and error counter. It sets the radios up, times their bursts, and closes the loop if the plan says so. A QT GUI Link Monitor or Print Results shows its report.

    samples: all that the receiving radio takes.
    symbols: m for each burst, as from the Burst Synchronizer.

    Payload: test payloads, whose errors are counted, or your own bytes as for the Transmitter. Their metadata key "user" says who sends them. They come out of packets, or frame by frame out of payloads.
    Queue: the most airtime that may wait for each user, in seconds. Further PDUs are dropped, logged and counted. With None, up to 64 MiB wait, which suits a file but not live traffic.
    List Size: None for the decoder's default.
    Gain Offset: on top of each transmitter's gain in the rig file. It is the only parameter that can change while the flowgraph runs.

file_format: 1
