"""A board's transmit chain, after vita_tx_control.v with its default policy of next_packet."""

from collections import Counter, deque

from .air import Emission
from .lab import CLOCK
from .wire import Port, TxEvent, tx_event

MIXER_HOLD = CLOCK // 100  # after an error, the mixer runs on for so long
PACKETS_PER_UPDATE = 16


class Transmitter:
    """A packet that opens a burst waits for its time, or is dropped with an error if that has
    passed. In mid-burst, times are ignored. After an underflow, the next packet opens a burst.
    """

    def __init__(self, board):
        self.board, self.lab = board, board.lab
        self.counts = Counter(samples=0, bursts=0, underflows=0, time_errors=0, sequence_errors=0)
        self.faults = {
            fault: self.lab.ticks_until(fault, board.number)
            for fault in ("late", "underflow", "lost")
        }
        self.clear()

    def clear(self):
        self.queue = deque()  # packets, with the times at which they arrived
        self.has_streamer = False
        self.awaited = False  # a clock that waits may not pass `known_until`
        self.known_until = 0
        self.in_burst = False
        self.end = 0  # of the last packet sent
        self.first_start = self.mixer_start = None
        self.stalled_until = 0
        self.sequence = self.reported = -1

    def take(self, packet, now):
        self.queue.append((packet, now))
        start = (
            max(now, self.known_until) if packet.time is None else self.board.to_air(packet.time)
        )
        self.known_until = max(self.known_until, start + packet.length * self.board.tx.divisor)
        # A sink that stops ends a burst without a time.
        self.awaited = packet.time is not None or not packet.ends_burst

    def run_until(self, now):
        while self.queue and self._serve(*self.queue[0], now):
            pass
        if self.in_burst and not self.queue and self.end < now:
            self._underflow()
        if self.sequence - self.reported >= (PACKETS_PER_UPDATE if self.queue else 1):
            self._report(TxEvent.FLOW_CONTROL, now)
            self.reported = self.sequence

    def _serve(self, packet, arrived, now):
        """Takes the first packet one step on. False if it must wait."""
        arrived = max(arrived, self.stalled_until)
        if self.in_burst:
            start = self.end
        else:
            start = (
                max(arrived, self.end) if packet.time is None else self.board.to_air(packet.time)
            )
        if start > now:
            return False
        if self.first_start is None:
            self.first_start = start
        if self._strikes("underflow" if self.in_burst else "late", start):
            self.stalled_until = start + round(self.lab.stall * CLOCK)
            return True
        if self.in_burst and arrived > start:
            self._underflow()
            return True
        if arrived > now:
            return False
        self.queue.popleft()
        if self._strikes("lost", start):
            return True
        expected, self.sequence = self.sequence + 1, packet.sequence
        if packet.sequence != expected:
            code = TxEvent.SEQUENCE_ERROR_IN_BURST if self.in_burst else TxEvent.SEQUENCE_ERROR
            self._fail("sequence_errors", code, start)
        elif start < max(arrived, self.end):
            self._fail("time_errors", TxEvent.TIME_ERROR, max(arrived, self.end))
        else:
            self._send(packet, start)
        return True

    def _strikes(self, fault, time):
        after = self.faults[fault]
        if after is None or time < self.first_start + after:
            return False
        self.faults[fault] = None
        return True

    def _send(self, packet, start):
        board = self.board
        if self.mixer_start is None or start > self.end + MIXER_HOLD:
            self.mixer_start = start
        leaves = start + (CLOCK if board.number in self.lab.second_late else 0)
        board.air.emit(
            board.crystal,
            Emission(leaves, packet.samples(), board.tx, self.mixer_start, board.phase),
        )
        self.counts["samples"] += packet.length
        self.counts["bursts"] += packet.time is not None and not self.in_burst
        self.end = start + packet.length * board.tx.divisor
        self.in_burst = not packet.ends_burst
        if packet.ends_burst:
            self.mixer_start = None
            self._report(TxEvent.BURST_ACK, self.end)

    def _underflow(self):
        self._fail("underflows", TxEvent.UNDERFLOW, self.end)

    def _fail(self, counted_as, code, time):
        self.in_burst = False
        self.counts[counted_as] += 1
        self._report(code, time)

    def _report(self, code, time):
        message = tx_event(code, self.board.from_air(time), max(self.sequence, 0))
        self.board.send(Port.TRANSMIT, message)
