"""Saving a finished stream as a capture file, and reading a capture file's segments and frames."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from dualrate.format.decoder import FrameDecoder
from dualrate.format.envelope import encode_frame
from dualrate.format.frames import Data
from dualrate.format.notes import PREAMBLE, NoteKind
from dualrate.stream.bare_file import warn_of_surroundings
from dualrate.stream.extents import Stream
from dualrate.stream.indexing import scan
from dualrate.stream.lending import DesignSource, find_lender
from dualrate.stream.overwriting import BareTimeline
from dualrate.stream.paths import Paths
from dualrate.stream.segment import Segment
from dualrate.stream.series import open_stream
from dualrate.stream.timeline import Timeline
from dualrate.support.errors import DualrateError, warn
from dualrate.support.files import StrPath, whole_file

Progress = Callable[[float], None]
"""A callback that takes the share of the work that is done, from 0 to 1."""

_HEADER_SEARCH_BYTES = 1 << 13


def write_capture(path: StrPath, stream: bytes, force: bool = False) -> None:
    """Save a finished stream. The same stream always gives the same file."""
    decoder = FrameDecoder()
    decoder.push(stream[:_HEADER_SEARCH_BYTES])
    with whole_file(Path(path), force) as scratch, scratch.open("wb") as file:
        file.write(PREAMBLE)
        file.write(stream)
        if decoder.header and stream.endswith(b"\0"):
            file.write(encode_frame(NoteKind.SPARE_HEADER, decoder.header_body))


@dataclass(frozen=True)
class CaptureFile:
    """The segments of a capture file, or of several, found in one pass without decoding any values."""

    stream: Stream
    segments: list[Segment]
    wire_bytes: int
    damaged_bytes: int

    @property
    def name(self) -> str:
        return self.stream.name

    @property
    def recent_segments(self) -> list[Segment]:
        """What a command chooses from by default: all but the remainder of an older file."""
        return [each for each in self.segments if not each.older] or self.segments

    def segment(self, number: int) -> Segment:
        if not 1 <= number <= len(self.segments):
            choice = "only segment 1" if len(self.segments) == 1 else f"segments 1 to {len(self.segments)}"
            raise DualrateError(f"{self.name} has no segment {number}, but {choice}; `dualrate info` lists them")
        return self.segments[number - 1]

    def frames(self, segment: Segment, first_wire_tick: int, end_wire_tick: int) -> Iterator[Data]:
        """The data frames that reach into a span of wire ticks."""
        if not segment.bookmarks:
            return
        first_wire_tick -= bool(segment.description.other_channels)  # A tick's first values may be a frame earlier.
        bookmark = max(0, bisect_right(segment.bookmarks, (first_wire_tick, self.stream.size)) - 1)
        wire_tick, offset = segment.bookmarks[bookmark]
        decoder, place = FrameDecoder(segment.header, offset), 0
        for block in chain(self.stream.blocks(offset), [b""]):
            for offset, frame in decoder.locate(block) if block else decoder.finish():
                if isinstance(frame, Data) and (frame.first_tick, frame.first_place) >= (wire_tick, place):
                    if frame.first_tick >= end_wire_tick:
                        return
                    wire_tick, place = frame.end_tick, frame.end_place
                    if wire_tick > first_wire_tick:
                        yield frame
                if offset >= segment.last_offset:
                    return


def open_capture(paths: Paths, progress: Progress | None = None, design: DesignSource = None) -> CaptureFile:
    """Read through capture files, or a bare stream, and warn of any damage."""
    stream, lender = open_stream(paths), find_lender(design)
    is_bare = not stream.has_signature
    first_offset = 0 if is_bare else len(PREAMBLE)
    decoder = FrameDecoder(offset=first_offset, lent=lender.headers if lender else (), bare=is_bare)
    timeline = BareTimeline(stream.file_offsets) if is_bare else Timeline()
    for _ in scan(stream.blocks(first_offset), decoder, timeline):
        timeline.count_clipping()
        if progress:
            progress(decoder.offset / max(stream.size, 1))
    timeline.finish()
    if lender and (mismatch := lender.mismatch(decoder, stream.name)):
        raise mismatch
    if not timeline.segments:
        raise DualrateError(_why_unreadable(stream, decoder, timeline))
    if timeline.unreadable:
        warn(f"a part of {stream.name} is left out: {timeline.unreadable}")
    for design_id, offset in decoder.headless_designs.items():
        warn(
            f"{stream.name}: the frames from {stream.describe_offset(offset)} on are of design {design_id:08x}, whose "
            "header it lacks, so they are left out; --design with that design's file reads them"
        )
    if is_bare:
        warn_of_surroundings(stream.name, decoder, timeline.segments)
    if decoder.damaged_bytes:
        first = stream.describe_offset(decoder.first_damage or 0)
        warn(f"{stream.name}: {decoder.damaged_bytes} bytes belong to no valid frame, the first at {first}")
    if decoder.cut_bytes:
        last = stream.describe_offset(stream.size - decoder.cut_bytes)
        warn(f"{stream.name} is cut short in the frame at {last}; all before it is read")
    wire_bytes = max(
        0, stream.size - first_offset - decoder.note_bytes - decoder.leading_bytes - decoder.trailing_bytes
    )
    return CaptureFile(stream, timeline.segments, wire_bytes, decoder.damaged_bytes + decoder.cut_bytes)


def _why_unreadable(stream: Stream, decoder: FrameDecoder, timeline: Timeline) -> str:
    path, size_bytes = stream.name, sum(each.stat().st_size for each in stream.paths)
    if timeline.unreadable:
        return f"cannot read {path}: {timeline.unreadable}"
    if design_id := next((f"{each:08x}" for each in decoder.headless_designs), None):
        return (
            f"{path} has frames of design {design_id}, but no header to describe them; give the design file, or the "
            "project's folder, with --design"
        )
    if stream.has_signature:
        return f"{path} ends at byte {size_bytes} with no valid header frame, so it cannot be decoded; capture again"
    return (
        f"{path} is not a capture: it has no signature at byte 0 and no header frame in its {size_bytes} bytes; "
        "give a file that `dualrate capture` or `dualrate-gen simulate` wrote, or a logger's file of the stream"
    )
