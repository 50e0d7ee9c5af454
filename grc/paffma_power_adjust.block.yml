# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_power_adjust
label: Power Adjust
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
    dtype: complex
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
        paffma.power_adjust(${code}, (${users}))

documentation: |-
    Scales information and parity symbols to the code's two powers, on a port for each user. Each user's frame then has energy m.

    Users: a list of user numbers such as [0, 2] or range(4), or None for all of the code's. The ports follow its order.

file_format: 1
