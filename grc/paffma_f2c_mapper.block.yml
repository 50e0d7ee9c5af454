# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_f2c_mapper
label: F2C Mapper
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
    label: in
    dtype: byte
    multiplicity: ${ code.users if users is None else len(users) }

outputs:
-   domain: stream
    label: out
    dtype: complex
    multiplicity: ${ code.users if users is None else len(users) }

asserts:
- ${ isinstance(code, paffma.Code) }
- ${ users is None or 0 < len(users) == len(set(users) & set(range(code.users))) }
- ${ (code.users if users is None else len(users)) <= 1024 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.f2c_mapper(${code}, (${users}))

documentation: |-
    From the finite field to the complex field (F2C), on a port for each user. A bit c becomes the symbol 1 - 2c. A user is silent on the element pairs that are not its own.

    Users: a list of user numbers such as [0, 2] or range(4), or None for all of the code's. The ports follow its order.

file_format: 1
