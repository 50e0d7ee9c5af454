"""One N210: its sockets, registers, clock and queue of commands."""

import socket
import struct
from collections import defaultdict, deque
from contextlib import suppress

from .air import Tuning
from .crystal import Crystal
from .firmware import Firmware
from .lab import CLOCK, address
from .receiver import Receiver
from .transmitter import Transmitter
from .wire import Packet, Port, Readback, Setting, command_reply

FPGA_VERSION = 11 << 16 | 1
REFERENCE_LOCKED, CABLE_LOCKED = 1 << 11, 1 << 10
RX_SYNTHESIZER, TX_SYNTHESIZER = 16, 128  # on the SPI bus
IS_WRITE = 1 << 8  # in a command
CLOCKS_APART = CLOCK // 50  # boards that the host has set reach one time within so many ticks
SO_RCVBUFFORCE = 33
SOCKET_BUFFER = 4 << 20  # the host may send the 1 MiB of a real board's memory at once


def _bits(word, lowest, count):
    return word >> lowest & (1 << count) - 1


def _adf4350(registers):
    """The synthesizer's output in Hz, from its registers, as in its data sheet."""
    r0, r1, r2, _, r4 = (registers[n] for n in range(5))
    divider = max(_bits(r2, 14, 10), 1) * (1 + _bits(r2, 24, 1))
    comparison = CLOCK * (1 + _bits(r2, 25, 1)) / divider
    locked = comparison * (_bits(r0, 15, 16) + _bits(r0, 3, 12) / max(_bits(r1, 3, 12), 1))
    feeds_back_oscillator = _bits(r4, 23, 1)
    return locked / 2 ** _bits(r4, 20, 3) if feeds_back_oscillator else locked


class Board:
    def __init__(self, number, lab, air, boards):
        self.number, self.lab, self.air, self.boards = number, lab, air, boards
        self.has_wbx = number in lab.wbx
        self.phase = number * 0.382 % 1  # in turns
        self.settings = defaultdict(int)
        self.synthesizers = defaultdict(lambda: defaultdict(int))
        self.commands = deque()
        self.crystal = Crystal(lab, number)
        self.now = 0  # the air's ticks, as its oscillator has counted them
        self.own_offset = 23_456_789 * (number + 1)  # from those to its own
        self.time_at_pps = 0
        self.time_for_pps = None
        self.tx = self.rx = None
        self.firmware = Firmware(self)
        self.transmitter, self.receiver = Transmitter(self), Receiver(self)
        self.sockets = {port: self._listen(port) for port in Port}
        self.hosts = {}  # who last wrote to each port

    def _listen(self, port):
        handle = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        handle.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BUFFER)
        with suppress(PermissionError):
            handle.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER)
        handle.bind((address(self.number), port))
        return handle

    def send(self, port, datagram):
        self.sockets[port].sendto(datagram, self.hosts[port])

    def collect(self, port):
        """Takes all that has come in on a port."""
        with suppress(BlockingIOError):
            while True:
                datagram, self.hosts[port] = self.sockets[port].recvfrom(2048)
                if port == Port.FIRMWARE:
                    if reply := self.firmware.answer(datagram):
                        self.send(port, reply)
                elif not (packet := Packet.parse(datagram)):
                    continue
                elif port == Port.COMMANDS:
                    self.commands.append(packet)
                elif port == Port.TRANSMIT:
                    self.transmitter.take(packet, self.now)

    def change_hands(self):
        self.commands.clear()
        self.transmitter.clear()
        self.receiver.clear()

    def offset(self):
        """A MIMO cable leads to the board before this one, or from the first to the second."""
        if _bits(self.settings[Setting.TIME_FROM_CABLE], 8, 1):
            return self.boards[abs(self.number - 1)].own_offset
        return self.own_offset

    def counted(self, time):
        return time + round(float(self.crystal.gained(time)))

    def from_air(self, time):
        return time + self.offset()

    def to_air(self, time):
        return time - self.offset()

    def pulse(self, edge):
        """As in time_64bit.v, the edge that sets a new time still records the old one."""
        if self.number in self.lab.no_pps:
            return
        self.time_at_pps = self.from_air(edge)
        if self.time_for_pps is not None:
            self.own_offset, self.time_for_pps = self.time_for_pps - edge, None

    def run_commands(self):
        """In order, so that a timed one holds up all behind it."""
        while self.commands and (self.commands[0].time or 0) <= self.from_air(self.now):
            command = self.commands.popleft()
            word, value = struct.unpack("!II", command.payload)
            if word & IS_WRITE:
                self.write(word & 0xFF, value)
            self.send(Port.COMMANDS, command_reply(word, self.read(word & 0xF)))
            # Tuning is timed, and is the last step that needs the clock before streaming.
            if command.time and self.lab.waits_from_tuning:
                self.transmitter.awaited |= self.transmitter.has_streamer
                self.transmitter.known_until = self.now + CLOCKS_APART

    def read(self, register):
        time = self.from_air(self.now)
        locks = 0 if self.number in self.lab.unlocked else REFERENCE_LOCKED | CABLE_LOCKED
        return {
            Readback.GPIO: 0xFFFFFFFF,  # the synthesizers' lock pins are among these
            Readback.TIME_HIGH: time >> 32,
            Readback.TIME_LOW: time,
            Readback.FPGA_VERSION: FPGA_VERSION,
            Readback.LOCKS: locks,
            Readback.PPS_HIGH: self.time_at_pps >> 32,
            Readback.PPS_LOW: self.time_at_pps,
        }.get(register, 0)

    def write(self, register, value):
        settings = self.settings
        settings[register] = value
        match register:
            case Setting.TIME_HIGH if settings[Setting.TIME_AT_ONCE]:
                self.own_offset = (value << 32 | settings[Setting.TIME_LOW]) - self.now
                self.own_offset += self.lab.ticks_until("time_error", self.number) or 0
            case Setting.TIME_HIGH:
                self.time_for_pps = value << 32 | settings[Setting.TIME_LOW]
            case Setting.SPI_DATA:
                chip = _bits(settings[Setting.SPI_CONTROL], 0, 24)
                self.synthesizers[chip][_bits(value, 0, 3)] = value
            case Setting.RX_TIME_LOW:
                time = settings[Setting.RX_TIME_HIGH] << 32 | value
                self.receiver.command(settings[Setting.RX_COMMAND], time, self.now)
            case Setting.RX_CLEAR:
                self.receiver.clear()
            case Setting.TX_CLEAR:
                self.transmitter.clear()
            case Setting.TX_FORMAT:
                self.transmitter.has_streamer = True
        self.tx = self._tuning(TX_SYNTHESIZER, Setting.TX_MIXER, +1, Setting.TX_INTERPOLATION)
        self.rx = self._tuning(RX_SYNTHESIZER, Setting.RX_MIXER, -1, Setting.RX_DECIMATION)

    def _tuning(self, synthesizer, mixer, sign, factors):
        oscillator = _adf4350(self.synthesizers[synthesizer]) / (2 if self.has_wbx else 1)
        step = (self.settings[mixer] + 2**31) % 2**32 - 2**31
        halfbands = _bits(self.settings[factors], 8, 2).bit_count()
        divisor = _bits(self.settings[factors], 0, 8) << halfbands
        return Tuning(oscillator, sign * step * CLOCK / 2**32, divisor)
