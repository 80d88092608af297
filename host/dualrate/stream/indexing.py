"""Writing index notes during a capture, and using them to pass over a file without decoding its frames.

A reader takes a note's word only if the bytes before it have the CRC that it states. Any other stretch is decoded,
so the result is the same with the notes as without, also in a file that was damaged later.
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from operator import sub

from dualrate.format.decoder import MAX_FRAME_BYTES, FrameDecoder, Located
from dualrate.format.frames import Data, Header, Status
from dualrate.format.index import (
    MARKER,
    MAX_STRETCH_BYTES,
    Counts,
    Extent,
    Position,
    Rows,
    Stretch,
    encode_index,
    parse_index,
)
from dualrate.format.notes import Clock, MeasuredRate, Reconnect
from dualrate.stream.segment import Segment
from dualrate.stream.timeline import Timeline

# Trades the number of notes that a reader takes in against the frames that it decodes before an excerpt.
_STRETCH_BYTES = 1 << 18
# A stretch also ends at about this many numbers in its tables, so that its note fits in a frame.
_STRETCH_NUMBERS = 3000
_DECODED_AT_ONCE_BYTES = 1 << 18


def _position(decoder: FrameDecoder, timeline: Timeline) -> Position | None:
    """None unless what the next frames do depends on no more than the position says."""
    segment = timeline.settled_segment
    if segment is None or segment.header.cause is None or decoder.header != segment.header:
        return None
    frame, status, header = segment.last_frame, segment.last_status, segment.header
    if not (frame and status and segment.timed_status) or status.tick != frame.end_tick:
        return None
    if (status.frames, status.tick) != (segment.next_sequence, segment.wire_tick):
        return None
    return Position(
        header.design_id, header.run_id, frame.sequence, status.tick, status.number, segment.timed_status[0]
    )


def _counts(decoder: FrameDecoder, segment: Segment) -> Counts:
    return Counts(
        segment.frames, segment.lost_frames, segment.samples, segment.limited_frames, segment.held_ticks,
        segment.data_bytes, decoder.note_bytes, decoder.damaged_bytes,
    )  # fmt: skip


@dataclass
class _OpenStretch:
    """How things stood at its start, and what only the stretch itself shows."""

    segment: Segment
    header: Header
    offset: int
    start: Position
    counts: Counts
    ticks_by_stride: dict[int, int]
    wire_spans: int
    losses: int
    crc: int = 0
    clocks: Rows = field(default_factory=list)
    measured_rate_at: int = 0


class Indexer:
    """Follows a capture as it is written. It moves each segment's history of σ into the notes, to bound the memory."""

    def __init__(self, decoder: FrameDecoder, timeline: Timeline) -> None:
        self._decoder, self._timeline = decoder, timeline
        self._open: _OpenStretch | None = None

    def see(self, offset: int, frame: object) -> None:
        """Call once the timeline has taken the frame."""
        if (stretch := self._open) is None or isinstance(frame, Data | Status | Header | Reconnect):
            return
        if isinstance(frame, Clock) and stretch.segment.last_frame:
            stretch.clocks.append((stretch.segment.last_frame.end_tick, round(frame.unix_s * 1e6)))
        elif isinstance(frame, MeasuredRate):
            stretch.measured_rate_at = offset - stretch.offset
        else:
            self._open = None

    def add(self, data: bytes, located: list[Located]) -> bytes:
        """Take the bytes that were just decoded, and their frames. Returns a note to write next, or nothing."""
        if stretch := self._open:
            stretch.crc = zlib.crc32(data, stretch.crc)
        segment = self._timeline.segment
        if not (located and segment and located[-1][1] is segment.last_status):
            return b""
        if (position := _position(self._decoder, self._timeline)) is None:
            return b""
        note = b""
        if stretch and stretch.segment is segment and stretch.header == segment.header:
            losses, sigmas = len(segment.losses) - stretch.losses, sum(1 + len(each) for _, each in segment.sigmas)
            numbers = 2 * len(stretch.clocks) + 5 * losses + sigmas
            if self._decoder.offset - stretch.offset < _STRETCH_BYTES and numbers < _STRETCH_NUMBERS:
                return b""
            note = self._close(stretch)
        del segment.sigmas[:-1]
        self._open = _OpenStretch(
            segment, segment.header, self._decoder.offset, position, _counts(self._decoder, segment),
            dict(segment.ticks_by_stride), len(segment.wire_spans), len(segment.losses),
        )  # fmt: skip
        return note

    def _close(self, stretch: _OpenStretch) -> bytes:
        segment, decoder, first = stretch.segment, self._decoder, stretch.offset
        counts, size = Counts(*map(sub, _counts(decoder, segment), stretch.counts)), decoder.offset - first
        sigmas = [(tick, *(round(256 * sigma) for sigma in each)) for tick, each in segment.sigmas[1:]]
        if not counts.frames or size > MAX_STRETCH_BYTES or len(set(map(len, sigmas))) > 1:
            return b""
        assert segment.timed_status
        extent = Extent(
            size,
            stretch.crc,
            segment.last_offset - first,
            stretch.measured_rate_at,
            *segment.timed_status,
            segment.clipped_since_data,
        )
        grown = (
            (stride, ticks - stretch.ticks_by_stride.get(stride, 0))
            for stride, ticks in segment.ticks_by_stride.items()
        )
        note = encode_index(
            Stretch(
                stretch.start,
                extent,
                counts,
                [(stride, ticks) for stride, ticks in grown if ticks],
                list(segment.wire_spans[stretch.wire_spans - 1 :]),
                [(each.first_tick, each.end_tick, each.frames) for each in segment.losses[stretch.losses :]],
                sigmas,
                stretch.clocks,
            )
        )
        return note if len(note) <= MAX_FRAME_BYTES else b""


