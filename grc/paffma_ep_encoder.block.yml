# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_ep_encoder
label: EP Encoder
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

inputs:
-   domain: stream
    label: bits
    dtype: byte

outputs:
-   domain: stream
    label: out
    dtype: byte
    multiplicity: ${ code.users if users is None else len(users) }

asserts:
- ${ isinstance(code, paffma.Code) }
- ${ users is None or 0 < len(users) == len(set(users) & set(range(code.users))) }
- ${ (code.users if users is None else len(users)) <= 1024 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.ep_encoder(${code}, (${users}))

documentation: |-
    The element-pair (EP) encoder. K bits for each user in turn in; each user's codeword of m bits out, on a port of its own. Bits are one per byte.

    Users: a list of user numbers such as [0, 2] or range(4), or None for all of the code's. The ports follow its order.

file_format: 1
