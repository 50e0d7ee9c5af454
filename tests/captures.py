"""Captures as other tools make them, and `paffma decode` and `generate` without a new process."""

import contextlib
import io
import json
from functools import cache
from importlib import import_module

import numpy as np
from scipy import signal
from twins.air import Channel, burst_format

FRAMES = 30


@cache
def capture(ebn0_db=10, frames=FRAMES):
    """Five users on four radios, at two samples per symbol, well within full scale."""
    return Channel()(burst_format(5), frames, ebn0_db)


def resampled(samples, ratio):
    return signal.resample(samples, round(len(samples) * ratio)).astype(np.complex64)


def shifted(samples, cycles_per_sample):
    turn = np.exp(2j * np.pi * cycles_per_sample * np.arange(len(samples)))
    return (samples * turn).astype(np.complex64)


def stored(samples, dtype):
    """I and Q in turn, as NumPy's type `dtype`, with the peak at 0.8 of full scale."""
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32).astype(float)
    parts *= 0.8 / abs(parts).max()
    kind = np.dtype(dtype)
    if kind.kind != "f":
        parts = np.round((parts + (kind.kind == "u")) * 2.0 ** (8 * kind.itemsize - 1))
    return parts.astype(kind)


def saved(path, samples, dtype="<f4"):
    stored(samples, dtype).tofile(path)
    return path


def command(name, *words):
    """The JSON document of a subcommand."""
    module = import_module(f"gnuradio.paffma.cli.{name}")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        module.command.main([*map(str, words), "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())


def decode(path, *words):
    return command("decode", path, "--users", 5, "--list-size", 64, *words)


def counts(report):
    return report["frames"], report["frames_missed"], report["bit_errors"]


def kinds(report):
    return [finding["kind"] for finding in report["findings"]]
