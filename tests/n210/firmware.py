"""A board's control port, by which UHD finds it, claims it and reads its EEPROMs."""

import struct

VERSION = 12
LOCK_TIME, LOCK_OWNER, HAS_GPSDO, MINOR_VERSION = 0, 1, 3, 7  # its registers
NO_GPSDO = 0x1234ABCD
FPGA_PEEK, PEEK, POKE = 1, 5, 6
READBACK_BASE = 0x5C00
MOTHERBOARD, TX_BOARD, RX_BOARD = 0x50, 0x54, 0x55  # on the I2C bus
N210_R4 = 0x0A11
SBX_IDS, WBX_IDS = (0x55, 0x54), (0x52, 0x53)  # transmit, receive
BLANK = b"\xff" * 300


def _motherboard_eeprom(serial):
    contents = bytearray(BLANK)
    contents[:2] = N210_R4.to_bytes(2, "little")
    contents[0x18 : 0x18 + len(serial)] = serial
    return contents


def _daughterboard_eeprom(product):
    record = struct.pack("<BH28x", 0xDB, product)
    return record + bytes([-sum(record) % 256]) + BLANK


class Firmware:
    def __init__(self, board):
        self.board = board
        tx, rx = map(_daughterboard_eeprom, WBX_IDS if board.has_wbx else SBX_IDS)
        serial = f"EMU{board.number}".encode()
        self.eeproms = {MOTHERBOARD: _motherboard_eeprom(serial), TX_BOARD: tx, RX_BOARD: rx}
        self.eeprom_position = 0
        self.registers = {HAS_GPSDO: NO_GPSDO, MINOR_VERSION: 4}

    def answer(self, request):
        """The reply has the request's letter in upper case, and its arguments filled in."""
        _, letter, sequence = struct.unpack_from("!III", request)
        arguments = bytearray(request[12:36].ljust(24, b"\0"))
        match chr(letter):
            case "l":  # The search for the MTU. It allows 20 ms, so a reply could shrink packets.
                return None
            case "h":  # An I2C write: device, length, data.
                self.eeprom_position = arguments[2]
            case "i":  # An I2C read.
                contents = self.eeproms.get(arguments[0], BLANK)[self.eeprom_position :]
                arguments[2 : 2 + arguments[1]] = contents[: arguments[1]]
            case "r":
                value = self._access(*struct.unpack_from("!IIB", arguments))
                struct.pack_into("!I", arguments, 4, value & 0xFFFFFFFF)
        return struct.pack("!III", VERSION, ord(chr(letter).upper()), sequence) + arguments

    def _access(self, register, value, action):
        if action == FPGA_PEEK:
            return self.board.read((register - READBACK_BASE) // 4)
        if action == POKE:
            self.registers[register] = value
            if register == LOCK_OWNER or (register, value) == (LOCK_TIME, 0):
                self.board.change_hands()
        return self.registers.get(register, 0) if action == PEEK else 0
