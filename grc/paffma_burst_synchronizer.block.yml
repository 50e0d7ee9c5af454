# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_burst_synchronizer
label: Burst Synchronizer
category: '[PA-FFMA]/Receive'
flags: [python]

parameters:
-   id: burst_format
    label: Burst Format
    dtype: raw
    default: burst_format
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: start_time
    label: Start Time
    dtype: raw
    default: '0'
    hide: ${ 'part' if start_time == 0 else 'none' }
-   id: first_frame
    label: First Frame
    dtype: int
    default: '0'
    hide: ${ 'none' if first_frame else 'part' }
-   id: frames
    label: Frames
    dtype: int
    default: '0'
    hide: ${ 'none' if frames else 'part' }

inputs:
-   domain: stream
    label: in
    dtype: complex

outputs:
-   domain: stream
    label: out
    dtype: complex
-   domain: message
    id: burst
    optional: true

asserts:
- ${ isinstance(burst_format, paffma.BurstFormat) }
- ${ 1 <= sample_rate <= 1e10 }
- ${ start_time is None or (len(start_time) == 2 and min(start_time) >= 0 if isinstance(start_time, (tuple, list)) else 0 <= start_time <= 2**53) }
- ${ 0 <= first_frame <= 2**40 }
- ${ 0 <= frames <= 2**40 }

templates:
    imports: from gnuradio import paffma
    make: paffma.burst_synchronizer(${burst_format}, sample_rate=${sample_rate}, start_time=(${start_time}), first_frame=${first_frame}, frames=${frames})

documentation: |-
    Finds bursts in received samples, and measures timing, frequency offset, noise and each user's gain and delay. Any user may be silent. It subtracts DC and other tones, finds an offset of up to a quarter of the symbol rate, equalizes skew and multipath, and weighs down what interference has hit.

    Out come m symbols for each burst, scaled to a mean gain of 1 and tagged frame, n0 and gains, and where needed noise and taps, for a MUD or the Receiver. The port burst has a dictionary for each: frame, frequency (Hz), latency (s), peak, and for each user snr_db (its Eb/N0), phase (radians), delay (symbols), gains, frequencies and delay_spread. It also names tones, interference and seams: see docs/bursts.md.

    Start Time: that of the framers. A burst's frame number follows from its time, which comes from rx_time tags, or is 0 at the first sample if there are none. With None, the first burst found is frame 0, and each burst waits for the next, which shows whether samples were lost in it.
    First Frame: earlier bursts are measured, but not put out.
    Frames: the block ends when so many have passed, found or not. 0 never ends.

file_format: 1
