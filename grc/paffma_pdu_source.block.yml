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
    label: Users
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

inputs:
-   domain: message
    id: pdus
    optional: true

outputs:
-   domain: stream
    label: bits
    dtype: byte

asserts:
- ${ isinstance(code, paffma.Code) }
- ${ users is None or 0 < len(users) == len(set(users) & set(range(code.users))) }
- ${ code.bits >= 8 }
- ${ frames >= 0 }
- ${ senders >= 1 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.pdu_source(${code}, (${users}), frames=${frames}, senders=${senders})

documentation: |-
    Your own bytes in, as PDUs; K bits for each user in turn out, for the EP Encoder.

    The metadata key "user" says whose bytes a PDU holds; a block with one user needs none. A frame carries K // 8 bytes of each user. Each PDU starts a frame and takes as many as it needs. Zeros fill the rest, and stand in for users with nothing to send. A malformed PDU is dropped and logged.

    Users: a list of user numbers such as [0, 2] or range(4), or None for all of the code's.
    Frames: end after this many, or 0 for no limit.
    Senders: the number of connections to the message port. The stream ends when all have ended.

file_format: 1
