# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_transmitter
label: PA-FFMA Transmitter
category: '[PA-FFMA]'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: code
    hide: part
-   id: users
    label: Users
    dtype: raw
    default: None
    hide: ${ 'part' if users is None else 'none' }
-   id: payload
    label: Payload
    dtype: enum
    default: test
    options: [test, pdus, bits]
    option_labels: [Test payloads, PDUs, Bit stream]
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: ${ 'none' if payload == 'test' else 'all' }
-   id: frames
    label: Frames
    dtype: int
    default: '0'
    hide: ${ 'none' if payload != 'bits' else 'all' }
-   id: first_frame
    label: First Frame
    dtype: int
    default: '0'
    hide: ${ 'part' if payload == 'test' else 'all' }
-   id: senders
    label: Senders
    dtype: int
    default: '1'
    hide: ${ 'none' if payload == 'pdus' else 'all' }

inputs:
-   domain: stream
    label: bits
    dtype: byte
    hide: ${ payload != 'bits' }
-   domain: message
    id: pdus
    optional: true
    hide: ${ payload != 'pdus' }

outputs:
-   domain: stream
    label: out
    dtype: complex
    multiplicity: ${ code.users if users is None else len(users) }

asserts:
- ${ isinstance(code, paffma.Code) }
- ${ users is None or 0 < len(users) == len(set(users) & set(range(code.users))) }
- ${ (code.users if users is None else len(users)) <= 1024 }
- ${ 0 <= seed < 2**64 }
- ${ frames >= 0 }
- ${ first_frame >= 0 }
- ${ senders >= 1 }
- ${ payload != 'pdus' or code.bits >= 8 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.transmitter(
            ${code},
            (${users}),
            payload='${payload}',
            seed=${seed},
            frames=${frames},
            first_frame=${first_frame},
            senders=${senders})

documentation: |-
    Source, EP Encoder, F2C Mapper and Power Adjust in one. Gives m symbols a frame on a port for each user. To draw all ports as one wire, right-click and choose More > Toggle Source Bus.

    Users: a list of user numbers such as [0, 2] or range(4), or None for all of the code's.
    Payload: test payloads that an Error Counter with the same seed knows; your own bytes as PDUs; or a stream of K bits for each user in turn.
    Frames: end after this many, or 0 for no end.
    Senders: the number of connections to the message port. The stream ends when all have ended.

    PDUs: the metadata key "user" says whose bytes a PDU holds; a block with one user needs none. A frame carries K // 8 bytes of each user. Each PDU starts a frame and takes as many as it needs. Zeros fill the rest, and stand in for users with nothing to send. A malformed PDU is dropped and logged.

file_format: 1
