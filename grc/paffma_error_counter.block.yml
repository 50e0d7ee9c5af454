# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_error_counter
label: Error Counter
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
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: first_frame
    label: First Frame
    dtype: int
    default: '0'
    hide: part
-   id: window
    label: Window (frames)
    dtype: int
    default: '0'
    hide: ${ 'part' if window == 0 else 'none' }
-   id: per_user
    label: Output per User
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part

inputs:
-   domain: stream
    label: bits
    dtype: byte

outputs:
-   domain: stream
    label: ber
    dtype: float
    optional: true
-   domain: stream
    label: user
    dtype: float
    multiplicity: ${ code.users if users is None else len(users) }
    hide: ${ not per_user }
-   domain: message
    id: counts
    optional: true

asserts:
- ${ paffma._editor.check_users(code, users) }
- ${ 0 <= seed < 2**64 }
- ${ first_frame >= 0 }
- ${ 0 <= window <= 10**6 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.error_counter(
            ${code},
            (${users}),
            seed=${seed},
            first_frame=${first_frame},
            window=${window})

documentation: |-
    Compares a receiver's bits with the test payloads of the same seed. It locks on to them by itself, also after a late start, lost samples or a looped file, and warns when it has no lock. Every frame is counted, with or without a lock. A user whose gain is 0 counts as absent, not as wrong.

    ber: the BER, as one float per frame, for a QT GUI Number Sink.
    counts: a dictionary of totals and of each user's counts, twice a second and at the end.

    User Numbers: a list of user numbers such as [0, 2] or range(4), or None for all of the code's. The others are not counted.
    First Frame: payloads with lower numbers are not counted.
    Window: the outputs average over this many of the latest frames, or over all if it is 0. The messages always cover all frames.
    Output per User: adds a BER output for each user. Connect ber as well.

    No parameter can change while the flowgraph runs.

file_format: 1
