"""What is on the bench."""

import json
from dataclasses import dataclass, field

CLOCK = 100_000_000  # ticks a second


def address(board):
    return f"127.0.0.{board + 2}"


@dataclass
class Lab:
    """Boards are numbered from 0. A fault maps a board to the seconds after its first sample.

    Attributes:
        waits: the clock stands still rather than let a transmitter run dry, so that a busy host
            is never late. Without it, the clock is the host's, with the PPS `pps_phase` after
            each second, as processes need that set their radios to UTC. Either way, no sample
            is lost to a receiver that is slow.
        waits_from_tuning: and not only from a transmitter's first packet. The time that is lost
            is never made up, so processes that set their radios to UTC turn this off.
        noise_db: per received sample, in dB of full scale. Each transmitter loses 14 dB.
        wbx: boards with a WBX. The others have an SBX.
        ppm, ppm_drift, ppm_walk: for a board that runs on its own oscillator, its error, and how
            that changes per second and in rms per root second.
        time_error: for a board, the seconds by which a time that is set at once comes out ahead.
        no_pps, unlocked: boards that lack that cable.
        second_late: boards that send a second after their clock says, as if their host were off.
        late: the next burst reaches the board `stall` seconds after its time.
        underflow: the host pauses in mid-burst, until `stall` seconds after the board ran dry.
        lost: a packet goes missing on its way to the board.
        overflow: the packets that the receiver begins within `stall` seconds are dropped.
    """

    boards: int = 3
    waits: bool = True
    waits_from_tuning: bool = True
    pps_phase: float = 0.0
    noise_db: float = -37.0
    wbx: list = field(default_factory=list)
    ppm: dict = field(default_factory=dict)
    ppm_drift: dict = field(default_factory=dict)
    ppm_walk: dict = field(default_factory=dict)
    time_error: dict = field(default_factory=dict)
    no_pps: list = field(default_factory=list)
    unlocked: list = field(default_factory=list)
    second_late: list = field(default_factory=list)
    late: dict = field(default_factory=dict)
    underflow: dict = field(default_factory=dict)
    lost: dict = field(default_factory=dict)
    overflow: dict = field(default_factory=dict)
    stall: float = 0.005

    @classmethod
    def from_json(cls, text):
        def numbered(pairs):
            return {int(key) if key.isdigit() else key: value for key, value in pairs}

        return cls(**json.loads(text, object_pairs_hook=numbered))

    def ticks_until(self, fault, board):
        seconds = getattr(self, fault).get(board)
        return None if seconds is None else round(seconds * CLOCK)
