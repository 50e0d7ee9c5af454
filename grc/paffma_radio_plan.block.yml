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
    label: Rig File
    dtype: file_open
    default: virtual
-   id: closed_loop
    label: Closed Loop
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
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

value: ${ paffma._editor.evaluated(paffma.RadioPlan, code, rig, closed_loop=closed_loop, seed=seed, ebn0_db=ebn0_db, faults=faults, paced=True) }

templates:
    imports: from gnuradio import paffma<% getattr(__import__('sys').modules.get('gnuradio.paffma'), '_prepare_block', int)() %>
    var_make: |-
        self.${id} = ${id} = paffma.RadioPlan(${code}, ${rig}, closed_loop=${closed_loop}, seed=${seed}, ebn0_db=${ebn0_db}, faults=(${faults}), paced=True, settle=True)

documentation: |-
    Combines a code with a rig, which is a set of USRPs. Give this variable's ID to a PA-FFMA Radios block, which does the rest. The editor opens no radio.

    Rig File: as for `paffma ota`, or the word virtual for up to four virtual transmitters. A relative path starts from the working directory. In a flowgraph, virtual radios run in real time.
    Closed Loop: the receiver corrects each transmitter's gain, phase and delay, as SCL needs.
    Seed: the random seed of the test payloads, and of the virtual radios' channel and noise.
    Virtual Eb/N0: the mean over the users, or None for 7 dB. It must be None on real radios.
    Virtual Faults: a list such as ['late:tx1@200', 'dead:tx0'], each as KIND:RADIO@FRAME. docs/measuring.md lists the kinds.

    Other blocks can read plan.format, plan.first_frame, plan.seed, plan.rig.frequency, plan.rig.sample_rate, plan.rig.receiver and plan.rig.transmitters. Each of these radios has a device, a channel, a gain and users.

    No parameter can change while the flowgraph runs.

file_format: 1
