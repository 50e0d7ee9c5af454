"""The packet format in plain Python, on zlib's CRC. Two hosts must agree on it, so it is pinned."""

import zlib

import numpy as np

IDLE, WORD = 2**17 - 1, 2**64 - 1


def _random_words(*keys):
    """SplitMix64, named by the seed "packets" and these keys."""

    def step(state):
        state = z = state + 0x9E3779B97F4A7C15 & WORD
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & WORD
        z = (z ^ z >> 27) * 0x94D049BB133111EB & WORD
        return state, z ^ z >> 31

    state = int.from_bytes(b"packets", "big")
    for key in (1, *keys, 0):
        state = step(state)[1] ^ key
    while True:
        state, word = step(state)
        yield word.to_bytes(8, "big")


def _bits(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def record(user, number, payload, bits):
    """The frames of one packet, or of an idle header for None, as (frames, bits)."""
    fields = (IDLE if payload is None else len(payload)) << 15 | number % 2**15
    data = fields.to_bytes(4, "big")
    data += zlib.crc32(data).to_bytes(4, "big")
    if payload is not None:
        data += payload
        data += zlib.crc32(data).to_bytes(4, "big")
    plain = np.pad(_bits(data), (0, -8 * len(data) % bits))
    rest = _random_words(user, fields)
    mask = next(_random_words(user, WORD)) + b"".join(next(rest) for _ in range(len(plain) // 64))
    return (plain ^ _bits(mask)[: len(plain)]).reshape(-1, bits)
