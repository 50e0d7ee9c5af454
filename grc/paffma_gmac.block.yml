# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_gmac
label: GMAC
category: '[PA-FFMA]'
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
-   id: ebn0_db
    label: Eb/N0 (dB)
    dtype: real
    default: '6'
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: gains
    label: Gains
    dtype: complex_vector
    default: '1'
    hide: ${ 'part' if list(gains) == [1] else 'none' }
-   id: phases
    label: Phases (rad)
    dtype: real_vector
    default: '0'
    hide: ${ 'part' if not any(phases) else 'none' }
-   id: delays
    label: Delays (samples)
    dtype: real_vector
    default: '0'
    hide: ${ 'part' if not any(delays) else 'none' }
-   id: frequency_offsets
    label: Offsets (cycles/sample)
    dtype: real_vector
    default: '0'
    hide: ${ 'part' if not any(frequency_offsets) else 'none' }
-   id: drifts
    label: Drifts (rad/frame)
    dtype: real_vector
    default: '0'
    hide: ${ 'part' if not any(drifts) else 'none' }
-   id: fading
    label: Fading
    dtype: enum
    default: none
    options: [none, rayleigh, rician]
    option_labels: [None, Rayleigh, Rician]
    hide: ${ 'part' if fading == 'none' else 'none' }
-   id: k_factor
    label: K Factor
    dtype: real
    default: '4'
    hide: ${ 'none' if fading == 'rician' else 'all' }
-   id: tag_true_gains
    label: Tag True Gains
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'part' if not tag_true_gains else 'none' }
-   id: frame_length
    label: Frame Length
    category: Bursts
    dtype: raw
    default: None
    hide: part
-   id: symbol_energy
    label: Symbol Energy
    category: Bursts
    dtype: real
    default: '1'
    hide: part

inputs:
-   domain: stream
    label: in
    dtype: complex
    multiplicity: ${ code.users if users is None else len(users) }

outputs:
-   domain: stream
    label: out
    dtype: complex

asserts:
- ${ isinstance(code, paffma.Code) }
- ${ users is None or 0 < len(users) == len(set(users) & set(range(code.users))) }
- ${ (code.users if users is None else len(users)) <= 1024 }
- ${ 0 <= seed < 2**64 }
- ${ abs(ebn0_db) <= 200 }
- ${ len(gains) in (1, code.users if users is None else len(users)) }
- ${ len(phases) in (1, code.users if users is None else len(users)) }
- ${ len(delays) in (1, code.users if users is None else len(users)) }
- ${ len(frequency_offsets) in (1, code.users if users is None else len(users)) }
- ${ len(drifts) in (1, code.users if users is None else len(users)) }
- ${ all(abs(gain) <= 1e6 for gain in gains) }
- ${ all(abs(phase) <= 1e9 for phase in phases) }
- ${ all(abs(delay) <= 65536 for delay in delays) }
- ${ all(abs(offset) <= 0.5 for offset in frequency_offsets) }
- ${ all(0 <= drift <= 1000 for drift in drifts) }
- ${ k_factor >= 0 }
- ${ frame_length is None or frame_length in range(1, 2**22 + 1) }
- ${ 1e-12 <= symbol_energy <= 1e12 }

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.gmac(
            ${code},
            ${ebn0_db},
            (${users}),
            seed=${seed},
            gains=(${gains}),
            phases=(${phases}),
            delays=(${delays}),
            frequency_offsets=(${frequency_offsets}),
            drifts=(${drifts}),
            fading='${fading}',
            k_factor=${k_factor},
            tag_true_gains=${tag_true_gains},
            frame_length=${frame_length},
            symbol_energy=${symbol_energy})
    callbacks:
    - set_ebn0_db(${ebn0_db})
    - set_gains((${gains}))
    - set_phases((${phases}))
    - set_frequency_offsets((${frequency_offsets}))
    - set_drifts((${drifts}))

documentation: |-
    The Gaussian multiple-access channel: a stream for each user in; their sum with noise out, with an n0 tag on each frame. To draw all inputs as one wire, right-click and choose More > Toggle Sink Bus.

    Users: a list of user numbers such as [0, 2] or range(4), or None for all of the code's.
    Eb/N0: of a user with gain 1.

    These take one number for all inputs, or one for each:
    Gains: amplitudes, not dB. They may be complex, and 0 silences a user.
    Phases: in radians.
    Delays: in samples, of either sign and with any fraction.
    Offsets: frequency offsets, in Hz divided by the sample rate.
    Drifts: a random walk of the phase, in rms radians per frame.

    Fading: drawn for each user and frame, with mean power 1.
    K Factor: direct over scattered power, not in dB.
    Tag True Gains: tell the receiver each frame's gains, which no real channel does.

    Behind a Burst Framer, set Frame Length to the format's period and Symbol Energy to its amplitude squared.

    Eb/N0, gains, phases, offsets and drifts can change while running, from the next frame on.

file_format: 1
