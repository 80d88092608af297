"""What the host adds to the board's frames in a capture file: the signature, and notes between the frames."""

import math
import struct
from dataclasses import astuple, dataclass, fields
from enum import IntEnum

from dualrate.format.envelope import BodyReader, MalformedError, encode_frame, varints
from dualrate.format.frames import LAST_PART, Header

SIGNATURE = b"\x89dualrate\r\n\x1a\n"
FILE_VERSION = 1
PREAMBLE = SIGNATURE + bytes([FILE_VERSION, 0])
FIRST_NOTE_KIND = 0x40
_RATE = struct.Struct("<2d")
LATEST_MICROSECOND = 1 << 57  # In the year 6536.


class NoteKind(IntEnum):
    CLOCK = 0x40
    MEASURED_RATE = 0x41
    RECONNECT = 0x42
    STOP = 0x43
    SPARE_HEADER = 0x44
    SERIES_FILE = 0x45
    CUT = 0x46
    INDEX = 0x47
    LENT_HEADER = 0x48


@dataclass(frozen=True, slots=True)
class Clock:
    """The frames before this note had just arrived."""

    unix_s: float


@dataclass(frozen=True, slots=True)
class MeasuredRate:
    rate_hz: float
    error_hz: float


@dataclass(frozen=True, slots=True)
class Reconnect:
    """The port was lost, and is back."""

    silent_s: float


@dataclass(frozen=True, slots=True)
class Stop:
    """The capture ends before this tick of its last segment."""

    tick: int


@dataclass(frozen=True, slots=True)
class _OfSeries:
    start_us: int
    nonce: int
    number: int
    """The file's, from 1."""

    @property
    def series(self) -> tuple[int, int]:
        """What all the files of one capture share."""
        return self.start_us, self.nonce


@dataclass(frozen=True, slots=True)
class SeriesFile(_OfSeries):
    """Starts each file of a split capture. Its repeated bytes follow, then its added ones, then its own."""

    offset: int
    """Of its own first byte, in the unsplit stream."""
    repeated_bytes: int
    added_bytes: int
    segment: int
    first_tick: int
    """Read alone, the file starts at this tick of that segment of the whole capture."""


@dataclass(frozen=True, slots=True)
class Cut(_OfSeries):
    """With a stop note after it, ends each file of a split capture but the last."""

    next_number: int
    offset: int
    """In the unsplit stream."""
    segment: int


Note = Clock | MeasuredRate | Reconnect | Stop | SeriesFile | Cut


@dataclass(frozen=True, slots=True)
class FileStart:
    """A signature in mid-stream: another capture file was appended here."""


def describe_later_version(version: int) -> str:
    return f"a capture file of version {version}, and this release reads version {FILE_VERSION}; upgrade dualrate"


def encode_note(note: Note) -> bytes:
    match note:
        case Clock():
            return encode_frame(NoteKind.CLOCK, varints(max(0, round(note.unix_s * 1e6))))
        case MeasuredRate():
            return encode_frame(NoteKind.MEASURED_RATE, _RATE.pack(note.rate_hz, note.error_hz))
        case Reconnect():
            return encode_frame(NoteKind.RECONNECT, varints(round(note.silent_s * 1e6)))
        case Stop():
            return encode_frame(NoteKind.STOP, varints(note.tick))
        case SeriesFile():
            return encode_frame(NoteKind.SERIES_FILE, varints(*astuple(note)))
        case Cut():
            return encode_frame(NoteKind.CUT, varints(*astuple(note)))


def encode_lent_header(header: Header) -> bytes:
    """The part of a header that its design fixes. The fields of the run are 0."""
    version = header.description.version
    run = bytes([version, 0, LAST_PART] if version > 1 else [version]) + varints(0, 0, 0)
    return encode_frame(
        NoteKind.LENT_HEADER, run + header.design_id.to_bytes(4, "little") + header.description.to_bytes()
    )


def parse_note(kind: int, body: bytes) -> Note | None:
    """None for a kind that this release does not know, and for an index note, which `format.index` reads."""
    reader = BodyReader(body)
    match kind:
        case NoteKind.CLOCK:
            return Clock(reader.bounded(0, LATEST_MICROSECOND) / 1e6)
        case NoteKind.MEASURED_RATE:
            rate_hz, error_hz = _RATE.unpack(reader.take(_RATE.size))
            if not (0 < rate_hz < math.inf and 0 <= error_hz < math.inf):
                raise MalformedError("a measured rate is out of range")
            return MeasuredRate(rate_hz, error_hz)
        case NoteKind.RECONNECT:
            return Reconnect(reader.varint() / 1e6)
        case NoteKind.STOP:
            return Stop(reader.varint())
        case NoteKind.SERIES_FILE:
            return SeriesFile(*(reader.varint() for _ in fields(SeriesFile)))
        case NoteKind.CUT:
            return Cut(*(reader.varint() for _ in fields(Cut)))
    return None
