# SPDX-License-Identifier: GPL-3.0-or-later
"""Bursts through the GMAC channel model, as an array: a test signal for a burst receiver."""

from typing import Any

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import NDArray

from .burst import BurstFormat
from .burst_framer import burst_framer
from .channel import gmac
from .transmit import transmitter

RADIOS = 4


def burst_samples(
    burst_format: BurstFormat, frames: int, ebn0_db: float, seed: int = 0, **impairments: Any
) -> NDArray[np.complex64]:
    """`frames` periods of samples from up to four radios, with payloads from `seed`.

    Each radio has its own phase, a gain within ±1 dB and a skew within ±0.1 symbol, and the
    receiver a small frequency offset. `ebn0_db` is the mean over the users. `impairments` are
    those of `gmac`.
    """
    code, step = burst_format.code, burst_format.samples_per_symbol
    radios = min(RADIOS, code.users)
    shares = [range(radio, code.users, radios) for radio in range(radios)]
    random = np.random.default_rng(seed)
    gains = 10.0 ** (random.uniform(-1, 1, radios) / 20)
    gains = gains / np.sqrt(np.average(gains**2, weights=[len(users) for users in shares]))
    channel = gmac(
        code,
        ebn0_db,
        range(radios),
        seed=seed,
        gains=gains,
        phases=random.uniform(-np.pi, np.pi, radios),
        delays=step * (random.uniform(0, 4) + random.uniform(-0.1, 0.1, radios)),
        frequency_offsets=random.uniform(-1e-4, 1e-4) / step,
        frame_length=burst_format.period,
        symbol_energy=burst_format.amplitude**2,
        samples_per_symbol=step,
        **impairments,
    )
    graph, sink = gr.top_block(), blocks.vector_sink_c(1, frames * burst_format.period)
    senders = [transmitter(code, users, seed=seed, frames=frames) for users in shares]
    for radio, (sender, users) in enumerate(zip(senders, shares, strict=True)):
        framer = burst_framer(burst_format, users)
        for port in range(len(users)):
            graph.connect((sender, port), (framer, port))
        graph.connect(framer, (channel, radio))
    graph.connect(channel, sink)
    graph.run()
    return np.array(sink.data(), np.complex64)
