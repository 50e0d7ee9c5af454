# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_radio_plan
label: Radio Plan
category: '[PA-FFMA]/Radio'
flags: [python, show_id]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: code
    hide: part
-   id: rig
    label: Rig
    dtype: file_open
    default: virtual
-   id: closed_loop
    label: Closed Loop
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: ebn0_db
    label: Virtual Eb/N0 (dB)
    dtype: raw
    default: None
    hide: ${ 'part' if ebn0_db is None else 'none' }
-   id: faults
    label: Virtual Faults
    dtype: raw
    default: '[]'
    hide: ${ 'none' if faults else 'part' }

value: ${ paffma.RadioPlan(code, rig, closed_loop=closed_loop, seed=seed, ebn0_db=ebn0_db, faults=faults, paced=True) }

templates:
    imports: from gnuradio import paffma
    var_make: |-
        self.${id} = ${id} = paffma.RadioPlan(${code}, ${rig}, closed_loop=${closed_loop}, seed=${seed}, ebn0_db=${ebn0_db}, faults=(${faults}), paced=True)

documentation: |-
    A code on a rig of USRPs. It opens no radio, and tells the other blocks their settings: plan.format, plan.first_frame, plan.seed, plan.rig.frequency, plan.rig.sample_rate, plan.rig.receiver and plan.rig.transmitters. Each of these radios has a device, a channel, a gain and users.

    Rig: a rig file, or the word virtual for up to four virtual transmitters. Virtual radios run no faster than real ones here.
    Closed Loop: leave time for calibration before plan.first_frame.
    Seed: draws the virtual radios' channel and noise.
    Virtual Eb/N0: the users' mean, or None for 7 dB. It must be None on real radios.
    Virtual Faults: a list such as ['late:tx1@200', 'dead:tx0'], as for `paffma ota --fault`.

    Set the USRP blocks to No Sync, and let a paffma.RadioSession set them up, as in examples/virtual_radios.grc.

file_format: 1
