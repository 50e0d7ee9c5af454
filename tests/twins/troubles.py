# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel of four radios with one trouble at a time, and the record of a link through it.

Times are in burst periods, and frequencies in cycles per period unless they say otherwise.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from gnuradio import blocks, gr, paffma
from gnuradio.paffma.report.record import Setup, blocks_record
from scipy import fft
from twins.air import RATE, noise, payloads, run_framer

RADIOS = 4


@cache
def spectra(fmt, frames, code, seed):
    """Of what each radio sends. User j is on radio j % 4."""
    symbols = paffma.transmit(code, payloads(code, frames, seed))
    shares = [range(radio, code.users, RADIOS) for radio in range(RADIOS)]
    sent = [run_framer(paffma.burst_framer(fmt, s), symbols[:, s]).data() for s in shares]
    return fft.fft(np.array(sent, np.complex64), fft.next_fast_len(len(sent[0]) + fmt.period))


def fades(rng, t, doppler, k_factor):
    """Rician, from 24 scatterers around the receiver, with a mean power of one."""
    coarse = np.arange(0, t[-1] + 0.1, 0.02)
    shifts, phases = doppler * np.cos(rng.uniform(0, np.pi, 24)), rng.random(24)
    gain = np.exp(2j * np.pi * (np.outer(coarse, shifts) + phases)).sum(1) / np.sqrt(24)
    gain += np.sqrt(k_factor)
    return np.interp(t, coarse, gain / np.sqrt(np.mean(abs(gain) ** 2)))


def neighbour(rng, t, kind):
    """Another transmitter, of power one while it is on."""
    n = np.arange(len(t))
    if kind == "chirp":  # over most of the band, in a third of a period
        return np.exp(2j * np.pi * np.cumsum(0.5 * (t * 3.1 % 1 - 0.5)))
    if kind == "fsk":  # of 40 samples a bit, off the centre
        return np.exp(2j * np.pi * np.cumsum(0.1 + 0.01 * rng.choice([-1, 1], len(n))[n // 40]))
    length, duty = {"packets": (0.15, 0.08), "switched": (25, 0.4)}[kind]
    turn = (t / length).astype(int)
    on = rng.random(turn[-1] + 1) < duty if length < 1 else np.arange(turn[-1] + 1) % 3 == 1
    return noise(1, len(t), rng) * on[turn]


@dataclass(frozen=True)
class Air:
    """A sequence holds a value for each radio. Levels in time are functions of it, in dB."""

    ebn0_db: float = 10
    code: paffma.Code | None = None  #: the transmitters', if it is another
    payload_seed: int = 0
    levels_db: tuple = (0, 0, 0, 0)
    skews: tuple = (0.05, -0.05, 0.02, 0)  #: in symbols
    cfos: tuple = (0, 0, 0, 0)
    echo: tuple = (0, 0)  #: its delay in symbols, and its amplitude
    doppler: float = 0
    k_factor: float = 0
    walks_deg: tuple = (0, 0, 0, 0)  #: of each transmitter's phase, rms over one period
    receiver_walk_deg: float = 0
    jitter_deg: float = 0  #: of the receiver's phase, rms, and new every 8 samples
    jumps: dict = field(default_factory=dict)  #: by radio, the time of a jump of 100 degrees
    phases: object = None  #: in turns, a function of the radio and the time
    gains_db: dict = field(default_factory=dict)  #: by radio, a level in time
    receiver_gain_db: object = None  #: a level in time
    interferer: tuple = (None, 0)  #: its kind, and its dB over the noise
    clip_rms: float = np.inf  #: where I and Q are cut, in rms of the samples
    rms: float = 0.05

    def samples(self, fmt, frames, seed=0):
        rng = np.random.default_rng(seed)
        sent = spectra(fmt, frames, self.code or fmt.code, self.payload_seed)
        size, step = sent.shape[1], fmt.samples_per_symbol
        t, turns = np.arange(size) / fmt.period, -2j * np.pi * fft.fftfreq(size) * step

        def walk(degrees):
            deviation = np.radians(degrees) / np.sqrt(fmt.period)
            return np.cumsum(rng.normal(0, deviation, size)) if degrees else 0

        y = 0
        for radio, spectrum in enumerate(sent):
            response = np.exp(turns.astype(np.complex64) * np.float32(10.3 + self.skews[radio]))
            if (echo := self.echo)[1]:
                late = echo[1] * np.exp(turns * echo[0] + 2j * np.pi * rng.random())
                response = response * (1 + late) / np.hypot(1, echo[1])
            phase = 2 * np.pi * (rng.random() + (0.3 + self.cfos[radio]) * t)
            phase += walk(self.walks_deg[radio]) + 1.75 * (t > self.jumps.get(radio, np.inf))
            phase += 2 * np.pi * self.phases(radio, t) if self.phases else 0
            level = self.levels_db[radio] + self.gains_db.get(radio, lambda t: 0)(t)
            gain = 10 ** (level / 20) * (
                np.cos(p := np.float32(phase % (2 * np.pi))) + 1j * np.sin(p)
            )
            if self.doppler:
                gain = gain * fades(rng, t, self.doppler, self.k_factor)
            y = y + gain * fft.ifft(spectrum * response)
        n0, (kind, over_db) = fmt.noise_power(self.ebn0_db), self.interferer
        if kind:
            y = y + neighbour(rng, t, kind) * np.sqrt(n0) * 10 ** (over_db / 20)
        if self.receiver_walk_deg:
            y = y * np.exp(1j * walk(self.receiver_walk_deg))
        if self.jitter_deg:
            y = y * np.exp(
                1j * rng.normal(0, np.radians(self.jitter_deg), size)[np.arange(size) // 8]
            )
        y = y + noise(n0, size, rng)
        if self.receiver_gain_db:
            y = y * 10 ** (self.receiver_gain_db(t) / 20)
        parts = (y / np.sqrt(np.mean(abs(y) ** 2))).astype(np.complex64).view(np.float32)
        return (parts.clip(-self.clip_rms, self.clip_rms) * np.float32(self.rms)).view(np.complex64)

    def record(self, fmt, frames=100, seed=0, decoder="joint"):
        graph, counter = gr.top_block(), paffma.error_counter(fmt.code)
        receiver = paffma.burst_receiver(fmt, decoder=decoder, list_size=32, threads=1)
        graph.connect(blocks.vector_source_c(self.samples(fmt, frames, seed)), receiver, counter)
        graph.run()
        setup = Setup(fmt.code, decoder=decoder, burst_format=fmt, sample_rate_hz=RATE)
        return blocks_record(setup, counter, receiver)
