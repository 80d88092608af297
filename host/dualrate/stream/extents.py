"""A stream of bytes that lies in parts of several files."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO, NamedTuple

from dualrate.stream.paths import name_of
from dualrate.support.errors import DualrateError

_BLOCK_BYTES = 1 << 18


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
            with opened(path) as file:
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


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise DualrateError(f"cannot read {path}: {error.strerror or error}; check its permissions") from error
