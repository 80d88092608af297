"""The envelope of every frame: a kind, a body and a CRC, between zero bytes. docs/formats.md is the specification."""

import math
import zlib
from decimal import Decimal
from enum import IntEnum

from cobs import cobs

STREAM_VERSION = 2
"""The latest. A design that uses nothing of it gives version 1."""
COMMAND_VERSION = 1
CRC_BYTES = 4
MAX_TEXT_BYTES = 32
MIN_FRAME_LIMIT = 48
"""The longest status frame of version 2, and so the lowest limit that can be set on a frame's length."""
FRAMES_PER_STATUS = 16
FRAMES_PER_HEADER = 128

_ALL_ONES = 0xFFFFFFFF
_CRC_TABLE = [zlib.crc32(bytes([index]), _ALL_ONES) ^ _ALL_ONES for index in range(256)]
# No two entries share a top byte, so the register's top byte shows which one the last step used.
_REVERSE_CRC_TABLE = {entry >> 24: (entry << 8 & _ALL_ONES) | index for index, entry in enumerate(_CRC_TABLE)}


class Kind(IntEnum):
    HEADER = 0x01
    STATUS = 0x02
    END = 0x03
    DATA = 0x04
    LIMITED_DATA = 0x05
    HELD_DATA = 0x06
    FLASH_PAGE = 0x10
    FLASH_TEST_RESULT = 0x11
    DESCRIBE = 0x20
    RESTART = 0x21
    FLUSH = 0x22
    TEST_CODES = 0x23
    READ_FLASH = 0x30
    ERASE_LOG = 0x31
    TEST_FLASH = 0x32


class MalformedError(ValueError):
    """A frame's body does not follow the specification."""


def encode_frame(kind: int, body: bytes, design_id: int = 0) -> bytes:
    """A frame as it goes on the wire. Status, end and data frames take their design's id."""
    content = bytes([kind]) + body
    return bytes(cobs.encode(content + zlib.crc32(content, design_id).to_bytes(CRC_BYTES, "little"))) + b"\0"


def decode_frame(encoded: bytes, design_id: int = 0) -> tuple[int, bytes] | None:
    """The kind and body of the bytes between two zeros, or None if they are not a frame of this design."""
    try:
        frame = cobs.decode(encoded)
    except cobs.DecodeError:
        return None
    content, crc = frame[:-CRC_BYTES], frame[-CRC_BYTES:]
    if not content or zlib.crc32(content, design_id) != int.from_bytes(crc, "little"):
        return None
    return content[0], content[1:]


def find_design_id(encoded: bytes) -> int | None:
    """The only design id under which these bytes pass their CRC, found by running the CRC backwards.

    Any bytes that are valid COBS have one, so it means something only if two different frames agree on it.
    """
    try:
        frame = cobs.decode(encoded)
    except cobs.DecodeError:
        return None
    register = int.from_bytes(frame[-CRC_BYTES:], "little") ^ _ALL_ONES
    for byte in reversed(frame[:-CRC_BYTES]):
        register = (register << 8 & _ALL_ONES) ^ _REVERSE_CRC_TABLE[register >> 24] ^ byte
    return register ^ _ALL_ONES


def varints(*numbers: int) -> bytes:
    """Unsigned LEB128: seven bits a byte, lowest first."""
    encoded = bytearray()
    for number in numbers:
        while number > 0x7F:
            encoded.append(number & 0x7F | 0x80)
            number >>= 7
        encoded.append(number)
    return bytes(encoded)


def decimals(*numbers: float) -> bytes:
    """Each number's shortest exact decimal form: its digits, then its power of ten, as zigzag-encoded varints."""
    parts = []
    for number in numbers:
        exponent = int(Decimal(repr(float(number))).normalize().as_tuple().exponent)
        parts += [int(Decimal(repr(float(number))).scaleb(-exponent)), exponent]
    return varints(*(2 * part if part >= 0 else -2 * part - 1 for part in parts))


def text_bytes(text: str) -> bytes:
    encoded = text.encode("utf-8")
    return varints(len(encoded)) + encoded


class BodyReader:
    """Reads the fields of a body in order."""

    def __init__(self, body: bytes) -> None:
        self._body = body
        self._position = 0

    @property
    def has_more(self) -> bool:
        return self._position < len(self._body)

    def take(self, count: int) -> bytes:
        if self._position + count > len(self._body):
            raise MalformedError("the frame ends early")
        self._position += count
        return self._body[self._position - count : self._position]

    def varint(self) -> int:
        number = 0
        for shift in range(0, 63, 7):
            (byte,) = self.take(1)
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                return number
        raise MalformedError("a number is longer than 63 bits")

    def bounded(self, low: int, high: int) -> int:
        """A varint that must lie from `low` to `high`, inclusive."""
        if not low <= (number := self.varint()) <= high:
            raise MalformedError(f"a field holds {number} where {low} to {high} is allowed")
        return number

    def decimal(self) -> float:
        digits, exponent = ((zigzag >> 1) ^ -(zigzag & 1) for zigzag in (self.varint(), self.bounded(0, 999)))
        if not math.isfinite(number := float(f"{digits}e{exponent}")):
            raise MalformedError("a number is out of range")
        return number

    def text(self) -> str:
        return self.take(self.bounded(0, MAX_TEXT_BYTES)).decode("utf-8", "replace")

    def rest(self) -> bytes:
        return self.take(len(self._body) - self._position)
