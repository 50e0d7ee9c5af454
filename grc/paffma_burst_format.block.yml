# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_burst_format
label: PA-FFMA Burst Format
category: '[PA-FFMA]'
flags: [python, show_id]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: code
-   id: samples_per_symbol
    label: Samples/Symbol
    dtype: int
    default: '2'
-   id: rolloff
    label: Roll-off
    dtype: real
    default: '0.5'
-   id: pilots
    label: Pilots per User
    dtype: raw
    default: None
    hide: ${ 'part' if pilots is None else 'none' }
-   id: guard
    label: Guard
    dtype: int
    default: '64'
    hide: part
-   id: backoff_db
    label: Back-off (dB)
    dtype: real
    default: '3'
    hide: part
-   id: users_per_radio
    label: Users per Radio
    dtype: raw
    default: None
    hide: ${ 'part' if users_per_radio is None else 'none' }

value: ${ paffma.BurstFormat(code, samples_per_symbol, rolloff=rolloff, pilots=pilots, guard=guard, backoff_db=backoff_db, users_per_radio=users_per_radio) }

templates:
    imports: from gnuradio import paffma<% getattr(__import__('sys').modules.get('gnuradio.paffma'), '_prepare_block', int)() %>
    var_make: self.${id} = ${id} = paffma.BurstFormat(${code}, ${samples_per_symbol}, rolloff=${rolloff}, pilots=${pilots}, guard=${guard}, backoff_db=${backoff_db}, users_per_radio=${users_per_radio})

documentation: |-
    Defines the burst that carries each frame on the air: a preamble, a pilot slot for each user, and the frame's m symbols, with root-raised-cosine (RRC) pulse shaping. Give this variable's ID to the framers and the synchronizer.

    Samples/Symbol: from 2 to 32.
    Roll-off: the RRC roll-off factor, from 0.2 to 1. A larger one takes more bandwidth, but timing skew between transmitters then causes less intersymbol interference (ISI).
    Pilots per User: an even number from 8 to 32, or None for 16. None uses fewer if the overhead would exceed 35% of the airtime.
    Guard: the guard interval between bursts, at least 32 symbols.
    Back-off: how far a radio's highest possible peak stays below full scale.
    Users per Radio: the most users that one framer may carry, or None for all. A smaller number gives each user a higher amplitude.

    Other blocks can read its period and burst_samples (in samples), amplitude, noise_power(ebn0_db), time_overhead and energy_overhead_db.

file_format: 1
