"""The index note: what a stretch of a capture file adds to its segment, so that a reader need not decode it."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from dualrate.format.description import MAX_CHANNELS
from dualrate.format.envelope import MalformedError, decode_frame, encode_frame
from dualrate.format.frames import MAX_TICK
from dualrate.format.notes import LATEST_MICROSECOND, NoteKind

MAX_STRETCH_BYTES = 1 << 20

_LABEL = b"index"
# These bytes hold no zero, so COBS leaves them as they are, and a plain search finds them.
MARKER = bytes([NoteKind.INDEX]) + _LABEL
_MAX_NUMBERS = 1 << 16

Rows = list[tuple[int, ...]]


class Position(NamedTuple):
    """Where a reader stands after a status frame."""

    design_id: int
    run_id: int
    sequence: int
    wire_tick: int
    status_number: int
    sigma_tick: int
    """The tick of the last status frame that set σ."""


class Counts(NamedTuple):
    frames: int
    lost_frames: int
    samples: int
    limited_frames: int
    held_ticks: int
    data_bytes: int
    note_bytes: int
    damaged_bytes: int


class Extent(NamedTuple):
    size: int
    """In bytes. The stretch ends where its note starts."""
    crc: int
    last_frame_at: int
    measured_rate_at: int
    """The offsets in the stretch of its last data frame, and of its last note of the measured rate or else 0."""
    sigma_tick: int
    sigma_frames: int
    """The tick and the frame count of the last status frame that set σ."""
    clipped_since_data: int
    """How much the board's count of clipping has grown since the last data frame."""


@dataclass(frozen=True)
class Stretch:
    """The bytes from one status frame, exclusive, to a later one of the same segment."""

    start: Position
    extent: Extent
    counts: Counts
    ticks_by_stride: Rows
    wire_spans: Rows
    """The first continues the segment's last span, so only its end counts."""
    losses: Rows
    sigmas_q8: Rows
    """A wire tick, then each channel's σ from there on."""
    clocks: Rows
    """For each clock note, the wire tick that had arrived, and its microseconds."""


def encode_index(stretch: Stretch) -> bytes:
    head = (*stretch.start, *stretch.extent, *stretch.counts)
    tables = stretch.ticks_by_stride, stretch.wire_spans, stretch.losses, stretch.sigmas_q8, stretch.clocks
    numbers = list(head)
    for rows in tables:
        numbers += [len(rows), len(rows[0]) if rows else 0, *chain.from_iterable(rows)]
    return encode_frame(NoteKind.INDEX, _LABEL + zlib.compress(struct.pack(f"<{len(numbers)}Q", *numbers)))


def parse_index(encoded: bytes) -> Stretch | None:
    """None unless the bytes between two zeros are a valid index note."""
    if (content := decode_frame(encoded)) is None:
        return None
    try:
        packed = zlib.decompressobj().decompress(content[1][len(_LABEL) :], 8 * _MAX_NUMBERS)
        return _parse(iter(struct.unpack(f"<{len(packed) // 8}Q", packed)))
    except (zlib.error, struct.error, MalformedError):
        return None


def _parse(numbers: Iterator[int]) -> Stretch:
    def take(count: int) -> list[int]:
        taken = list(islice(numbers, min(count, _MAX_NUMBERS)))
        if len(taken) < count or max(taken, default=0) > MAX_TICK:
            raise MalformedError("an index note ends early, or has a number out of range")
        return taken

    def table(*widths: int) -> Rows:
        rows, width = take(2)
        if rows and width not in widths:
            raise MalformedError("a table of an index note has the wrong width")
        cells = take(rows * width)
        return list(zip(*(cells[column::width] for column in range(width if rows else 0)), strict=True))

    start, extent, counts = (take(len(kind._fields)) for kind in (Position, Extent, Counts))
    strides, spans, losses, sigmas, clocks = table(2), table(2), table(3), table(*range(1, MAX_CHANNELS + 2)), table(2)
    if not spans or not all(map(all, strides)) or any(time > LATEST_MICROSECOND for _, time in clocks):
        raise MalformedError("an index note has a number out of range")
    return Stretch(Position(*start), Extent(*extent), Counts(*counts), strides, spans, losses, sigmas, clocks)
