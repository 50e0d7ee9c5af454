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
    label: User Numbers
    dtype: raw
    default: None
    hide: ${ 'part' if users is None else 'none' }
-   id: ports
    label: Ports
    dtype: enum
    default: each
    options: [each, vector, sum]
    option_labels: [One for each user, One vector of all users, One with their sum]
    hide: part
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
    label: Frequency Offsets (cycles/sample)
    dtype: real_vector
    default: '0'
    hide: ${ 'part' if not any(frequency_offsets) else 'none' }
-   id: drifts
    label: Phase Drifts (rad/frame)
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
-   id: doppler
    label: Doppler (max cycles/sample)
    dtype: raw
    default: None
    hide: ${ 'part' if doppler is None else 'none' }
-   id: activity
    label: Activity
    dtype: real
    default: '1'
    hide: ${ 'part' if activity == 1 else 'none' }
-   id: tag_true_gains
    label: Tag True Gains
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'part' if not tag_true_gains else 'none' }
-   id: frame_length
    label: Frame Length (samples)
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
-   id: samples_per_symbol
    label: Samples per Symbol
    category: Bursts
    dtype: raw
    default: None
    hide: part
-   id: image
    label: IQ Image (dB)
    category: Transmitters
    dtype: raw
    default: None
    hide: ${ 'part' if image is None else 'none' }
-   id: leakage
    label: Carrier Leakage (dBFS)
    category: Transmitters
    dtype: raw
    default: None
    hide: ${ 'part' if leakage is None else 'none' }
-   id: saturation
    label: Saturation (dBFS)
    category: Transmitters
    dtype: raw
    default: None
    hide: ${ 'part' if saturation is None else 'none' }
-   id: timing_error
    label: Timing Error (max symbols)
    category: Transmitters
    dtype: raw
    default: None
    hide: ${ 'part' if timing_error is None else 'none' }
-   id: delay_spread
    label: Delay Spread (symbols)
    category: Transmitters
    dtype: raw
    default: None
    hide: ${ 'part' if delay_spread is None else 'none' }
-   id: frequency_error
    label: Frequency Error (max cycles/sample)
    category: Transmitters
    dtype: raw
    default: None
    hide: ${ 'part' if frequency_error is None else 'none' }
-   id: frequency_drift
    label: Frequency Drift (cycles/sample^2)
    category: Transmitters
    dtype: raw
    default: None
    hide: ${ 'part' if frequency_drift is None else 'none' }
-   id: linewidth
    label: Linewidth (cycles/sample)
    category: Transmitters
    dtype: raw
    default: None
    hide: ${ 'part' if linewidth is None else 'none' }
-   id: phase_noise
    label: Phase Noise (deg)
    category: Transmitters
    dtype: raw
    default: None
    hide: ${ 'part' if phase_noise is None else 'none' }
-   id: phase_noise_corner
    label: Phase Noise Corner (cycles/sample)
    category: Transmitters
    dtype: raw
    default: None
    hide: ${ 'part' if phase_noise_corner is None else 'none' }
-   id: tuning_error
    label: Tuning Error (cycles/sample)
    category: Receiver
    dtype: raw
    default: None
    hide: ${ 'part' if tuning_error is None else 'none' }
-   id: tuning_drift
    label: Tuning Drift (cycles/sample^2)
    category: Receiver
    dtype: raw
    default: None
    hide: ${ 'part' if tuning_drift is None else 'none' }
-   id: rx_linewidth
    label: RX Linewidth (cycles/sample)
    category: Receiver
    dtype: raw
    default: None
    hide: ${ 'part' if rx_linewidth is None else 'none' }
-   id: rx_phase_noise
    label: RX Phase Noise (deg)
    category: Receiver
    dtype: raw
    default: None
    hide: ${ 'part' if rx_phase_noise is None else 'none' }
-   id: dc
    label: DC (dB over noise)
    category: Receiver
    dtype: raw
    default: None
    hide: ${ 'part' if dc is None else 'none' }
-   id: tone
    label: Tone (dB over noise)
    category: Receiver
    dtype: raw
    default: None
    hide: ${ 'part' if tone is None else 'none' }
-   id: tone_frequency
    label: Tone Frequency (cycles/sample)
    category: Receiver
    dtype: raw
    default: None
    hide: ${ 'part' if tone_frequency is None else 'none' }
-   id: interference
    label: Interference (share of time)
    category: Receiver
    dtype: raw
    default: None
    hide: ${ 'part' if interference is None else 'none' }
-   id: interference_level
    label: Interference Level (dB over noise)
    category: Receiver
    dtype: raw
    default: None
    hide: ${ 'part' if interference_level is None else 'none' }
-   id: interference_length
    label: Interference Length (samples)
    category: Receiver
    dtype: raw
    default: None
    hide: ${ 'part' if interference_length is None else 'none' }

