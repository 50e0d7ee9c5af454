# SPDX-License-Identifier: GPL-3.0-or-later
"""The over-the-air flowgraph, which is the same on real and virtual USRPs."""

from __future__ import annotations

import cmath
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from threading import Event

from gnuradio import gr
from rich.filesize import decimal

from ...link.running import running
from ...recording.writer import SAMPLE_BYTES, Recorder
from ...report.document import Document
from ...report.finding import Finding
from ...report.live import pause_after
from ...support.files import PathLike
from ..device.virtual import TrueChannel
from .joining import Joining
from .plan import RadioPlan
from .session import Session, warn
from .wiring import Wiring

_POLL_SECONDS = 0.01
_STALL_SECONDS = 8.0  # without a sample to or from a real radio
STALLED = "its samples stopped. Check its USB or network link, and its power."


class OverTheAir(gr.top_block):
    """Test payloads through framers and USRP sinks, and from a USRP source to the error counter.

    Making it opens the radios and sets them up. `true_gains` tells the receiver the virtual
    radios' channel, and `notify` takes what the user should know.
    """

    def __init__(
        self,
        plan: RadioPlan,
        decoder: str = "joint",
        list_size: int | None = None,
        *,
        true_gains: bool = False,
        record: PathLike | None = None,
        notify: Callable[[str], None] = warn,
    ) -> None:
        super().__init__("ota")
        if true_gains and (plan.air is None or plan.closed_loop or plan.rig.is_split):
            raise ValueError(
                "Only a whole rig of virtual radios in open loop has true gains to tell. "
                "Leave out --true-gains."
            )
        self.plan, self._decoder, self._list_size = plan, decoder, list_size
        self._true_gains, self._notify = true_gains, notify
        truth = plan.air.true_channels() if true_gains and plan.air else None
        self._recorder = self._make_recorder(record) if record else None
        self.wiring = Wiring(self, plan, decoder, list_size, align=not true_gains, notify=notify)
        if truth:
            self._tell_truth(truth)
        if self._recorder:
            self.connect(self.wiring.samples, self._recorder)
        self.stalled = False

    def measure(
        self,
        watch: Callable[[Document], None] = lambda document: None,
        interrupt: Event | None = None,
    ) -> Document:
        """Runs to the end, showing `watch` the report on the way.

        Once `interrupt` is set, no new burst is begun, and those queued are still received.
        """
        interrupt, rig = interrupt or Event(), self.plan.rig
        session = self.wiring.session()
        joining = None
        if rig.is_split and rig.receives:
            joining = Joining(self, self.plan, self.wiring, self._notify)
            session.window = joining.window
        try:
            self._start_recording(session)
            seconds = self._run(session, joining, watch, interrupt)
        finally:
            self._end_recording(session)
        notes = [Finding("stalled", STALLED, radio=rig.local[0].name)] if self.stalled else []
        document = session.final_report(seconds, notes=notes)
        if joining and (document["fer_with_missed"] or document["frame_offset"]):
            proven, recognized = joining.search.result(document["frequency_offset_hz"] or 0.0)
            document = session.final_report(
                seconds, notes=notes, proven=proven, recognized=recognized
            )
        if self._recorder:
            self._recorder.annotate(document["episodes"])
        return document | {
            "true_gains": self._true_gains,
            "interrupted": interrupt.is_set(),
            "stalled": self.stalled,
        }

    @contextmanager
    def polling(self) -> Iterator[Iterator[bool]]:
        """Runs the flowgraph, and gives an iterator that lasts until it ends or stalls.

        Each step waits a moment, and says whether it is time to show the progress.
        """

        def polls() -> Iterator[bool]:
            moved_at = shown_at = time.monotonic()
            position, pause = 0, pause_after(0)
            while waiter.is_alive() and not self.stalled:
                waiter.join(_POLL_SECONDS)
                now, before, position = time.monotonic(), position, self._position()
                # Virtual time stands still while the host is busy, and that is no fault.
                moved_at = now if position > before or self.plan.air else moved_at
                self.stalled = now > moved_at + _STALL_SECONDS
                due, began = now > shown_at + pause, time.thread_time()
                yield due
                if due:
                    shown_at, pause = now, pause_after(time.thread_time() - began)

        with running(self) as waiter:
            yield polls()

    def _position(self) -> int:
        wiring = self.wiring
        return wiring.samples.nitems_written(0) if wiring.samples else wiring.framers[0].bursts()

    def _run(
        self,
        session: Session,
        joining: Joining | None,
        watch: Callable[[Document], None],
        interrupt: Event,
    ) -> float:
        with self.polling() as polls:
            began, ending = time.perf_counter(), False
            if not interrupt.is_set():
                session.begin()
            for show in polls:
                if joining:
                    joining.poll()
                if not ending and (interrupt.is_set() or (joining and joining.window.done)):
                    ending = True
                    if joining:
                        joining.leave()
                    self.wiring.end_early()
                if show:
                    watch(session.report())
            return time.perf_counter() - began

    def _make_recorder(self, path: PathLike) -> Recorder:
        plan = self.plan
        if not plan.rig.receives:
            raise ValueError("--record saves the receiver's samples. Give it on that radio's host.")
        return Recorder(
            path,
            plan.format,
            sample_rate=plan.rig.sample_rate,
            frequency=plan.rig.frequency,
            seed=plan.seed,
            first_frame=plan.first_frame,
            frames=plan.frames,
            decoder=self._decoder,
            list_size=self._list_size,
        )

    def _start_recording(self, session: Session) -> None:
        if not self._recorder:
            return
        self._recorder.set_start_time(session.start_time)
        if self.plan.rig.is_split:  # until the count begins
            self._recorder.set_frames(self.wiring.first_burst + self.plan.first_frame, None)
        growth = f"Recording to {self._recorder.data_path}: it grows by "
        growth += f"{decimal(round(SAMPLE_BYTES * self.plan.rig.sample_rate))} a second"
        samples = self.wiring.samples_to_receive()
        self._notify(growth + (f", to {decimal(SAMPLE_BYTES * samples)}." if samples else "."))

    def _end_recording(self, session: Session) -> None:
        if not self._recorder:
            return
        if session.window and session.window.is_open:
            session.window.poll()
            self._recorder.set_frames(session.window.first, session.window.frames_passed or None)
        self._recorder.close(session.frames_sent())
        if self._recorder.data_path.exists():
            size = self._recorder.data_path.stat().st_size
            self._notify(
                f"Saved {size // SAMPLE_BYTES:,} samples ({decimal(size)}) to "
                f"{self._recorder.data_path}. `paffma decode` takes {self._recorder.meta_path}."
            )

    def _tell_truth(self, truth: Mapping[str, TrueChannel]) -> None:
        plan = self.plan
        carrier = {user: radio.name for radio in plan.rig.transmitters for user in radio.users}
        channels = [truth[carrier[user]] for user in range(plan.code.users)]
        lead_in = plan.samples_before(0) / plan.rig.sample_rate
        self.wiring.receiver.synchronizer.tell(
            [c.gain * cmath.rect(1, 2 * math.pi * c.frequency * lead_in) for c in channels],
            [c.frequency for c in channels],
            [c.delay for c in channels],
        )
