# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_burst_framer
label: Burst Framer
category: '[PA-FFMA]/Transmit'
flags: [python]

parameters:
-   id: burst_format
    label: Burst Format
    dtype: raw
    default: burst_format
-   id: users
    label: Users
    dtype: raw
    default: None
    hide: ${ 'part' if users is None else 'none' }
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: start_time
    label: Start Time
    dtype: raw
    default: None
    hide: ${ 'part' if start_time is None else 'none' }

inputs:
-   domain: stream
    label: in
    dtype: complex
    multiplicity: ${ burst_format.code.users if users is None else len(users) }

outputs:
-   domain: stream
    label: out
    dtype: complex

asserts:
- ${ isinstance(burst_format, paffma.BurstFormat) }
- ${ users is None or 0 < len(users) == len(set(users) & set(range(burst_format.code.users))) }
- ${ (burst_format.code.users if users is None else len(users)) <= burst_format.users_per_radio }
- ${ 1 <= sample_rate <= 1e10 }
- ${ start_time is None or (len(start_time) == 2 and min(start_time) >= 0 if isinstance(start_time, (tuple, list)) else 0 <= start_time <= 2**53) }

templates:
    imports: from gnuradio import paffma
    make: paffma.burst_framer(${burst_format}, (${users}), sample_rate=${sample_rate}, start_time=(${start_time}))

documentation: |-
    Makes one radio's bursts from the symbols of the users that it carries. It adds the preamble and their pilots, shapes the pulses, and scales for the peak.

    Users: a list of user numbers such as [0, 4] or range(4), or None for all of the code's. The ports follow its order, as on the Transmitter.
    Start Time: the device time of frame 0, in seconds or as (whole seconds, fraction). Each burst then carries the tags tx_time and packet_len: set the USRP Sink's TSB tag name to packet_len. None gives a gapless stream, for the GMAC.

file_format: 1
