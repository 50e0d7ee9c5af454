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
    label: User Numbers
    dtype: raw
    default: None
    hide: ${ 'part' if users is None else 'none' }
-   id: payload
    label: Payload
    dtype: enum
    default: test
    options: [test, packets, pdus, bits]
    option_labels: [Test payloads, Packets, Bare PDUs, Bit stream]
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
    hide: ${ 'none' if payload in ('packets', 'pdus') else 'all' }
-   id: ports
    label: Ports
    dtype: enum
    default: each
    options: [each, vector, sum]
    option_labels: [One for each user, One vector of all users, One with their sum]
    hide: part

inputs:
-   domain: stream
    label: bits
    dtype: byte
    hide: ${ payload != 'bits' }
-   domain: message
    id: pdus
    optional: true
    hide: ${ payload not in ('packets', 'pdus') }

outputs:
-   domain: stream
    label: out
    dtype: complex
    multiplicity: ${ (code.users if users is None else len(users)) if ports == 'each' else 1 }
    vlen: ${ (code.users if users is None else len(users)) if ports == 'vector' else 1 }

asserts:
- ${ paffma._editor.check_users(code, users, ports) }
- ${ 0 <= seed < 2**64 }
- ${ frames >= 0 }
- ${ first_frame >= 0 }
- ${ senders >= 1 }
- ${ paffma._editor.check_bare_pdus(code, payload == 'pdus') }

templates:
    imports: from gnuradio import paffma<% getattr(__import__('sys').modules.get('gnuradio.paffma'), '_prepare_block', int)() %>
    make: |-
        paffma.transmitter(
            ${code},
            (${users}),
            payload='${payload}',
            seed=${seed},
            frames=${frames},
            first_frame=${first_frame},
            senders=${senders},
            ports='${ports}')

documentation: |-
    A source, the EP Encoder, the F2C Mapper and Power Adjust in one block. The output is m symbols per frame for each user.

    User Numbers: which users this block serves, as a list such as [0, 2] or range(4), or None for all. The Code block sets the total number of users.
    Payload: test payloads that an Error Counter with the same seed knows; your own bytes as packets or bare PDUs; or a stream of K bits for each user in turn.
    Frames: end after this many, or 0 for no end.
    Senders: the number of connections to the message port. The stream ends when all have ended.
    Ports: one for each user, in their order; one vector with a symbol of each; or one with their sum, as one radio sends it. The last two need a single connection for any number of users. Choose the same on the next block.

    The metadata key "user" says which user sends a PDU. A block that serves one user does not need it. A malformed PDU is dropped and logged. An idle user does not delay the others.
    - Packets: a PDU of up to 65536 bytes comes out whole at the Receiver's port packets, or is counted as lost.
    - Bare PDUs: a frame carries K // 8 bytes of each user, with no length and no check. Each PDU starts a frame and takes as many as it needs. The rest is padded with zeros, and idle users send zeros.

    No parameter can change while the flowgraph runs.

file_format: 1
