"""A board's receive chain, after vita_rx_control.v. It streams only without an end."""

from collections import Counter, deque
from pathlib import Path

from .lab import CLOCK
from .wire import Port, RxEvent, Setting, rx_data, rx_event

AT_ONCE, ENDLESS, STOP = 1 << 31, 1 << 29, 1 << 28  # in a stream command
START_DELAY = 3  # ticks
HOST_BUFFER = 100_000  # bytes that surely fit the host's socket
PACKET_COST = 2400  # of those


class Receiver:
    def __init__(self, board):
        self.board = board
        self.counts = Counter(overflows=0, late_commands=0)
        self.overflow_after = board.lab.ticks_until("overflow", board.number)
        self.clear()

    def clear(self):
        self.next = None  # the time of the next sample, while it streams
        self.overflow_at = None
        self.resume_at = None  # after an overflow; a clock that waits may not pass it
        self.packets = 0
        self.outbox = deque()

    def command(self, flags, time, now):
        if flags & STOP:
            self._stop(now)
        elif flags & ENDLESS and flags & AT_ONCE:
            self.next = max(now, self.resume_at or 0)
            self.resume_at = None
        elif flags & ENDLESS and self.board.to_air(time) < now:
            self._report("late_commands", RxEvent.LATE_COMMAND, now)
        elif flags & ENDLESS:
            self.next = self.board.to_air(time) + START_DELAY
            if self.overflow_after is not None:
                self.overflow_at, self.overflow_after = self.next + self.overflow_after, None
                self.resume_at = self.overflow_at + round(self.board.lab.stall * CLOCK)

    def run_until(self, now):
        if self.next is not None:
            length = self.board.settings[Setting.RX_PACKET_LENGTH]
            until = min(now, self.overflow_at or now)
            self._sample(max(until - self.next, 0) // (length * self.board.rx.divisor), length)
            if self.overflow_at and self.overflow_at <= now:
                self._report("overflows", RxEvent.OVERFLOW, self.next)
                self.next = self.overflow_at = None
        for _ in range(min(len(self.outbox), self._room()) if self.outbox else 0):
            self.board.send(Port.RECEIVE, self.outbox.popleft())

    def _stop(self, now):
        """The packet that was begun still goes out."""
        self.outbox.clear()
        if self.next is not None and self.next <= now:
            self._sample(1, 1, last=True)
        self.next = self.overflow_at = self.resume_at = None

    def _sample(self, packets, length, last=False):
        if not packets:
            return
        board = self.board
        for samples in board.air.hear(self.next, packets * length, board.rx).reshape(-1, length):
            self.outbox.append(rx_data(self.packets, board.from_air(self.next), samples, last))
            self.packets += 1
            self.next += length * board.rx.divisor

    def _report(self, counted_as, code, time):
        self.counts[counted_as] += 1
        self.outbox.append(rx_event(code, self.board.from_air(time)))

    def _room(self):
        """For how many packets. The rest wait here, where a real board would lose them."""
        port = f":{self.board.hosts[Port.RECEIVE][1]:04X}"
        rows = (line.split() for line in Path("/proc/self/net/udp").read_text().splitlines()[1:])
        queued = sum(int(row[4].partition(":")[2], 16) for row in rows if row[1].endswith(port))
        return (HOST_BUFFER - queued) // PACKET_COST
