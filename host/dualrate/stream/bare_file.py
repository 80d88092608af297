"""A file of the bare stream, as a serial logger writes it: telling it from other files, and what surrounds it."""

from pathlib import Path
from typing import BinaryIO

from dualrate.format.decoder import MAX_FRAME_BYTES, FrameDecoder
from dualrate.stream.segment import Segment
from dualrate.support.errors import warn

# Room for a banner and a cut frame, and then for two whole frames of any length.
_SEARCH_BYTES = 4 * MAX_FRAME_BYTES
_BLOCK_BYTES = 1 << 18
# A shorter run of 0xFF may be the end of a frame.
_MIN_PADDING_BYTES = 16
# A logger's banner and the end of a frame are shorter than this, and worth no warning.
_MAX_QUIET_LEADING_BYTES = 1 << 12


def is_bare_stream(path: Path) -> bool:
    """Whether a header, or two frames of one design, come near the file's start. Chance gives either once in 2^32."""
    decoder = FrameDecoder()
    with path.open("rb") as file:
        return bool(decoder.push(file.read(_SEARCH_BYTES)) or decoder.headless_designs)


def find_stream_end(path: Path) -> int:
    """The file's size, less the erased or zeroed bytes that end a preallocated file."""
    with path.open("rb") as file:
        size_bytes = file.seek(0, 2)
        end = _strip(file, size_bytes, b"\xff")
        end = end if size_bytes - end >= _MIN_PADDING_BYTES else size_bytes
        return min(end, _strip(file, end, b"\0") + 1)  # The first zero ends the last frame.


def _strip(file: BinaryIO, end: int, byte: bytes) -> int:
    while end:
        start = file.seek(max(0, end - _BLOCK_BYTES))
        block = file.read(end - start)
        if block != byte * len(block):
            return start + len(block.rstrip(byte))
        end = start
    return 0


def warn_of_surroundings(path: str, decoder: FrameDecoder, segments: list[Segment]) -> None:
    """Say what a bare file holds besides its stream, and which of its runs lack their beginning."""
    if decoder.leading_bytes > _MAX_QUIET_LEADING_BYTES:
        warn(f"{path} starts with {decoder.leading_bytes:,} bytes that hold no valid frame, and are left out")
    if decoder.trailing_bytes:
        warn(
            f"{path} ends with {decoder.trailing_bytes:,} bytes that hold no valid frame, and are left out: "
            "a frame that was cut short, or what the file held before"
        )
    if older := [segment.number for segment in segments if segment.older]:
        which = f"segments {older[0]} to {older[-1]} seem" if older[1:] else f"segment {older[0]} seems"
        unless = "; only --segment chooses from that" if len(older) < len(segments) else ""
        warn(f"{path}: {which} to be the remainder of an older file that was written over{unless}")
    damage = (decoder.damaged_bytes and decoder.first_damage) or 0
    for segment in segments:
        # A link that loses bytes breaks a run in many places. Overwriting breaks it in one.
        if segment.first_offset < damage < segment.last_offset and len(segment.losses) <= 1 and not segment.older:
            warn(
                f"{path}: segment {segment.number} has a break at byte {damage}. If this file was written over an "
                "older one, what follows may be an older run that no tag tells apart"
            )
    if late := [each for each in segments[1:] if each.joined and not each.older and not each.appended]:
        others = f", and {len(late) - 1} more lack theirs" if late[1:] else ""
        warn(
            f"{path}: segment {late[0].number} lacks its first {late[0].missing_s:.3g} s{others}. The logger or the "
            "link may have started late; but if this file was written over an older one, the old part may begin there"
        )
