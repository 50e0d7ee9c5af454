# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_code
label: PA-FFMA Code
category: '[PA-FFMA]'
flags: [python, show_id]

parameters:
-   id: source
    label: Source
    dtype: enum
    default: design
    options: [design, file]
    option_labels: [Design, Code file]
    hide: part
-   id: path
    label: File
    dtype: file_open
    hide: ${ 'none' if source == 'file' else 'all' }
-   id: users
    label: Users
    dtype: int
    default: '15'
    hide: ${ 'none' if source == 'design' else 'all' }
-   id: bits
    label: Bits per User
    dtype: int
    default: '64'
    hide: ${ 'none' if source == 'design' else 'all' }
-   id: length
    label: Length
    dtype: int
    default: '1024'
    hide: ${ 'none' if source == 'design' else 'all' }
-   id: modulation
    label: Modulation
    dtype: enum
    default: bpsk
    options: [bpsk, qpsk]
    option_labels: [BPSK, QPSK]
    hide: ${ 'none' if source == 'design' else 'all' }
-   id: kind
    label: Code
    dtype: enum
    default: paper
    options: [paper, optimized, slotted]
    option_labels: [As in the paper, Optimized, Slotted (the best)]
    hide: ${ 'none' if source == 'design' else 'all' }
-   id: decoder
    label: For Decoder
    dtype: enum
    default: joint
    options: [joint, scl, bmd]
    option_labels: [Joint, SCL, TopL-BMD]
    hide: ${ 'none' if source == 'design' else 'all' }
-   id: eps
    label: Element Pairs
    dtype: raw
    default: None
    hide: ${ 'part' if source == 'design' and kind != 'slotted' else 'all' }
-   id: crc
    label: CRC Bits
    dtype: int
    default: '8'
    hide: ${ 'part' if source == 'design' and kind == 'paper' else 'all' }
-   id: pas
    label: Power Ratio
    dtype: raw
    default: None
    hide: ${ 'part' if source == 'design' else 'all' }
-   id: ebn0_db
    label: Design Eb/N0 (dB)
    dtype: raw
    default: None
    hide: ${ 'part' if source == 'design' else 'all' }
-   id: seed
    label: Construction Seed
    dtype: int
    default: '0'
    hide: ${ 'part' if source == 'design' else 'all' }

value: ${ paffma.Code.load(path) if source == 'file' else paffma._editor.evaluated(paffma.design, users, bits, length, None if kind == 'slotted' else eps, crc, str(decoder), ebn0_db, pas, seed, optimize=kind == 'optimized', modulation=str(modulation), slotted=kind == 'slotted') }

templates:
    imports: from gnuradio import paffma<% getattr(__import__('sys').modules.get('gnuradio.paffma'), '_prepare_block', int)() %>
    var_make: |-
        % if source == 'file':
        self.${id} = ${id} = paffma.Code.load(${path})
        % else:
        self.${id} = ${id} = paffma.design(${users}, ${bits}, ${length}, ${None if kind == 'slotted' else eps}, ${crc}, '${decoder}', ${ebn0_db}, ${pas}, ${seed}, optimize=${kind == 'optimized'}, modulation='${modulation}', slotted=${kind == 'slotted'})
        % endif

documentation: |-
    The code: everything that transmitter and receiver must agree on. The other blocks look for the ID code, which the first Code in a flowgraph gets.

    Source: design the code from the parameters below, or load a file from `paffma design --out FILE`. A relative path starts from the working directory.
    Users, Bits per User: J and K. Users x bits must fit the frame.
    Length: symbols in a frame, a power of two from 8 to 16384, or to 8192 with QPSK.
    Modulation: QPSK sends two code bits in each symbol, so it holds twice the load, or needs less energy.
    Code: the paper's code works with every decoder. The optimized code needs a lower Eb/N0, and works with the joint and TopL-BMD decoders. The slotted code needs the lowest, and works only with the joint decoder.
    For Decoder: the decoder that the power ratio is optimized for.
    Element Pairs: M, or None for the default, which leaves K parity bits in the paper's code.
    CRC Bits: from 0 to 32.
    Power Ratio: the power of a user's information symbols over that of its parity symbols, or None for the best.
    Design Eb/N0: the Eb/N0 that the code is designed for. None takes about that at which the decoder reaches BER 1e-5.

    Other blocks can read code.users, code.bits, code.length, code.modulation, code.eps and code.n0(ebn0_db).

file_format: 1
