# SPDX-License-Identifier: GPL-3.0-or-later
"""What a campaign simulates: a transmitter, the channel and a receiver, as one picklable value."""

import threading
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ...code.arrays import random_frames
from ...code.decoder import Decoder, check_decodable, checked_list_size
from ...code.ep_code import Code, to_document
from .channel import AWGN, Channel, Realization

# Frames are simulated about this many symbols at a time, which keeps the arrays in the cache.
BATCH_SYMBOLS = 2**16

_this_thread = threading.local()


class Outcome(NamedTuple):
    """The errors in a batch of frames."""

    errors: NDArray[np.int64]  #: (frames, J): wrong bits of each user
    decoder_seconds: float  #: CPU time of the receiver alone
    #: (frames, 3, J): who sent, was missed, and was a false alarm. None on the plain AWGN channel.
    traffic: NDArray[np.bool_] | None = None


class Scheme(ABC):
    """Frames are numbered, and what happens to one depends on the seed and its number alone."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All that the counts depend on, as JSON. It has scheme, users, bits and length."""

    @property
    @abstractmethod
    def batch(self) -> int:
        """The most frames that `simulate` takes. They never straddle a multiple of it."""

    @property
    def least_batch(self) -> int:
        """Simulating fewer frames than this saves no time."""
        return 1

    @abstractmethod
    def simulate(self, ebn0_db: float, seed: int, first: int, count: int) -> Outcome:
        """Send `count` frames, from number `first` on."""


@dataclass(frozen=True)
class FfmaScheme(Scheme):
    """PA-FFMA with one of its three decoders, on the kernels that the blocks use."""

    code: Code
    decoder: str = "joint"
    list_size: int | None = None
    select: str = "distance"
    norm: int = 1
    early_exit: bool = True
    random_phases: bool = False
    channel: Channel = AWGN

    def __post_init__(self) -> None:
        check_decodable(self.code, self.decoder)
        checked_list_size(self.decoder, self.list_size)
        if self.random_phases and self.decoder == "scl":
            raise ValueError("SCL needs equal phases. With random phases, use joint or bmd.")
        gains = np.array([self.channel.gains or [1] * self.code.users], np.complex64)
        if self.decoder == "scl" and (
            self.channel.fading != "none" or not _native.aligned(self.code, gains)
        ):
            raise ValueError(
                "SCL needs equal gains. With fading or unequal gains, use joint or bmd."
            )

    def settings(self) -> dict[str, Any]:
        sizes = ("users", "bits", "length", "eps", "crc", "pas")
        own: dict[str, dict[str, Any]] = {
            "scl": {"select": self.select},
            "bmd": {"norm": self.norm},
        }
        return {
            "scheme": self.decoder,
            **{key: getattr(self.code, key) for key in sizes},
            "list_size": checked_list_size(self.decoder, self.list_size, self.early_exit),
            **own.get(self.decoder, {}),
            "early_exit": self.early_exit,
            "random_phases": self.random_phases,
            **_kind(self.code),
            **self.channel.settings(),
            "code": to_document(self.code),
        }

    @property
    def batch(self) -> int:
        return BATCH_SYMBOLS // self.code.length

    def simulate(self, ebn0_db: float, seed: int, first: int, count: int) -> Outcome:
        paths = self.channel.draw(self.code.users, seed, first, count)
        gains, known = (None, None) if self.channel == AWGN else paths
        if self.random_phases:
            rotations = self._phases(seed, first, count)
            gains, known = np.multiply(paths.gains, rotations), np.multiply(paths.known, rotations)
        sent, received = random_frames(self.code, ebn0_db, seed, first, count, gains)
        decoder = self._decoder()
        start = time.thread_time()
        decided = decoder(received, self.code.n0(ebn0_db), known)
        present = decided.present if self.channel.unknown_activity else paths.sent
        return outcome(sent, decided.bits, present, start, None if self.channel == AWGN else paths)

    def _phases(self, seed: int, first: int, count: int) -> NDArray[np.complex128]:
        batch, offset = divmod(first, self.batch)
        cycles = np.random.default_rng([seed, batch]).random((offset + count, self.code.users))
        return np.exp(2j * np.pi * cycles[offset:])

    def _decoder(self) -> Decoder:
        """This thread's decoder, which is kept for as long as the thread stays on this link."""
        held = getattr(_this_thread, "link", None)
        if held is not self and held != self:
            _this_thread.decoder = Decoder(
                self.code,
                self.decoder,
                self.list_size,
                early_exit=self.early_exit,
                select=self.select,
                norm=self.norm,
                activity=self.channel.unknown_activity,
            )
        _this_thread.link = self
        return _this_thread.decoder


def _kind(code: Code) -> dict[str, Any]:
    """The settings that distinguish a code from the paper's."""
    kind: dict[str, Any] = {} if code.modulation == "bpsk" else {"modulation": code.modulation}
    if code.slot:
        sizes = {"slot_size": code.slot_size, "parities": code.parities, "crc": code.slot.crc}
        return kind | {"slotted": True} | sizes
    return kind | ({"optimized": True} if code.index_set is None else {})


def outcome(
    sent: NDArray[np.uint8],
    decided: NDArray[np.uint8],
    present: NDArray[np.bool_],
    start: float,
    paths: Realization | None,
) -> Outcome:
    """Compare payloads (frames, J, K), for a receiver that began at thread time `start`.

    A silent user has no errors, and a missed one has half its bits wrong, as if they were guessed.
    """
    seconds = time.thread_time() - start
    errors = (sent ^ decided).sum(axis=-1, dtype=np.uint16).astype(np.int64)
    if paths is None:
        return Outcome(errors, seconds)
    errors = paths.sent * np.where(present, errors, (sent.shape[-1] + 1) // 2)
    traffic = np.stack([paths.sent, paths.sent & ~present, present & ~paths.sent], axis=1)
    return Outcome(errors, seconds, traffic)
