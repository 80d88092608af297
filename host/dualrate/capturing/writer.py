"""Appending to a capture file, and rescuing the capture if another program deletes, moves or overwrites that file."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import FileIO
from itertools import count
from pathlib import Path

from dualrate.format.notes import PREAMBLE
from dualrate.stream.extents import Extent
from dualrate.support.errors import DualrateError, warn

# One block is copied between two reads of the port. Larger blocks finish a rescue sooner, but keep the port waiting.
_COPY_BLOCK_BYTES = 1 << 18


class CaptureWriter:
    """Appends to the file with no buffering, so nothing already written is lost if the process is killed.

    `header_frame` gives the stream's latest header, which a file that has to start in mid-stream needs.
    """

    def __init__(self, path: Path, force: bool, header_frame: Callable[[], bytes], origin: Path | None = None) -> None:
        self._requested = self._path = path
        # The program may change its folder meanwhile.
        self._origin = origin or (Path() if path.is_absolute() else Path.cwd())
        self._header_frame = header_frame
        self._is_file = (self._origin / path).is_file() or not (self._origin / path).exists()
        self._settled = self._failed = self._overwritten = self._lost = self._unsynced = False
        self._problem = ""
        self._rescue: Iterator[None] | None = None
        self.size_bytes = 0
        try:
            # A deleted file can still be read through a descriptor that was opened for reading too.
            self._file = FileIO(self._origin / path, ("w" if force else "x") + ("+" if self._is_file else ""))
        except OSError as error:
            raise DualrateError(f"cannot write {path}: {error.strerror}; check the folder's permissions") from error

    @property
    def path(self) -> Path:
        return self._path

    @property
    def extents(self) -> list[Extent]:
        """Where the stream lies."""
        return [Extent(self._path, len(PREAMBLE), self.size_bytes - len(PREAMBLE))]

    @property
    def is_as_asked(self) -> bool:
        """Whether the whole capture is under the name that was asked for."""
        return self._path == self._requested and not (self._overwritten or self._lost or self._unsynced)

    @property
    def location_message(self) -> str:
        """A sentence on where the capture is."""
        if self._lost:
            return f"{self._problem}, and neither its folder nor your home folder takes a new file; " + (
                "the capture is only in the moved file" if self._problem.endswith("moved") else "the capture is lost"
            )
        if self._unsynced:
            return f"{self._path} may lack a part of what arrived"
        if self._overwritten:
            return f"another program wrote over {self._requested}, so {self._path} holds only what arrived after that"
        return ("" if self.is_as_asked else f"{self._problem}, so ") + f"{self._path} holds all that arrived"

    def write_provisional(self, data: bytes) -> None:
        """Write bytes that the first call of `write` will replace."""
        if self._is_file:
            self._append(data)

    def write(self, data: bytes) -> None:
        if not self._settled and not self._failed and self.size_bytes:
            self._file.truncate(0)
            self.size_bytes = 0
        elif self._settled:
            self._watch()
        self._settled = True
        self._append(data)

    def close(self) -> None:
        try:
            if self._is_file:
                self._watch()
                self._finish_rescue()
                os.fsync(self._file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP) and not self._failed:  # Not every file system syncs.
                self._unsynced = True
                raise self._failure(error) from error
        finally:
            self._file.close()

    def _append(self, data: bytes) -> None:
        rest = memoryview(data if self.size_bytes else PREAMBLE + data)
        try:
            while rest and not self._failed:
                if self._is_file:
                    self._file.seek(self.size_bytes)
                written = self._file.write(rest)
                rest, self.size_bytes = rest[written:], self.size_bytes + written
        except OSError as error:
            raise self._failure(error) from error

    def _failure(self, error: OSError) -> DualrateError:
        self._failed = True
        return DualrateError(f"cannot write {self._path}: {error.strerror}; make room, or use another disk")

    def _watch(self) -> None:
        """Notice a file that was overwritten or deleted, and take the next step of its rescue."""
        if not self._is_file:
            return
        try:
            status = os.fstat(self._file.fileno())
        except OSError as error:
            raise self._failure(error) from error
        if status.st_size != self.size_bytes and not self._failed:
            self._start_over()
        elif not status.st_nlink and self._rescue is None:
            self._rescue = self._copy("deleted")
        if self._rescue:
            next(self._rescue, None)

    def _start_over(self) -> None:
        """Continue in a new file, because another program has overwritten this one."""
        self._overwritten, self.size_bytes, self._rescue = True, 0, None
        list(self._copy("overwritten"))  # Run the copy to its end.
        if self._lost:
            self._failed = True
            raise DualrateError("the capture cannot go on")
        self._append(self._header_frame())

    def _finish_rescue(self) -> None:
        list(self._rescue or ())  # Run the copy to its end.
        with suppress(OSError):
            if os.path.samestat((self._origin / self._path).stat(), os.fstat(self._file.fileno())):
                return
        # The file is no longer under its name. It may have been moved to the trash, so copy it back.
        if not (self._lost and self._failed):
            list(self._copy("moved" if os.fstat(self._file.fileno()).st_nlink else "deleted"))

    def _copy(self, fate: str) -> Iterator[None]:
        """Copy the open file to a new one, a block at each step, and then go on in the new one."""
        replaced = fate == "deleted" and os.path.lexists(self._origin / self._path)
        self._problem = f"{self._path} was {'replaced' if replaced else fate}"
        for path in self._new_paths():
            try:
                copy = FileIO(self._origin / path, "x+")
            except OSError:
                continue
            try:
                while copy.tell() < self.size_bytes:
                    self._file.seek(copy.tell())
                    if not copy.write(self._file.read(_COPY_BLOCK_BYTES)):
                        raise OSError("the file is shorter than what was written to it")
                    if copy.tell() < self.size_bytes:
                        yield
            except OSError:
                copy.close()
                with suppress(OSError):
                    (self._origin / path).unlink()
                continue
            self._file.close()
            self._file, self._path, self._rescue, self._lost = copy, path, None, False
            warn(
                f"{self._problem} during the capture; {'the rest' if self._overwritten else 'all'} of it goes to {path}"
            )
            return
        self._lost = True
        warn(f"{self._problem} during the capture, and no new file can be written beside it or in your home folder")

    def _new_paths(self) -> Iterator[Path]:
        """The name that was asked for, then a free name beside it, then one in the home folder."""
        asked, folders = self._requested, [self._requested.parent]
        yield asked
        with suppress(RuntimeError):  # The user has no home.
            folders.append(Path.home())
        for folder in folders:
            names = (f"{asked.stem}-recovered{f'-{number}' if number > 1 else ''}{asked.suffix}" for number in count(1))
            yield next(folder / name for name in names if not os.path.lexists(self._origin / folder / name))
