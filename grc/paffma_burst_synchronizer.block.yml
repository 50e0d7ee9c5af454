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
    Finds bursts in received samples, and estimates timing, carrier frequency offset (CFO), noise, and each user's gain and delay. Any user may be silent. It cancels DC offset and spurs, acquires a CFO of up to a quarter of the symbol rate, equalizes the intersymbol interference (ISI) from timing skew and multipath, and gives less weight to symbols hit by interference.

    The output is m symbols per burst, for a MUD or the Receiver. They are scaled to a mean gain of 1, and carry the tags frame, n0 and gains, and where needed noise and taps. The message port burst gives a dictionary for each burst: frame, frequency (Hz), latency (s), peak, and for each user snr_db (its Eb/N0), phase (radians), delay (symbols), gains, frequencies and delay_spread. It also reports spurs, interference and timing discontinuities: see docs/bursts.md.

    Start Time: the same as on the Burst Framers. A burst's frame number follows from its time, which comes from rx_time tags, or is 0 at the first sample if there are none. With None, the first burst found is frame 0, and each burst is held until the next arrives, so that a sample drop within it is noticed.
    First Frame: earlier bursts are measured, but not passed on.
    Frames: the block ends after this many burst periods, whether or not it detected their bursts. With 0 it never ends.

file_format: 1
