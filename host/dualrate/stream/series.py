"""Several files as one stream. The files of a series, which `capture --split` writes, give back the unsplit capture."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from dualrate.format.envelope import MalformedError, decode_frame
from dualrate.format.notes import (
    FILE_VERSION,
    PREAMBLE,
    SIGNATURE,
    Clock,
    Cut,
    Note,
    SeriesFile,
    Stop,
    describe_later_version,
    encode_note,
    parse_note,
)
from dualrate.stream.bare_file import find_stream_end
from dualrate.stream.extents import Extent, Stream, opened
from dualrate.stream.paths import Paths, find_paths, name_of, natural_order
from dualrate.support.errors import DualrateError, warn
from dualrate.support.text import counted

# More than the notes at either end of a file can take.
_END_NOTES_BYTES = 128


def numbered(output: Path, number: int) -> Path:
    """`run.dr` and 1 give `run-0001.dr`."""
    return output.with_name(f"{output.stem}-{number:04}{output.suffix}")


def group_by_capture(given: Paths) -> list[list[Path]]:
    """The files of each series together, and each other file alone. Any kind of file may be among them."""
    groups: dict[object, list[Path]] = {}
    for path in find_paths(given):
        note = series_note(path)
        groups.setdefault(note.series if note else path, []).append(path)
    return list(groups.values())


def series_note(path: Path) -> SeriesFile | None:
    """None for any file that is not of a series, or cannot be read."""
    try:
        note = _examine(path).first_note
    except DualrateError:
        return None
    return note if isinstance(note, SeriesFile) else None


def follow_cut(path: Path, cut: Cut) -> tuple[Path, int]:
    """The file of a series that comes after this one, and the offset at which the stream goes on in it."""
    head, _, suffix = path.name.rpartition(f"-{cut.number:04}")
    file = _examine(numbered(path.with_name(head + suffix), cut.next_number))
    if not isinstance(file.first_note, SeriesFile):
        raise DualrateError(f"{file.path} is of no series")
    return file.path, file.own_at


def open_stream(given: Paths) -> Stream:
    """Captures go in the order of their starts if all have a clock, and otherwise as they were given."""
    files = list(map(_examine, find_paths(given)))
    if not any(file.size for file in files):
        raise DualrateError(f"{files[0].path} is empty; capture again")
    captures: dict[object, list[_File]] = {}
    for file in files:
        if file.size:
            key = file.first_note.series if isinstance(file.first_note, SeriesFile) else file.path
            captures.setdefault(key, []).append(file)
        else:
            warn(f"{file.path} is empty, and is left out")
    ordered = list(captures.values())
    if all(each[0].start_us is not None for each in ordered):
        ordered.sort(key=lambda each: each[0].start_us or 0)
    if len(ordered) > 1 and any(isinstance(each[0].first_note, SeriesFile) for each in ordered):
        warn(
            f"these files are of {len(ordered)} different captures, so each has segments of its own: "
            + ", ".join(name_of(sorted((file.path for file in each), key=natural_order)) for each in ordered)
        )
    extents: list[Extent] = []
    for index, capture in enumerate(ordered):
        first = capture[0]
        # Bare streams are joined as they are, since a card logger may start its next file within a frame.
        if index and ordered[index - 1][0].has_signature and not first.has_signature:
            extents.append(Extent(first.path, 0, len(PREAMBLE), PREAMBLE))
            warn(
                f"{first.path} is a bare stream that follows a capture, so it is not checked for the remainder of an "
                "older file; give the bare streams first"
            )
        if isinstance(first.first_note, SeriesFile):
            extents += _join_series(capture)
        else:
            extents.append(first.extent(0, first.size if first.has_signature else find_stream_end(first.path)))
    return Stream(extents, ordered[0][0].has_signature)


@dataclass(frozen=True)
class _File:
    path: Path
    size: int
    """A capture that is still running is read as far as it had come."""
    has_signature: bool
    first_note: Note | None = None
    cut: Cut | None = None
    cut_bytes: int = 0
    """From the cut note to the file's end."""

    @property
    def start_us(self) -> int | None:
        if isinstance(self.first_note, SeriesFile):
            return self.first_note.start_us
        return round(self.first_note.unix_s * 1e6) if isinstance(self.first_note, Clock) else None

    @property
    def note(self) -> SeriesFile:
        assert isinstance(self.first_note, SeriesFile)
        return self.first_note

    @property
    def repeated_at(self) -> int:
        return len(PREAMBLE) + len(encode_note(self.note))

    @property
    def own_at(self) -> int:
        """Where the bytes start that no earlier file has."""
        return self.repeated_at + self.note.repeated_bytes + self.note.added_bytes

    @property
    def end_offset(self) -> int:
        """In the unsplit stream."""
        return self.cut.offset if self.cut else self.note.offset + self.size - self.own_at

    def extent(self, first: int, end: int) -> Extent:
        return Extent(self.path, first, max(0, min(end, self.size) - first))


