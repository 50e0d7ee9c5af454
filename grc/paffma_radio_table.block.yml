# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_radio_table
label: QT GUI Radio Table
category: '[PA-FFMA]/Radio'
flags: [python, show_id, need_qt_gui]

parameters:
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.radio_table(self)
        ${gui_hint() % ('self.' + id)}

documentation: |-
    The live table of `paffma ota`: each user's BER, SNR, phase and delay, and each radio's events and diagnosis.

    It shows the flowgraph's PA-FFMA Radios block, and needs no connection. In a flowgraph that is wired by hand, give it the paffma.RadioSession: self.table.watch(self.session).

file_format: 1
