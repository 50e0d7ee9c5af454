# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_pdu_source
label: PDU Source
category: '[PA-FFMA]/Transmit'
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
-   id: frames
    label: Frames
    dtype: int
    default: '0'
    hide: part
-   id: senders
    label: Senders
    dtype: int
    default: '1'
-   id: packets
    label: Send As
    dtype: enum
    default: 'False'
    options: ['True', 'False']
    option_labels: [Packets, Bare PDUs]

inputs:
-   domain: message
    id: pdus
    optional: true

outputs:
-   domain: stream
    label: bits
    dtype: byte

asserts:
- ${ paffma._editor.check_users(code, users) }
- ${ paffma._editor.check_bare_pdus(code, packets == 'False') }
- ${ frames >= 0 }
- ${ senders >= 1 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.pdu_source(${code}, (${users}), frames=${frames}, senders=${senders}, packets=${packets})

documentation: |-
    Sends your own data. The input is PDUs, and the output is K bits for each user in turn, for the EP Encoder.

    The metadata key "user" says which user sends a PDU. A block that serves one user does not need it. A malformed PDU is dropped and logged. An idle user does not delay the others.
    - Packets: a PDU of up to 65536 bytes comes out whole at the Receiver's port packets, or is counted as lost.
    - Bare PDUs: a frame carries K // 8 bytes of each user, with no length and no check. Each PDU starts a frame and takes as many as it needs. The rest is padded with zeros, and idle users send zeros.

    User Numbers: which users this block serves, as a list such as [0, 2] or range(4), or None for all. The Code block sets the total number of users.
    Frames: end after this many, or 0 for no limit.
    Senders: the number of connections to the message port. The stream ends when all have ended.

    No parameter can change while the flowgraph runs.

file_format: 1
