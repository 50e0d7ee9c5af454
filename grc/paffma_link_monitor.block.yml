# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_link_monitor
label: QT GUI Link Monitor
category: '[PA-FFMA]'
flags: [python, need_qt_gui]

parameters:
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

templates:
    imports: from gnuradio import paffma
    make: |-
        paffma.link_monitor(self)
        ${gui_hint() % ('self.' + id)}

documentation: |-
    Shows a link while it runs: the constellation of each user or radio and of the shared section, the spectrum, the impulse response, the last minute's error rates and Eb/N0, the lock, each user's counts, and the findings.

    It needs no connection. It finds the flowgraph's PA-FFMA Radios block, or its Receivers and MUDs, each with the Burst Synchronizer before it and the Error Counter behind it, also inside hierarchical blocks. If there are several links, a list lets you choose.

    The table and the findings cover the time since Reset was last pressed. The blocks' own counts go on, so Print Results still reports the whole run.

file_format: 1
