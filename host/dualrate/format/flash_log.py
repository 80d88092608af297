"""The log in a Pico's flash, and how the stream is read back from it. docs/formats-2.md is the specification."""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from dualrate.support.errors import DualrateError

PAGE_BYTES, SECTOR_BYTES = 256, 4096
PAYLOAD_BYTES = 251
TEST_ADDRESS, JOURNAL_ADDRESS, LOG_ADDRESS, FLASH_BYTES = 0x1F000, 0x20000, 0x30000, 0x200000
RECORD_BYTES = 2 * PAGE_BYTES
LOG_PAGES = (FLASH_BYTES - LOG_ADDRESS) // PAGE_BYTES
VERSION = 1

_MAGIC = b"drL"
_RECORD = struct.Struct(f"<3sB7IB{PAYLOAD_BYTES}sI")
_BLANK = b"\xff" * PAGE_BYTES
_PAGES_PER_READ = 128
_RUN_MARKER = b"power-up"

ReadFlash = Callable[[int, int], bytes]
"""Takes an address and a number of pages."""


class Record(NamedTuple):
    """The newest record of the journal. `start` to `erased` are numbers of pages."""

    serial: int
    start: int
    first: int
    next: int
    erased: int
    runs: int
    skipped: int
    draft: bytes


@dataclass(frozen=True)
class Log:
    stream: bytes
    """Whole frames only."""
    runs: int
    """How many the board has ever logged. The command that empties the log must name it."""
    used_share: float
    overwritten_bytes: int
    damaged_pages: int
    """These fail their CRC. Their bytes are in the stream, where each frame's own CRC checks them."""


def read_log(read: ReadFlash, progress: Callable[[float], None] | None = None) -> Log:
    record = newest_record(read(JOURNAL_ADDRESS, (LOG_ADDRESS - JOURNAL_ADDRESS) // PAGE_BYTES))
    if record is None:
        return Log(b"", 0, 0.0, 0, 0)
    pages = _read_pages(read, record, progress or (lambda share: None))
    later = [number for number in pages if number >= record.next and _is_valid(pages[number], number)]
    number = later[-1] if later else record.next - record.skipped - 1
    pieces = [] if later else [record.draft]  # A page that came after the record has the draft in it.
    damaged_pages = 0
    while number >= record.first:
        page = pages[number]
        is_valid = _is_valid(page, number)
        if page != _BLANK:
            pieces.append(page[1 : 1 + PAYLOAD_BYTES])
            damaged_pages += not is_valid
        number -= 1 + (page[0] if is_valid else 0)
    stream = _whole_frames(b"".join(reversed(pieces)))
    overwritten_bytes = (record.first - record.start) * PAYLOAD_BYTES
    return Log(stream, record.runs, len(pages) / LOG_PAGES, overwritten_bytes, damaged_pages)


def _whole_frames(stored: bytes) -> bytes:
    """Before the first zero is a marker, or the rest of a frame that was overwritten. After the last is a cut one."""
    frames = [b"" if each.endswith(_RUN_MARKER) else each for each in stored.split(b"\0")[1:-1]]
    return b"\0".join([b"", *frames, b""]) if any(frames) else b""


def newest_record(journal: bytes) -> Record | None:
    records = []
    for offset in range(0, len(journal), RECORD_BYTES):
        magic, version, *numbers, draft_bytes, skipped, draft, crc = _RECORD.unpack_from(journal, offset)
        if magic != _MAGIC or crc != zlib.crc32(journal[offset : offset + _RECORD.size - 4]):
            continue
        if version > VERSION:
            raise DualrateError(
                f"this log has version {version}, and this release reads up to {VERSION}; upgrade dualrate"
            )
        record = Record._make((*numbers, skipped, draft[:draft_bytes]))
        if record.start <= record.first <= record.next <= record.erased <= record.first + LOG_PAGES:
            records.append(record)
    return max(records, default=None)


def _is_valid(page: bytes, number: int) -> bool:
    return zlib.crc32(page[:-4], number) == int.from_bytes(page[-4:], "little")


def _read_pages(read: ReadFlash, record: Record, progress: Callable[[float], None]) -> dict[int, bytes]:
    """Each page by its number, up to the first blank one that the record does not cover."""
    pages, first = dict[int, bytes](), record.first
    while first < record.erased:
        count = min(_PAGES_PER_READ, record.erased - first, LOG_PAGES - first % LOG_PAGES)
        contents = read(LOG_ADDRESS + first % LOG_PAGES * PAGE_BYTES, count)
        for number, offset in enumerate(range(0, len(contents), PAGE_BYTES), first):
            page = contents[offset : offset + PAGE_BYTES]
            if number >= record.next and page == _BLANK:
                return pages
            pages[number] = page
        first += count
        progress(min(len(pages) / max(record.next - record.first, 1), 1.0))
    return pages
