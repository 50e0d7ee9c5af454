"""The emulator's process: one loop that moves the clock and serves all boards."""

import json
import os
import select
import sys
import time
from contextlib import suppress

from .air import Air
from .board import Board
from .lab import CLOCK, Lab

STEP = 0.02  # seconds, unless a packet comes sooner
BATCH = CLOCK // 40  # of samples: shorter ones cost more, and longer ones delay answers
GIVE_UP = 30  # seconds, for which a clock waits for a host that may have died


class Clock:
    """The air's time. It follows the host's, and falls behind only by waiting for a board."""

    def __init__(self, lab):
        self.waits = lab.waits
        self.wall = time.time_ns()
        self.now = round((self.wall / 1e9 - lab.pps_phase) % 1 * CLOCK)
        self.moved = time.monotonic()

    def advance(self, boards):
        before, self.wall = self.wall, time.time_ns() // 10 * 10
        target = self.now + (self.wall - before) // 10
        if self.waits and time.monotonic() < self.moved + GIVE_UP:
            senders = [board for board in boards if board.transmitter.awaited]
            known = (self.now + b.transmitter.known_until - b.now for b in senders)
            target = min([target, *known])
            if target <= self.now:
                return
        self.moved = time.monotonic()
        for edge in range((self.now // CLOCK + 1) * CLOCK, target + 1, CLOCK):
            for board in boards:
                board.pulse(board.counted(edge))
        self.now = target
        for board in boards:
            board.now = board.counted(target)


def main():
    with suppress(PermissionError):
        os.nice(-10)  # UHD's search allows a board only 0.1 s to answer
    lab = Lab.from_json(sys.argv[1])
    air, clock, boards = Air(lab.noise_db), Clock(lab), []
    boards += [Board(number, lab, air, boards) for number in range(lab.boards)]
    ports = {handle: (board, port) for board in boards for port, handle in board.sockets.items()}
    print("ready", flush=True)
    served, pause = clock.now, STEP
    while sys.stdin not in (ready := select.select([sys.stdin, *ports], [], [], pause)[0]):
        for board, port in map(ports.get, ready):
            board.collect(port)
        clock.advance(boards)
        for board in boards:
            board.run_commands()
        if not ready or clock.now >= served + BATCH // 2:
            served = min(served + BATCH, clock.now)
            _serve_streams(boards, air, served)
        pause = STEP if clock.now < served + BATCH // 2 else 0
    print(json.dumps([{**board.transmitter.counts, **board.receiver.counts} for board in boards]))


def _serve_streams(boards, air, now):
    for board in boards:
        board.transmitter.run_until(board.counted(now))
    for board in boards:
        board.receiver.run_until(board.counted(now))
    unheard = (now + b.receiver.next - b.counted(now) for b in boards if b.receiver.next)
    air.forget_before(min([now, *unheard]))
