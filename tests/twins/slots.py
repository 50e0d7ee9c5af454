"""A slow, obvious transmitter for any code, which reads nothing but its file."""

from types import SimpleNamespace

import numpy as np
from twins import link


def polar_generator(table, length):
    """The systematic generator of a file's polar code, and each of its columns' numbers."""
    rows, crc = sorted(table["index_set"]), table["crc"]
    polynomial = int(table["crc_polynomial"], 16)
    kronecker = link.kronecker(length)[rows]
    systematic = link.gf2_inverse(kronecker[:, rows]) @ kronecker % 2
    units = np.eye(len(rows) - crc, dtype=int)
    outer = np.array([[*unit, *link.crc(unit, crc, polynomial)] for unit in units])
    order = [*rows, *(i for i in range(length) if i not in rows)]
    return (outer @ systematic % 2)[:, order], order


def signals(document, payloads):
    """A code file's content and (frames, J, K) payloads to the signals (frames, J, m)."""
    file = SimpleNamespace(**{"modulation": "bpsk", "slot": None, **document})
    width = {"bpsk": 1, "qpsk": 2}[file.modulation]
    total, own = width * file.length, np.eye(file.bits, dtype=int)
    if "index_set" in document:
        generator, _ = polar_generator(document, total)
        q = generator[:, len(generator) :]
    else:
        count = file.parities if file.slot else total - len(file.parity_rows)
        digits = [f"{int(row, 16):0{4 * len(row)}b}"[:count] for row in file.parity_rows]
        q = np.array([list(row) for row in digits or [""] * file.users * file.bits], int)
    if file.slot:
        generator, order = polar_generator(file.slot, file.slot["length"])
        own = generator[:, [column not in file.slot["omitted"] for column in order]]

    size, shared = own.shape[1], q.shape[1]
    low = np.sqrt(file.length / (size * file.pas + shared))
    axes = np.zeros((len(payloads), file.users, total))
    for user in range(file.users):
        bits, first = payloads[:, user].astype(int), user * width * -(-size // width)
        axes[:, user, first : first + size] = (1 - 2 * (bits @ own % 2)) * low * file.pas**0.5
        rows = q[user * file.bits : (user + 1) * file.bits]
        axes[:, user, total - shared :] = (1 - 2 * (bits @ rows % 2)) * low
    return axes if width == 1 else axes[..., ::2] + 1j * axes[..., 1::2]
