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

from ... import _native
from ...link.burst import BurstFormat, checked_format
from ...link.burst_framer import burst_framer
from ...support.checks import integer

CALIBRATION_BURSTS = 100
"""The bursts to allow before the payload, beyond the lag."""

MEMORY = 64  # bursts
JUMP = 0.3  # in radians, nepers or symbols: several times what noise does to one burst
MAX_LAG = 2**16
_SETTLING = 16  # bursts in which the drifts are learnt, and a jump is no fault
_GONE_AFTER = 2  # bursts in a row without a radio, which then holds the others down no longer


class Channel(NamedTuple):
    """A complex gain and a delay in symbols for each path: a channel, or what corrects it."""

    gains: NDArray[np.complex128]
    delays: NDArray[np.float64]


class ChannelTracker:
    """Each radio's amplitude, phase, phase drift and delay, against the other radios'.

    `users` says how many each radio carries.
    """

    def __init__(self, users: Iterable[int]) -> None:
        self._users = np.array(list(users))
        self.level, self.phase, self.drift, self.delay = np.zeros((4, len(self._users)))
        self.bursts, self.phase_jumps, self._misses = np.zeros((3, len(self._users)), int)
        self._level_error, self._phase_jump = np.zeros((2, len(self._users)))  # of the last burst
        self.frame, self._clipped = 0, False

    def predict(self, frame: int) -> Channel:
        phase = self.phase + self.drift * (frame - self.frame)
        return Channel(np.exp(self.level + 1j * phase), self.delay.copy())

    def update(self, frame: int, measured: Channel, clipped: bool = False) -> None:
        """Take in one burst's measurement, in which an absent radio has gain 0."""
        heard = measured.gains != 0
        ratio = np.where(heard, measured.gains, 1) / self.predict(frame).gains
        # A radio that starts or stops in mid-burst is mismeasured. So a step in level is
        # believed only when the next burst shows it too.
        level = np.log(abs(ratio))
        doubtful = (self.bursts > 0) & (abs(level) > JUMP) & (abs(level - self._level_error) > JUMP)
        self._level_error = np.where(heard, level, 0)
        self._misses = np.where(heard, 0, self._misses + 1)
        present = heard & ~doubtful
        known = present & (self.bursts > 0)

        centred = ratio * np.exp(-1j * np.angle(ratio[known].sum()))
        # Medians are the common part, so that one radio's jump does not move the others.
        phase = np.angle(centred * np.exp(-1j * _median(np.angle(centred[known]))))
        delay = measured.delays - self.delay
        delay -= _median(delay[known])
        errors = np.where(present, (level, phase, delay), 0)
        jumped = (abs(errors) > JUMP) | ~known

        # The weights of a least-squares fit: a constant, and for the phase a straight line.
        self.bursts += present
        n = np.clip(self.bursts, 1, MEMORY)
        steps = np.where(jumped, 1, (1 / n, 4 / (n + 3), 1 / n)) * errors
        self.phase = (self.phase + self.drift * (frame - self.frame) + steps[1]) % (2 * np.pi)
        self.drift += np.where(jumped[1], 0, 6 * n / (n**3 + 48) * errors[1])
        self.level += steps[0]
        self.delay += steps[2]

        # The same jump twice running is a frequency offset, as unlike tuning steps leave.
        jump = np.where(jumped[1] & known & (frame == self.frame + 1), errors[1], 0)
        repeated = (jump * self._phase_jump > 0) & (abs(jump - self._phase_jump) < JUMP)
        self.drift += np.where(repeated, (jump + self._phase_jump) / 2, 0)
        self._phase_jump = np.where(repeated, 0, jump)
        # Clipping turns the radios' phases, and its end turns them back. No radio did that.
        self.phase_jumps += jumped[1] & known & (not clipped and not self._clipped)
        self.frame, self._clipped = frame, clipped

    def correction(self, frame: int, headroom: float) -> Channel:
        """What aligns the radios in `frame`, at the users' mean power if `headroom` allows."""
        known = self.bursts > 0
        gains, delays = self.predict(frame)
        if not known.any():
            return Channel(gains, delays)
        amplitudes = abs(gains)
        mean = np.sqrt(np.average(amplitudes[known] ** 2, weights=self._users[known]))
        weakest = amplitudes[known & (self._misses < _GONE_AFTER)].min(initial=np.inf)
        targets = np.minimum(mean, headroom * np.minimum(weakest, amplitudes))
        limit = _native.MAX_CORRECTED_DELAY
        shifts = np.clip(delays[known].mean() - delays, -limit, limit)
        return Channel(np.where(known, targets / gains, 1), np.where(known, shifts, 0))


def _median(values: NDArray[np.float64]) -> float:
    return statistics.median(map(float, values)) if values.size else 0.0