def _examine(path: Path) -> _File:
    if not path.is_file():
        if not path.exists() and os.path.lexists(path.with_name(f"{path.stem}-0001{path.suffix}")):
            raise DualrateError(f"{path} was split into a series; give {path.with_name(f'{path.stem}-*{path.suffix}')}")
        problem = "is not an ordinary file" if path.exists() else "does not exist"
        raise DualrateError(f"{path} {problem}; give a file that `dualrate capture` or `dualrate-gen simulate` wrote")
    with opened(path) as file:
        size, head = os.fstat(file.fileno()).st_size, file.read(len(PREAMBLE) + _END_NOTES_BYTES)
        file.seek(max(0, size - _END_NOTES_BYTES))
        last_frames = file.read(min(size, _END_NOTES_BYTES)).split(b"\0")[-3:]
    if len(head) < len(PREAMBLE) or not head.startswith(SIGNATURE):
        return _File(path, size, False)
    if (version := head[len(SIGNATURE)]) > FILE_VERSION:
        raise DualrateError(f"{path} is {describe_later_version(version)}")
    first = _note_in(head[len(PREAMBLE) :].partition(b"\0")[0])
    match first, [*map(_note_in, last_frames[:-1])]:
        case SeriesFile() as note, [Cut() as cut, Stop()]:
            if (cut.series, cut.number) != (note.series, note.number):  # Several files, joined by `cat`.
                return _File(path, size, True, Clock(note.start_us / 1e6))
            return _File(path, size, True, first, cut, sum(map(len, last_frames)) + 2)
    return _File(path, size, True, first)


def _note_in(encoded: bytes) -> Note | None:
    try:
        return parse_note(*content) if (content := decode_frame(encoded)) else None
    except MalformedError:
        return None


def _join_series(files: list[_File]) -> Iterator[Extent]:
    """Leave out what each file has only so that it can be read alone."""
    by_number: dict[int, _File] = {}
    for file in sorted(files, key=lambda each: (each.note.number, -each.size)):
        if (kept := by_number.setdefault(file.note.number, file)) is not file:
            warn(f"{file.path} is a copy of {kept.path}, and is left out")
    files = list(by_number.values())
    first = 0
    for early, late in pairwise(files):
        note, own_end = late.note, early.size - early.cut_bytes
        if early.end_offset == note.offset:
            yield early.extent(first, own_end)
            first = late.own_at
            continue
        _warn_of_hole(early, late)
        # An unknown number of resets may lie in the hole, unless the segment is the same on both sides.
        if (early.cut.segment if early.cut else early.note.segment) != note.segment:
            yield early.extent(first, early.size)
            first = 0
            continue
        yield early.extent(first, own_end)
        filler = b"\0" + encode_note(note)  # Within a stream, this note marks the hole.
        yield Extent(late.path, 0, len(filler), filler)
        if early.end_offset <= note.offset - note.repeated_bytes:
            yield late.extent(late.repeated_at, late.repeated_at + note.repeated_bytes)
        first = late.own_at
    yield files[-1].extent(first, files[-1].size)


def _warn_of_hole(early: _File, late: _File) -> None:
    missing = late.note.number - (early.cut.next_number if early.cut else early.note.number + 1)
    if missing > 0:
        verb = "is" if missing == 1 else "are"
        warn(f"{counted(missing, 'file')} of the series {verb} missing between {early.path} and {late.path}")
    elif not early.cut:
        warn(f"{early.path} has lost its end, so {late.path} does not go on from it")
