"""A board's receive chain, after vita_rx_control.v.

Nothing holds its packets back, so an overflow is a run of them that the host's socket drops.
"""

from collections import Counter, deque
from pathlib import Path

from .lab import CLOCK
from .wire import Port, RxEvent, Setting, rx_data, rx_event

AT_ONCE, ENDLESS, STOP = 1 << 31, 1 << 29, 1 << 28  # in a stream command, above its count
START_DELAY = 3  # ticks
HOST_BUFFER = 100_000  # bytes that surely fit the host's socket
PACKET_COST = 2400  # of those


class Receiver:
    def __init__(self, board):
        self.board = board
        self.counts = Counter(dropped_packets=0, late_commands=0)
        self.clear()

    def clear(self):
        self.next = None  # the time of the next sample, while it streams
        self.wanted = None  # how many, if there is an end; they must fit one packet
        self.overflow = range(0)
        self.packets = 0
        self.outbox = deque()

    def command(self, flags, time, now):
        board = self.board
        start = now if flags & AT_ONCE else board.to_air(time)
        if flags & STOP:
            self._stop(now)
        elif start < now:
            self.counts["late_commands"] += 1
            self.outbox.append(rx_event(RxEvent.LATE_COMMAND, board.from_air(now)))
        elif board.rx.divisor:
            self.next = start + START_DELAY
            self.wanted = None if flags & ENDLESS else flags % STOP
            after = board.lab.ticks_until("overflow", board.number)
            if after is not None and not flags & AT_ONCE:
                self.overflow = range(start + after, start + after + round(board.lab.stall * CLOCK))

    def run_until(self, now):
        if self.next is not None:
            length = self.wanted or self.board.settings[Setting.RX_PACKET_LENGTH]
            due = (now - self.next) // (length * self.board.rx.divisor)
            if due > 0:
                self._sample(1 if self.wanted else due, length, last=bool(self.wanted))
        for _ in range(min(len(self.outbox), self._room()) if self.outbox else 0):
            self.board.send(Port.RECEIVE, self.outbox.popleft())

    def _stop(self, now):
        """The packet that was begun still goes out."""
        self.outbox.clear()
        if self.next is None:
            self.outbox.append(rx_event(RxEvent.NOTHING_TO_STOP, self.board.from_air(now)))
        else:
            self._sample(1, 1, last=True)

    def _sample(self, packets, length, last):
        board = self.board
        heard = board.air.hear(self.next, packets * length, board.rx, board.crystal)
        for samples in heard.reshape(-1, length):
            if self.next in self.overflow:
                self.counts["dropped_packets"] += 1
            else:
                self.outbox.append(rx_data(self.packets, board.from_air(self.next), samples, last))
            self.packets += 1
            self.next += length * board.rx.divisor
        if last:
            self.next = None

    def _room(self):
        """For how many packets. The rest wait here, where a real board would lose them."""
        port = f":{self.board.hosts[Port.RECEIVE][1]:04X}"
        rows = (line.split() for line in Path("/proc/self/net/udp").read_text().splitlines()[1:])
        queued = sum(int(row[4].partition(":")[2], 16) for row in rows if row[1].endswith(port))
        return (HOST_BUFFER - queued) // PACKET_COST
