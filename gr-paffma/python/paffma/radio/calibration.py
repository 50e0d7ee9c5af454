# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop: pre-equalises the transmitters until all users arrive alike.

Each measurement is divided by the correction that its own burst was sent with. So the loop
tracks the bare channel and never its own output, and no delay in the feedback can make it ring.
"""

import statistics
import threading
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import _native
from ..link.burst import BurstFormat, checked_format
from ..link.burst_framer import burst_framer
from ..support.checks import integer

CALIBRATION_BURSTS = 100
"""The bursts to allow before the payload, beyond the lag."""

MEMORY = 64  # bursts
JUMP = 0.3  # in radians, nepers or symbols: several times what noise does to one burst
MAX_LAG = 2**16


class Channel(NamedTuple):
    """A complex gain and a delay in symbols for each user: a channel, or what corrects it."""

    gains: NDArray[np.complex128]
    delays: NDArray[np.float64]


class ChannelTracker:
    """Each user's amplitude, phase, phase drift and delay, against the other users'."""

    def __init__(self, users: int) -> None:
        self.level, self.phase, self.drift, self.delay = np.zeros((4, users))
        self.bursts, self.phase_jumps = np.zeros((2, users), int)
        self.frame, self._clipped = 0, False

    def predict(self, frame: int) -> Channel:
        phase = self.phase + self.drift * (frame - self.frame)
        return Channel(np.exp(self.level + 1j * phase), self.delay.copy())

    def update(self, frame: int, measured: Channel, clipped: bool = False) -> None:
        """Take in one burst's measurement, in which an absent user has gain 0."""
        present = measured.gains != 0
        known = present & (self.bursts > 0)
        ratio = np.where(present, measured.gains, 1) / self.predict(frame).gains
        turn = ratio * np.exp(-1j * np.angle(ratio[known].sum()))
        # Medians are the common part, so that one radio's jump does not move the others.
        phase = np.angle(turn * np.exp(-1j * _median(np.angle(turn[known]))))
        delay = measured.delays - self.delay
        delay -= _median(delay[known])
        errors = np.where(present, (np.log(abs(ratio)), phase, delay), 0)
        jumped = (abs(errors) > JUMP) | ~known

        # The weights of a least-squares fit: a constant, and for the phase a straight line.
        self.bursts += present
        n = np.clip(self.bursts, 1, MEMORY)
        steps = np.where(jumped, 1, (1 / n, 4 / (n + 3), 1 / n)) * errors
        self.phase = (self.phase + self.drift * (frame - self.frame) + steps[1]) % (2 * np.pi)
        self.drift += np.where(jumped[1], 0, 6 * n / (n**3 + 48) * errors[1])
        self.level += steps[0]
        self.delay += steps[2]
        # Clipping turns the users' phases, and its end turns them back. No radio did that.
        self.phase_jumps += jumped[1] & known & (not clipped and not self._clipped)
        self.frame, self._clipped = frame, clipped

    def correction(self, frame: int, headroom: float) -> Channel:
        """What aligns the users in `frame`, at their mean power if `headroom` allows."""
        heard = self.bursts > 0
        gains, delays = self.predict(frame)
        if not heard.any():
            return Channel(gains, delays)
        amplitudes = abs(gains[heard])
        target = min(np.sqrt(np.mean(amplitudes**2)), headroom * amplitudes.min())
        limit = _native.MAX_CORRECTED_DELAY
        shifts = np.clip(delays[heard].mean() - delays, -limit, limit)
        return Channel(np.where(heard, target / gains, 1), np.where(heard, shifts, 0))


def _median(values: NDArray[np.float64]) -> float:
    return statistics.median(values.tolist()) if values.size else 0.0


class calibration(gr.basic_block):
    """The synchronizer's ``feedback`` messages in; corrections out, straight to the `framers`.

    It also paces them: burst n + `lag` waits for the news of burst n, and is corrected by exactly
    the bursts up to that one. So a run gives the same counts however busy the machine is. On
    real radios, `lag` must cover the time from a framer to the synchronizer.
    """

    def __init__(
        self, burst_format: BurstFormat, framers: Iterable[burst_framer], lag: int = 8
    ) -> None:
        self._users = checked_format(burst_format).code.users
        self._lag = integer("lag", lag, 3, MAX_LAG)
        super().__init__("calibration", in_sig=None, out_sig=None)
        self._headroom = 10 ** (burst_format.backoff_db / 20)
        self._framers = list(framers)
        self._lock = threading.Lock()
        self._restart()
        for framer in self._framers:
            framer._pace(self._lag)
        self._keys = [pmt.intern(key) for key in ("frame", "gains", "delay", "peak")]
        self.message_port_register_in(pmt.intern("feedback"))
        self.set_msg_handler(pmt.intern("feedback"), self._handle)

    def channel(self) -> Channel:
        """The users' channels without the correction. A user never heard has gain 0."""
        with self._lock:
            gains, delays = self._tracker.predict(self._tracker.frame)
            return Channel(gains * (self._tracker.bursts > 0), delays)

    @property
    def phase_jumps(self) -> list[int]:
        """How often each user's phase has jumped against the others'."""
        return self._tracker.phase_jumps.tolist()

    def _restart(self) -> None:
        self._tracker = ChannelTracker(self._users)
        self._sent = deque([(0, Channel(np.ones(self._users, complex), np.zeros(self._users)))])
        self._frame = 0

    def _handle(self, message: Any) -> None:
        try:
            frame, measured, clipped = self._parse(message)
        except (RuntimeError, TypeError, ValueError):
            gr.logger(self.name()).warn("Dropped a message that is not a synchronizer's feedback.")
            return
        with self._lock:
            if frame < self._frame:
                self._restart()
            self._frame = frame
            if measured is not None:
                self._correct(frame, measured, clipped)
        for framer in self._framers:
            framer._release(frame + self._lag + 1)

    def _parse(self, message: Any) -> tuple[int, Channel | None, bool]:
        number, gains, delays, peak = (
            pmt.dict_ref(message, key, pmt.PMT_NIL) for key in self._keys
        )
        frame = integer("frame", pmt.to_uint64(number), 0, 2**62)
        if pmt.is_null(gains):
            return frame, None, False
        values = np.array([pmt.c32vector_elements(gains), pmt.f32vector_elements(delays)])
        values[:, values[0] == 0] = 0
        if values.shape != (2, self._users) or not np.isfinite(values).all():
            raise ValueError("not a measurement of this code's users")
        return frame, Channel(values[0], values[1].real), pmt.to_double(peak) >= _native.FULL_SCALE

    def _correct(self, frame: int, measured: Channel, clipped: bool) -> None:
        while len(self._sent) > 1 and self._sent[1][0] <= frame:
            self._sent.popleft()
        sent = self._sent[0][1]
        bare = Channel(measured.gains / sent.gains, measured.delays - sent.delays)
        self._tracker.update(frame, bare, clipped)
        correction = self._tracker.correction(frame + self._lag, self._headroom)
        self._sent.append((frame + self._lag, correction))
        gains, delays = correction.gains.tolist(), correction.delays.tolist()
        for framer in self._framers:
            framer.set_correction(frame + self._lag, gains, delays)
