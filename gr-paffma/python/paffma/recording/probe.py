# SPDX-License-Identifier: GPL-3.0-or-later
"""What a recording does not say: which frames it holds, and why it seems to hold none."""

import math
from dataclasses import replace

import numpy as np
import pmt
from gnuradio import blocks, gr
from numpy.typing import NDArray

from .. import _native
from ..link.burst import BurstFormat
from ..link.burst_receiver import burst_receiver, burst_synchronizer
from .reader import SAMPLE_FORMATS, Recording, Transmission, recording_source

MAX_FIRST_FRAME = 2**22
# Enough decided bits that no frame number in that range fits them by chance.
WANTED_BITS, LEAST_BITS = 1024, 128
EXCERPT_SAMPLES, EXCERPTS = 2**17, 32
ANCHOR_SECONDS = 10**8


def locate(
    recording: Recording, link: Transmission, sample_rate: float
) -> tuple[Recording, Transmission] | None:
    """Give a recording without times the ones that number its frames. None if it has no bursts.

    Like any bit error tester, this finds its place by matching the first payloads decoded.
    """
    code = link.burst_format.code
    frames, gains, bits = _first_frames(recording, link.burst_format, sample_rate)
    if not frames:
        return None

    # The very first bursts of a run are the likeliest to be spoiled, so the last come first.
    payloads = [
        (user, frames[i] - frames[0], bits[i, user].tolist())
        for i in reversed(range(len(frames)))
        for user in np.argsort(-abs(gains[i]))[: np.count_nonzero(gains[i])].tolist()
    ][: math.ceil(WANTED_BITS / code.bits)]
    number = 0
    if len(payloads) * code.bits >= LEAST_BITS:
        number = _native.match_payloads(link.seed, payloads, MAX_FIRST_FRAME)
    if number is None:
        raise ValueError(
            f"{recording.path} holds bursts, but not the payloads of seed {link.seed} for "
            f"{code.users} users of {code.bits} bits. Give the transmitters' --seed and --code, "
            "and their --pilots and --guard if those were set."
        )
    whole, samples = divmod((number - frames[0]) * link.burst_format.period, sample_rate)
    timed = replace(recording, stamps={0: (ANCHOR_SECONDS + int(whole), samples / sample_rate)})
    first_frame = max(link.first_frame, number)
    return timed, replace(link, start_time=(ANCHOR_SECONDS, 0.0), first_frame=first_frame)


def _first_frames(
    recording: Recording, burst_format: BurstFormat, sample_rate: float
) -> tuple[list[int], list[NDArray[np.complex64]], NDArray[np.uint8]]:
    """The numbers, gains and bits of a few frames, as if the file began at the start time."""
    code = burst_format.code
    size = code.users * code.bits
    graph, source, sink = gr.top_block(), recording_source(recording), blocks.vector_sink_b()
    receiver = burst_receiver(burst_format, sample_rate=sample_rate, list_size=64, threads=1)
    graph.connect(source, receiver, blocks.head(1, size * max(6, WANTED_BITS // size)), sink)
    graph.run()
    source.check()
    bits = np.array(sink.data(), np.uint8).reshape(-1, code.users, code.bits)
    frames, gains = (
        [pmt.to_python(tag.value) for tag in sink.tags() if str(tag.key) == key]
        for key in ("frame", "gains")
    )
    return frames, gains, bits


def likely_cause(recording: Recording, burst_format: BurstFormat) -> str | None:
    """Why no burst was found, if some other reading of the file finds one."""
    step = burst_format.samples_per_symbol
    for name in sorted(SAMPLE_FORMATS, key=lambda name: name != recording.sample_format):
        samples = _loudest(replace(recording, sample_format=name), 3 * burst_format.period)
        causes = []
        if name != recording.sample_format:
            causes.append(
                f"The sample format is wrong: they are {name}, not {recording.sample_format}. "
                f"Use --format {name}."
            )
        if _has_bursts(samples, burst_format):
            return " ".join(causes) or None
        if _has_bursts(samples.conj(), burst_format):
            return " ".join([*causes, "Its spectrum is mirrored: swap I and Q."])
        for found in _samples_per_symbol(samples):
            if _has_bursts(_resampled(samples, step / found), burst_format):
                return " ".join([*causes, _wrong_rate(found, step)])
    if recording.samples < burst_format.burst_samples:
        return f"It is cut short: one burst alone takes {burst_format.burst_samples:,} samples."
    return None


def _wrong_rate(found: float, expected: int) -> str:
    cure = f"Resample it by {expected / found:.5g}, or record at the transmitters' rate."
    if abs(found - round(found)) < 1e-4 * found:
        cure = f"Use --samples-per-symbol {round(found)}."
    return (
        f"The sample rate is wrong: it has {found:.4g} samples per symbol, not {expected}. {cure}"
    )


def _loudest(recording: Recording, at_least: int) -> NDArray[np.complex64]:
    """The excerpt most likely to hold bursts, with samples that cannot be real ones zeroed."""
    count = min(max(EXCERPT_SAMPLES, at_least), recording.samples)

    def excerpt(first: int) -> NDArray[np.complex64]:
        parts = recording.read(first, count).view(np.float32)
        with np.errstate(invalid="ignore"):
            return np.where(abs(parts) < 1e9, parts, np.float32(0)).view(np.complex64)

    starts = np.unique(np.linspace(0, recording.samples - count, EXCERPTS).astype(np.int64))
    return max(map(excerpt, starts.tolist()), key=lambda samples: float(abs(samples).sum()))


def _has_bursts(samples: NDArray[np.complex64], burst_format: BurstFormat) -> bool:
    graph, synchronizer = gr.top_block(), burst_synchronizer(burst_format, start_time=None)
    graph.connect(blocks.vector_source_c(samples), synchronizer, blocks.null_sink(8))
    graph.run()
    return synchronizer.statistics()["bursts"] > 0


def _samples_per_symbol(samples: NDArray[np.complex64]) -> list[float]:
    """Candidates, from the spectral line that pulse-shaped symbols leave in their power."""
    width = 256
    if len(samples) < 16 * width:
        return []
    spectrum = abs(np.fft.rfft(abs(samples).astype(float) ** 2))
    rates = np.arange(len(spectrum)) / len(samples)
    bands = np.array_split(spectrum, len(spectrum) // width)
    prominence = np.concatenate([band / (np.median(band) + 1e-300) for band in bands])
    line = rates[np.argmax(np.where(rates > 1 / 34, prominence, 0))]
    # Below two samples per symbol, the line is seen at its alias.
    return [1 / line, 1 / (1 - line)] if line else []


def _resampled(samples: NDArray[np.complex64], ratio: float) -> NDArray[np.complex64]:
    spectrum = np.fft.fft(samples)
    result = np.zeros(round(len(samples) * ratio), complex)
    half = min(len(spectrum), len(result)) // 2
    result[:half], result[-half:] = spectrum[:half], spectrum[-half:]
    return np.fft.ifft(result).astype(np.complex64)
