"""The N2x0's ports, registers and VITA-49 packets, as UHD's host/lib/usrp/usrp2 uses them."""

import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Port(IntEnum):
    FIRMWARE = 49152
    RECEIVE = 49156
    TRANSMIT = 49157
    SECOND_RECEIVE = 49158
    COMMANDS = 49159


class Setting(IntEnum):
    """Registers that the host writes."""

    TIME_HIGH = 10  # writing it arms the new time
    TIME_LOW = 11
    TIME_AT_ONCE = 13
    TIME_FROM_CABLE = 15
    SPI_CONTROL = 21
    SPI_DATA = 22
    RX_COMMAND = 32
    RX_TIME_HIGH = 33
    RX_TIME_LOW = 34  # writing it runs the command
    RX_PACKET_LENGTH = 39
    RX_CLEAR = 40
    RX_MIXER = 48
    RX_DECIMATION = 50
    TX_CLEAR = 144
    TX_FORMAT = 145  # written when a streamer is made
    TX_MIXER = 160
    TX_INTERPOLATION = 162


class Readback(IntEnum):
    """Registers that the host reads."""

    GPIO = 9
    TIME_HIGH = 10
    TIME_LOW = 11
    FPGA_VERSION = 12
    LOCKS = 13
    PPS_HIGH = 14
    PPS_LOW = 15


class TxEvent(IntEnum):
    FLOW_CONTROL = 0
    BURST_ACK = 1
    UNDERFLOW = 2
    SEQUENCE_ERROR = 4
    TIME_ERROR = 8
    SEQUENCE_ERROR_IN_BURST = 32


class RxEvent(IntEnum):
    LATE_COMMAND = 2
    NOTHING_TO_STOP = 16


_DATA, _CONTEXT, _EXTENSION = 1 << 28, 4 << 28, 5 << 28  # each with a stream id
_TRAILER, _END_OF_BURST, _TIMED = 1 << 26, 1 << 24, 1 << 20
_TX_EVENTS_ID, _RX_ID = 2, 3
_FULL_SCALE = 32767


class Packet(NamedTuple):
    """From the host, on the transmit or command port."""

    sequence: int
    time: int | None  # the board's ticks
    ends_burst: bool
    payload: bytes

    @classmethod
    def parse(cls, datagram):
        """None for the greeting, by which the host only makes its port known."""
        sequence, header = struct.unpack_from("!II", datagram)
        if header == 0:
            return None
        words = datagram[8 : 4 + 4 * (header & 0xFFFF) - (4 if header & _TRAILER else 0)]
        time, payload = (words[:8], words[8:]) if header & _TIMED else (None, words)
        ticks = time and int.from_bytes(time, "big")
        return cls(sequence, ticks, bool(header & _END_OF_BURST), payload)

    @property
    def length(self):
        return len(self.payload) // 4

    def samples(self):
        return (np.frombuffer(self.payload, ">i2") / _FULL_SCALE).view(complex)


def command_reply(command, value):
    return struct.pack("!III", _CONTEXT | 3, command, value & 0xFFFFFFFF)


def tx_event(code, time, sequence):
    return struct.pack("!IIQII", _EXTENSION | _TIMED | 6, _TX_EVENTS_ID, time, code, sequence)


def rx_event(code, time):
    return struct.pack("!IIQI", _EXTENSION | _TIMED | 5, _RX_ID, time, code)


def rx_data(number, time, samples, last):
    header = _DATA | _TRAILER | _TIMED | (_END_OF_BURST if last else 0)
    header |= (number % 16) << 16 | len(samples) + 5
    levels = np.rint(_FULL_SCALE * samples.view(float).clip(-1, 1)).astype(">i2")
    return struct.pack("!IIQ", header, _RX_ID, time) + levels.tobytes() + bytes(4)
