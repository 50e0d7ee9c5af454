# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_c2f_llr
label: C2F LLR
category: '[PA-FFMA]/Receive'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: code
    hide: part
-   id: n0
    label: Noise Level N0
    dtype: raw
    default: None
    hide: ${ 'part' if n0 is None else 'none' }
-   id: gains
    label: Users' Gains
    dtype: raw
    default: None
    hide: ${ 'part' if gains is None else 'none' }

inputs:
-   domain: stream
    label: in
    dtype: complex

outputs:
-   domain: stream
    label: llrs
    dtype: float

asserts:
- ${ paffma._editor.check_mud(code, n0, gains) }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.c2f_llr_block(${code}, n0=${n0}, gains=(${gains}))
    callbacks:
    - set_n0(${__import__('gnuradio.paffma').paffma._editor.in_callback(n0)})
    - set_gains((${__import__('gnuradio.paffma').paffma._editor.in_callback(gains)}))

documentation: |-
    The complex-field to finite-field (C2F) demapper. It turns m symbols into the log-likelihood ratios (LLRs) of the XOR of all users' codewords: m LLRs, or 2m with QPSK. A positive LLR favours bit 0. It does not support slotted codes.

    The users that are present must share one gain, which may be any complex number. If they do not, the log says so.

    Noise Level N0: the noise power, such as code.n0(6). An n0 tag in the stream overrides it.
    Users' Gains: the complex channel gain of each user. 0 marks a user as absent, and None means all 1. A gains tag in the stream overrides them.

    Only the noise level and the gains can change while the flowgraph runs.

file_format: 1
