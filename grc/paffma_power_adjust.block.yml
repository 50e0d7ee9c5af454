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
    label: User Numbers
    dtype: raw
    default: None
    hide: ${ 'part' if users is None else 'none' }
-   id: ports
    label: Ports
    dtype: enum
    default: each
    options: [each, vector]
    option_labels: [One for each user, One vector of all users]
    hide: part

inputs:
-   domain: stream
    label: in
    dtype: complex
    multiplicity: ${ (code.users if users is None else len(users)) if ports == 'each' else 1 }
    vlen: ${ (code.users if users is None else len(users)) if ports == 'vector' else 1 }

outputs:
-   domain: stream
    label: out
    dtype: complex
    multiplicity: ${ (code.users if users is None else len(users)) if ports == 'each' else 1 }
    vlen: ${ (code.users if users is None else len(users)) if ports == 'vector' else 1 }

asserts:
- ${ paffma._editor.check_users(code, users, ports) }

templates:
    imports: from gnuradio import paffma<% getattr(__import__('sys').modules.get('gnuradio.paffma'), '_prepare_block', int)() %>
    make: |-
        paffma.power_adjust(${code}, (${users}), ports='${ports}')

documentation: |-
    Scales information and parity symbols to the code's two powers, for each user. Each user's frame then has energy m.

    User Numbers: which users this block serves, as a list such as [0, 2] or range(4), or None for all. The Code block sets the total number of users.
    Ports: one port for each user, in the order of User Numbers, or one vector port that carries all users on a single connection.

    No parameter can change while the flowgraph runs.

file_format: 1
