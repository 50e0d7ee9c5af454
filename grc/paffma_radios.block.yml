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

    samples: the receiving radio's raw samples.
    symbols: the m symbols of each burst, as from the Burst Synchronizer.

    Payload: test payloads, whose errors are counted, or your own bytes as for the Transmitter. The metadata key "user" says which user sends a PDU. Received data leaves by the port packets, or frame by frame by the port payloads.
    Queue: the limit of each user's transmit queue, in seconds of airtime. Further PDUs are dropped, logged and counted. With None, the queues hold up to 64 MiB, which suits a file but not live traffic.
    List Size: None for the decoder's default.
    Gain Offset: added to each transmitter's gain in the rig file. It is the only parameter that can change while the flowgraph runs.

file_format: 1
