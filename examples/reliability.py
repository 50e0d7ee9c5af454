#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Count how often a decoder's reliability misjudges a payload, with 15 users of 64 bits."""

import argparse

import numpy as np
from gnuradio import paffma

GOOD = 0.99
BATCH = 500

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--decoder", default="joint")
parser.add_argument("--slotted", action="store_true")
parser.add_argument("--modulation", default="bpsk")
parser.add_argument("--ebn0", type=float, default=5.0)
parser.add_argument("--frames", type=int, default=5000)
args = parser.parse_args()

code = paffma.design(15, 64, decoder=args.decoder, slotted=args.slotted, modulation=args.modulation)
n0 = code.n0(args.ebn0)
random = np.random.default_rng(0)
counts = np.zeros((2, 2), int)  # by [right, marked good]
for first in range(0, args.frames, BATCH):
    bits = random.integers(0, 2, (min(BATCH, args.frames - first), code.users, code.bits))
    y = paffma.transmit(code, bits).sum(axis=1)
    y += random.normal(0, np.sqrt(n0 / 2), y.shape)
    if np.iscomplexobj(y):
        y += 1j * random.normal(0, np.sqrt(n0 / 2), y.shape)
    decision = paffma.decode(code, y, n0, args.decoder, details=True)
    right = (decision.bits == bits).all(axis=2)
    np.add.at(counts, (right.astype(int), (decision.reliability >= GOOD).astype(int)), 1)

print(f"{counts[0].sum()} wrong payloads, {counts[0, 1]} of them marked good")
print(f"{counts[1].sum()} right payloads, {counts[1, 0]} of them marked bad")
