"""Several files as one stream. The files of a series, which `capture --split` writes, give back the unsplit capture."""

import glob
import os
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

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
from dualrate.support.errors import DualrateError, warn
from dualrate.support.files import StrPath
from dualrate.support.text import counted

Paths = StrPath | Iterable[StrPath]
"""A file, a pattern such as `run-*.dr`, or several of either."""

_BLOCK_BYTES = 1 << 18
# More than the notes at either end of a file can take.
_END_NOTES_BYTES = 128


def numbered(output: Path, number: int) -> Path:
    """`run.dr` and 1 give `run-0001.dr`."""
    return output.with_name(f"{output.stem}-{number:04}{output.suffix}")


def find_paths(given: Paths) -> list[Path]:
    """Expand the patterns that no shell has, and leave out a file that was already named."""
    paths: dict[object, Path] = {}
    for name in [given] if isinstance(given, str | os.PathLike) else given:
        path = Path(name)
        matches = [path]
        if not os.path.lexists(path) and re.search(r"[*?[]", str(path)):
            # A folder's own name may hold a bracket.
            folder = glob.escape(str(path.parent)) if Path(path.parent).is_dir() else str(path.parent)
            matches = sorted(map(Path, glob.glob(os.path.join(folder, path.name))), key=_natural_order)  # noqa: PTH118, PTH207
            if not matches:
                raise DualrateError(f"no file matches {path}; check the pattern, and the folder that you are in")
        for match in matches:
            if paths.setdefault(os.path.normcase(os.path.realpath(match)), match) is not match:
                warn(f"{match} is given more than once, and is read once")
    if not paths:
        raise DualrateError("the list of files is empty; give at least one capture")
    return list(paths.values())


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


def name_of(paths: Sequence[Path]) -> str:
    """What a message calls these files."""
    return str(paths[0]) if len(paths) == 1 else f"{paths[0]} … {paths[-1].name}"


class Extent(NamedTuple):
    """Some bytes of a file, or else the `filler` that stands before that place."""

    path: Path
    offset: int
    size: int
    filler: bytes = b""


class Stream:
    """Extents, one after another. Its offsets count from the first one's start."""

    def __init__(self, extents: Sequence[Extent], has_signature: bool = True) -> None:
        self._extents, self.has_signature = extents, has_signature
        self._offsets = [0, *accumulate(each.size for each in extents)]
        self.size = self._offsets[-1]
        firsts: dict[Path, int] = {}
        for extent, offset in zip(extents, self._offsets, strict=False):
            firsts.setdefault(extent.path, offset)
        self.paths, self.file_offsets = list(firsts), list(firsts.values())
        self.name = name_of(self.paths)

    def blocks(self, offset: int = 0) -> Iterator[bytes]:
        for index in range(bisect_right(self._offsets, offset) - 1, len(self._extents)):
            path, first, size, filler = self._extents[index]
            skipped = max(0, offset - self._offsets[index])
            if filler:
                yield filler[skipped:]
                continue
            with _opened(path) as file:
                file.seek(first + skipped)
                while block := file.read(min(_BLOCK_BYTES, first + size - file.tell())):
                    yield block
                if file.tell() < first + size:
                    raise DualrateError(f"{path} became shorter while it was read; try again once nothing writes it")

    def describe_offset(self, offset: int) -> str:
        """Such as `byte 512`, or with several files `byte 512 of run-0002.dr`."""
        index = min(bisect_right(self._offsets, offset), len(self._extents)) - 1
        path, first, *_ = self._extents[index]
        return f"byte {first + offset - self._offsets[index]}" + (f" of {path}" if self.paths[1:] else "")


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
            + ", ".join(name_of(sorted((file.path for file in each), key=_natural_order)) for each in ordered)
        )
    extents: list[Extent] = []
    for index, capture in enumerate(ordered):
        first = capture[0]
        # Bare streams are joined as they are, since a card logger may start its next file within a frame.
        if index and ordered[index - 1][0].has_signature and not first.has_signature:
            extents.append(Extent(first.path, 0, len(PREAMBLE), PREAMBLE))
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
        problem = "is not an ordinary file" if path.exists() else "does not exist"
        raise DualrateError(f"{path} {problem}; give a file that `dualrate capture` or `dualrate-gen simulate` wrote")
    with _opened(path) as file:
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


def _natural_order(path: Path) -> list[int | str]:
    """`log9` comes before `log10`."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(path)))]


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise DualrateError(f"cannot read {path}: {error.strerror or error}; check its permissions") from error