def scan(blocks: Iterable[bytes], decoder: FrameDecoder, timeline: Timeline) -> Iterator[None]:
    """Take a whole stream into the timeline, and yield after each step."""
    held = bytearray()  # From the decoder's offset on. A note that is still to come may cover these.

    def decode(size: int) -> Iterator[None]:
        for done in range(0, size, _DECODED_AT_ONCE_BYTES):
            step = min(_DECODED_AT_ONCE_BYTES, size - done)
            for offset, frame in decoder.locate(bytes(held[:step])):
                timeline.add(offset, frame)
            del held[:step]
            yield

    searched = decoder.offset
    for block in blocks:
        held += block
        while (marker := held.find(MARKER, max(1, searched - decoder.offset))) > 0:
            if (end := held.find(0, marker)) < 0:
                searched = decoder.offset + marker
                break
            searched, note_at = decoder.offset + end, marker - 1
            stretch = parse_index(bytes(held[note_at:end]))
            if stretch and stretch.extent.size <= note_at:
                yield from decode(note_at - stretch.extent.size)
                if _skip(stretch, held[: stretch.extent.size], decoder, timeline):
                    del held[: stretch.extent.size]
                    yield
        else:
            searched = decoder.offset + len(held) - len(MARKER)
        yield from decode(len(held) - MAX_STRETCH_BYTES - MAX_FRAME_BYTES)
    yield from decode(len(held))
    for offset, frame in decoder.finish():
        timeline.add(offset, frame)


def _skip(stretch: Stretch, data: bytearray, decoder: FrameDecoder, timeline: Timeline) -> bool:
    """Take the stretch from its note if that is safe, and return whether it was."""
    extent, first = stretch.extent, decoder.offset
    # The warning gives the place of the first damage, which only decoding finds.
    if stretch.counts.damaged_bytes and decoder.first_damage is None:
        return False
    if not decoder.is_idle or _position(decoder, timeline) != stretch.start or zlib.crc32(data) != extent.crc:
        return False
    last_frames = FrameDecoder(decoder.header).push(bytes(data[extent.last_frame_at :]))
    frame, status = (last_frames[0], last_frames[-1]) if last_frames else (None, None)
    if not (isinstance(frame, Data) and isinstance(status, Status)) or frame.end_tick != stretch.wire_spans[-1][1]:
        return False
    if stretch.sigmas_q8 and len(stretch.sigmas_q8[0]) not in (1, 1 + len(timeline.segments[-1].description.channels)):
        return False
    timeline.add_stretch(stretch, first + extent.last_frame_at, frame, status)
    if rate_at := extent.measured_rate_at:
        for note in FrameDecoder().push(bytes(data[rate_at : data.find(0, rate_at) + 1])):
            if isinstance(note, MeasuredRate):
                timeline.add(first + rate_at, note)
    decoder.skip(extent.size, stretch.counts.note_bytes, stretch.counts.damaged_bytes)
    return True
