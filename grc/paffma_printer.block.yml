# SPDX-License-Identifier: GPL-3.0-or-later
id: paffma_printer
label: Print Results
category: '[PA-FFMA]'
flags: [python]

parameters:
-   id: wait
    label: Wait for Enter
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']

inputs:
-   domain: message
    id: packets
    optional: true

templates:
    imports: from gnuradio import paffma
    make: paffma.printer(self, wait=${wait})

documentation: |-
    When the program ends, prints a table for each Error Counter and PA-FFMA Radios block in the flowgraph, and for each Receiver that has had packets. That needs no connection. Each PDU on the port packets is printed as text at once.

    Wait for Enter: keeps the terminal open, which would otherwise close with the program. A program that does not run in a terminal never waits.

    No parameter can change while the flowgraph runs.

file_format: 1
