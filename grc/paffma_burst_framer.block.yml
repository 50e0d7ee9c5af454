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
    label: User Numbers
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
-   id: lead_in
    label: Lead-in (s)
    dtype: real
    default: '0'
    hide: ${ 'none' if lead_in else 'part' }
-   id: ports
    label: Ports
    dtype: enum
    default: each
    options: [each, vector, sum]
    option_labels: [One for each user, One vector of all users, One with their sum]
    hide: part

inputs:
-   domain: stream
    label: in
    dtype: complex
    multiplicity: ${ (burst_format.code.users if users is None else len(users)) if ports == 'each' else 1 }
    vlen: ${ (burst_format.code.users if users is None else len(users)) if ports == 'vector' else 1 }

outputs:
-   domain: stream
    label: out
    dtype: complex

asserts:
- ${ paffma._editor.check_framer(burst_format, users, ports, lead_in, sample_rate) }
- ${ 1 <= sample_rate <= 1e10 }
- ${ start_time is None or (len(start_time) == 2 and min(start_time) >= 0 if isinstance(start_time, (tuple, list)) else 0 <= start_time <= 2**53) }

templates:
    imports: from gnuradio import paffma<% getattr(__import__('sys').modules.get('gnuradio.paffma'), '_prepare_block', int)() %>
    make: paffma.burst_framer(${burst_format}, (${users}), sample_rate=${sample_rate}, start_time=(${start_time}), ports='${ports}', lead_in=${lead_in})

documentation: |-
    Makes one radio's bursts from the symbols of the users that it carries. It adds the preamble and their pilots, shapes the pulses, and scales the signal so that it cannot clip.

    User Numbers: which users this block serves, as a list such as [0, 2] or range(4), or None for all. The Code block sets the total number of users.
    Start Time: the device time of frame 0, in seconds or as (whole seconds, fraction). Each burst then carries the tags tx_time and packet_len: set the USRP Sink's TSB tag name to packet_len. None gives a gapless stream, for the GMAC, a file or any other radio's sink.
    Lead-in: seconds of zeros sent before each timed burst, so that the radio can settle. They must fit between two bursts, so a long lead-in needs a long Guard on the Burst Format.
    Ports: choose the same as on the Transmitter. One port with the users' sum is the fastest.

    No parameter can change while the flowgraph runs.

file_format: 1