inputs:
-   domain: stream
    label: in
    dtype: complex
    vlen: ${ (code.users if users is None else len(users)) if ports == 'vector' else 1 }
    multiplicity: ${ (code.users if users is None else len(users)) if ports == 'each' else 1 }

outputs:
-   domain: stream
    label: out
    dtype: complex

asserts:
- ${ paffma._editor.check_gmac(locals()) }

templates:
    imports: from gnuradio import paffma<% getattr(__import__('sys').modules.get('gnuradio.paffma'), '_prepare_block', int)() %>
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
            doppler=(${doppler}),
            activity=${activity},
            tag_true_gains=${tag_true_gains},
            frame_length=${frame_length},
            symbol_energy=${symbol_energy},
            ports='${ports}',
            samples_per_symbol=${samples_per_symbol},
            image=(${image}),
            leakage=(${leakage}),
            saturation=(${saturation}),
            timing_error=(${timing_error}),
            delay_spread=(${delay_spread}),
            frequency_error=(${frequency_error}),
            frequency_drift=(${frequency_drift}),
            linewidth=(${linewidth}),
            phase_noise=(${phase_noise}),
            phase_noise_corner=(${phase_noise_corner}),
            tuning_error=(${tuning_error}),
            tuning_drift=(${tuning_drift}),
            rx_linewidth=(${rx_linewidth}),
            rx_phase_noise=(${rx_phase_noise}),
            dc=(${dc}),
            tone=(${tone}),
            tone_frequency=(${tone_frequency}),
            interference=(${interference}),
            interference_level=(${interference_level}),
            interference_length=(${interference_length}))
    callbacks:
    - set_ebn0_db(${__import__('gnuradio.paffma').paffma._editor.in_callback(ebn0_db)})
    - set_gains((${__import__('gnuradio.paffma').paffma._editor.in_callback(gains)}))
    - set_phases((${__import__('gnuradio.paffma').paffma._editor.in_callback(phases)}))
    - set_frequency_offsets((${__import__('gnuradio.paffma').paffma._editor.in_callback(frequency_offsets)}))
    - set_drifts((${__import__('gnuradio.paffma').paffma._editor.in_callback(drifts)}))

documentation: |-
    The Gaussian multiple-access channel (GMAC). It adds the users' streams and white Gaussian noise, and puts an n0 tag on each frame.

    Only Eb/N0, Gains, Phases, Frequency Offsets and Phase Drifts can change while running, from the next frame on. All others are read once, at the start, so a slider does not move them.

    User Numbers: a list such as [0, 2] or range(4), or None for all of the code's users.
    Ports: choose the same as on the block upstream. With one port for their sum, all users see the same channel.
    Eb/N0: that of a user whose gain is 1.

    These take one number for all inputs, or one for each:
    Gains: amplitudes, not dB. They may be complex, and 0 silences a user.
    Phases: in radians.
    Delays: in samples, of either sign and with any fraction.
    Frequency Offsets: each carrier frequency offset (CFO), in Hz divided by the sample rate.
    Phase Drifts: a random walk of the phase, in rms radians per frame.

    Fading: block fading, independent for each user and frame, with mean power 1.
    K Factor: direct over scattered power, not in dB.
    Doppler: the largest Doppler shift, in Hz divided by the sample rate. The fading then moves continuously, and is no longer drawn for each frame.
    Activity: the probability that a user sends in a frame. Give the receiver the same value.
    Tag True Gains: give the receiver each frame's gains (perfect CSI), which no real channel does. They do not reveal who is active.

    Bursts tab: behind a Burst Framer, give the format's period, its amplitude squared, and its samples_per_symbol.

    Transmitters tab, with one number for all inputs or one for each. None turns an impairment off:
    IQ Image: the mirror image that IQ imbalance makes, such as -35.
    Carrier Leakage, Saturation: 0 dBFS is an amplitude of 1.
    Timing Error, Frequency Error: each input gets a random error of up to this size, of either sign.
    Delay Spread: the rms delay spread of TDL-A multipath. Each input gets one fixed, random realization.
    Frequency Drift: in Hz per second, divided by the square of the sample rate.
    Linewidth: the phase noise of a free-running oscillator, as its 3 dB width in Hz divided by the sample rate.
    Phase Noise: the rms phase noise of a locked oscillator. It is flat up to the corner, by default 0.01.

    Receiver tab. None turns an impairment off:
    Tuning Error: a CFO that all users share.
    Tuning Drift, RX Linewidth, RX Phase Noise: as for the transmitters.
    DC, Tone: the power of a DC offset and of a spur, in dB over the noise in the whole band. The spur is at 0.1 cycles per sample by default.
    Interference: the share of time taken by another system's packets, by default 20 dB over the noise and 100 samples long.

file_format: 1
