"""Saving a finished stream as a capture file, and reading a capture file's segments and frames."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from dualrate.format.decoder import FrameDecoder
from dualrate.format.envelope import encode_frame
from dualrate.format.frames import Data
from dualrate.format.notes import FILE_VERSION, PREAMBLE, SIGNATURE, NoteKind, describe_later_version
from dualrate.stream.bare_file import find_stream_end, warn_of_surroundings
from dualrate.stream.lending import DesignSource, find_lender
from dualrate.stream.overwriting import BareTimeline
from dualrate.stream.segment import Segment
from dualrate.stream.timeline import Timeline
from dualrate.support.errors import DualrateError, warn
from dualrate.support.files import StrPath, whole_file

Progress = Callable[[float], None]
"""A callback that takes the share of the work that is done, from 0 to 1."""

_BLOCK_BYTES = 1 << 18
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
    """An index of a capture file, built in one pass without decoding any values."""

    path: Path
    segments: list[Segment]
    wire_bytes: int
    damaged_bytes: int
    size_bytes: int

    @property
    def recent_segments(self) -> list[Segment]:
        """What a command chooses from by default: all but the remainder of an older file."""
        return [each for each in self.segments if not each.older] or self.segments

    def segment(self, number: int) -> Segment:
        if not 1 <= number <= len(self.segments):
            choice = "only segment 1" if len(self.segments) == 1 else f"segments 1 to {len(self.segments)}"
            raise DualrateError(f"{self.path} has no segment {number}, but {choice}; `dualrate info` lists them")
        return self.segments[number - 1]

    def frames(self, segment: Segment, first_wire_tick: int, end_wire_tick: int) -> Iterator[Data]:
        """The data frames that reach into a span of wire ticks."""
        if not segment.bookmarks:
            return
        first_wire_tick -= bool(segment.description.other_channels)  # A tick's first values may be a frame earlier.
        bookmark = max(0, bisect_right(segment.bookmarks, (first_wire_tick, self.size_bytes)) - 1)
        wire_tick, offset = segment.bookmarks[bookmark]
        decoder, place = FrameDecoder(segment.header, offset), 0
        for block in _blocks(self.path, offset, self.size_bytes):
            for offset, frame in decoder.locate(block) if block else decoder.finish():
                if isinstance(frame, Data) and (frame.first_tick, frame.first_place) >= (wire_tick, place):
                    if frame.first_tick >= end_wire_tick:
                        return
                    wire_tick, place = frame.end_tick, frame.end_place
                    if wire_tick > first_wire_tick:
                        yield frame
                if offset >= segment.last_offset:
                    return


def open_capture(path: StrPath, progress: Progress | None = None, design: DesignSource = None) -> CaptureFile:
    """Read through a capture file, or a bare stream, and warn of any damage."""
    path = Path(path)
    first_offset = _check_preamble(path)
    size_bytes = path.stat().st_size  # A capture that is still running is read as far as it has come.
    lender, is_bare = find_lender(design), not first_offset
    size_bytes = find_stream_end(path) if is_bare else size_bytes
    decoder = FrameDecoder(offset=first_offset, lent=lender.headers if lender else (), bare=is_bare)
    timeline = BareTimeline() if is_bare else Timeline()
    for block in _blocks(path, first_offset, size_bytes):
        for offset, frame in decoder.locate(block) if block else decoder.finish():
            timeline.add(offset, frame)
        timeline.count_clipping()
        if progress:
            progress(decoder.offset / max(size_bytes, 1))
    timeline.finish()
    if lender and (mismatch := lender.mismatch(decoder, str(path))):
        raise mismatch
    if not timeline.segments:
        raise DualrateError(_why_unreadable(path, decoder, timeline, first_offset > 0))
    if timeline.unreadable:
        warn(f"a part of {path} is left out: {timeline.unreadable}")
    for design_id, offset in decoder.headless_designs.items():
        warn(
            f"{path}: the frames from byte {offset} on are of design {design_id:08x}, whose header it lacks, so they "
            "are left out; --design with that design's file reads them"
        )
    if is_bare:
        warn_of_surroundings(path, decoder, timeline.segments)
    if decoder.damaged_bytes:
        warn(
            f"{path}: {decoder.damaged_bytes} bytes belong to no valid frame, the first at byte {decoder.first_damage}"
        )
    if decoder.cut_bytes:
        warn(f"{path} is cut short in the frame at byte {size_bytes - decoder.cut_bytes}; all before it is read")
    wire_bytes = max(0, size_bytes - first_offset - decoder.note_bytes - decoder.leading_bytes - decoder.trailing_bytes)
    return CaptureFile(path, timeline.segments, wire_bytes, decoder.damaged_bytes + decoder.cut_bytes, size_bytes)


def _check_preamble(path: Path) -> int:
    """Return the offset at which the stream starts: 0 in a bare stream, which has no signature."""
    if not path.is_file():
        problem = "is not an ordinary file" if path.exists() else "does not exist"
        raise DualrateError(f"{path} {problem}; give a file that `dualrate capture` or `dualrate-gen simulate` wrote")
    preamble = next(_blocks(path, 0, len(PREAMBLE)))
    if not preamble:
        raise DualrateError(f"{path} is empty; capture again")
    if len(preamble) < len(PREAMBLE) or not preamble.startswith(SIGNATURE):
        return 0
    if (version := preamble[len(SIGNATURE)]) > FILE_VERSION:
        raise DualrateError(f"{path} is {describe_later_version(version)}")
    return len(PREAMBLE)


def _blocks(path: Path, offset: int, end_offset: int) -> Iterator[bytes]:
    """The last block is empty."""
    try:
        with path.open("rb") as file:
            file.seek(offset)
            while block := file.read(min(_BLOCK_BYTES, end_offset - file.tell())):
                yield block
    except OSError as error:
        raise DualrateError(f"cannot read {path}: {error.strerror or error}; check its permissions") from error
    yield b""


def _why_unreadable(path: Path, decoder: FrameDecoder, timeline: Timeline, has_signature: bool) -> str:
    size_bytes = path.stat().st_size
    if timeline.unreadable:
        return f"cannot read {path}: {timeline.unreadable}"
    if design_id := next((f"{each:08x}" for each in decoder.headless_designs), None):
        return (
            f"{path} has frames of design {design_id}, but no header to describe them; give the design file, or the "
            "project's folder, with --design"
        )
    if has_signature:
        return f"{path} ends at byte {size_bytes} with no valid header frame, so it cannot be decoded; capture again"
    return (
        f"{path} is not a capture: it has no signature at byte 0 and no header frame in its {size_bytes} bytes; "
        "give a file that `dualrate capture` or `dualrate-gen simulate` wrote, or a logger's file of the stream"
    )