class calibration(gr.basic_block):
    """The synchronizer's ``feedback`` messages in; corrections out, straight to the `framers`.

    The users of one framer share a path, and so a correction.

    It also paces the framers: burst n + `lag` waits for the news of burst n, and is corrected by
    exactly the bursts up to that one. So a run gives the same counts however busy the machine is.
    On real radios, `lag` must cover the time from a framer to the synchronizer: give it that of
    the `RadioPlan`.
    """

    def __init__(
        self, burst_format: BurstFormat, framers: Iterable[burst_framer], lag: int = 8
    ) -> None:
        users = checked_format(burst_format).code.users
        self._lag = integer("lag", lag, 3, MAX_LAG)
        self._framers = list(framers)
        if not self._framers or not all(isinstance(f, burst_framer) for f in self._framers):
            raise TypeError("framers must be a list of paffma.burst_framer, one for each radio.")
        super().__init__("calibration", in_sig=None, out_sig=None)
        self._headroom = 10 ** (burst_format.backoff_db / 20)
        self._carries = np.array([np.isin(range(users), f.users) for f in self._framers], int)
        self._radio_of = self._carries.argmax(axis=0)
        self._lock = threading.Lock()
        self._limit = 2**63
        self._next_level: tuple[int, float] | None
        self._restart()
        for framer in self._framers:
            framer._pace(self._lag)
        self._keys = [pmt.intern(key) for key in ("frame", "gains", "delay", "peak")]
        self.message_port_register_in(pmt.intern("feedback"))
        self.set_msg_handler(pmt.intern("feedback"), self._handle)

    def channel(self) -> Channel:
        """Each user's channel without the correction. A user never heard has gain 0."""
        with self._lock:
            gains, delays = self._tracker.predict(self._tracker.frame)
            return self._of_users(Channel(gains * (self._tracker.bursts > 0), delays))

    @property
    def phase_jumps(self) -> list[int]:
        """How often each user's phase has jumped against the others'."""
        return (self._tracker.phase_jumps - self._early_jumps)[self._radio_of].tolist()

    def _set_level(self, frame: int, level: float) -> int:
        """Scales all radios by `level`, at most 1. Returns the first frame that it can reach."""
        with self._lock:
            frame = max(frame, self._frame + self._lag + 1)
            self._next_level = frame, level
            return frame

    def _forget_jumps(self) -> None:
        with self._lock:
            self._early_jumps = self._tracker.phase_jumps.copy()

    def _release(self, limit: int) -> None:
        """Holds back the frames from `limit` on."""
        with self._lock:
            self._limit = limit
            self._release_framers()

    def _release_framers(self) -> None:
        for framer in self._framers:
            framer._release(min(self._frame + self._lag + 1, self._limit))

    def _restart(self) -> None:
        radios = len(self._framers)
        self._tracker = ChannelTracker(self._carries.sum(axis=1))
        self._early_jumps = np.zeros(radios, int)
        self._sent = deque([(0, Channel(np.ones(radios, complex), np.zeros(radios)))])
        self._frame, self._level = -1, 1.0
        self._next_level = None

    def _of_users(self, radios: Channel) -> Channel:
        return Channel(radios.gains[self._radio_of], radios.delays[self._radio_of])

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
            if self._next_level and self._next_level[0] <= frame + self._lag:
                (start, self._level), self._next_level = self._next_level, None
                self._send(start)  # even if the bursts are too weak to be found
            if measured is not None:
                self._track(frame, measured, clipped)
                self._send(frame + self._lag)
            self._release_framers()

    def _parse(self, message: Any) -> tuple[int, Channel | None, bool]:
        """The frame's number, each radio's channel if a burst was found, and whether it clipped."""
        number, gains, delays, peak = (
            pmt.dict_ref(message, key, pmt.PMT_NIL) for key in self._keys
        )
        frame = integer("frame", pmt.to_uint64(number), 0, 2**62)
        if pmt.is_null(gains):
            return frame, None, False
        values = np.array([pmt.c32vector_elements(gains), pmt.f32vector_elements(delays)])
        heard = values[0] != 0
        values[:, ~heard] = 0
        if values.shape != (2, len(self._radio_of)) or not np.isfinite(values).all():
            raise ValueError("not a measurement of this code's users")
        means = values @ self._carries.T / np.maximum(self._carries @ heard, 1)
        return frame, Channel(means[0], means[1].real), pmt.to_double(peak) >= _native.FULL_SCALE

    def _track(self, frame: int, measured: Channel, clipped: bool) -> None:
        while len(self._sent) > 1 and self._sent[1][0] <= frame:
            self._sent.popleft()
        sent = self._sent[0][1]
        bare = Channel(measured.gains / sent.gains, measured.delays - sent.delays)
        self._tracker.update(frame, bare, clipped)
        if frame < _SETTLING:
            self._early_jumps = self._tracker.phase_jumps.copy()

    def _send(self, frame: int) -> None:
        gains, delays = self._tracker.correction(frame, self._headroom)
        correction = Channel(gains * self._level, delays)
        self._sent.append((frame, correction))
        each = [values.tolist() for values in self._of_users(correction)]
        for framer in self._framers:
            framer.set_correction(frame, *each)
