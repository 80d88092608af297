"""Writing a capture as a series of numbered files."""

import os
import re
import secrets
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count
from pathlib import Path

from dualrate.capturing.splitting import Split
from dualrate.capturing.writer import CaptureWriter
from dualrate.format.notes import PREAMBLE, Cut, SeriesFile, Stop, encode_note
from dualrate.stream.extents import Extent
from dualrate.stream.paths import name_of
from dualrate.stream.series import numbered, series_note
from dualrate.support.errors import DualrateError, warn
from dualrate.support.files import STANDARD_OUTPUT, check_writable


def check_series(output: Path, force: bool) -> None:
    """Refuse a name before the port is opened. Any file with a name of the series is in the way, however late."""
    if output == STANDARD_OUTPUT or not output.name or output.is_dir():
        check_writable(output, force)
    check_writable(numbered(output, 1), force)
    if not force and (existing := _existing(output)):
        raise DualrateError(f"{existing[0]} already exists; choose another name, or pass --force to replace its series")


def _existing(output: Path) -> list[Path]:
    name = re.compile(rf"{re.escape(output.stem)}-(\d{{4}}|[1-9]\d{{4,}}){re.escape(output.suffix)}")
    try:
        return sorted(path for path in output.parent.iterdir() if name.fullmatch(path.name))
    except OSError:  # A folder may take files without listing them. No file is opened over another in any case.
        return []


class SeriesWriter:
    """Has a `CaptureWriter` for the open file. The finished files are the user's to move or delete."""

    def __init__(self, output: Path, force: bool, header_frame: Callable[[], bytes]) -> None:
        self._output, self._header_frame = output, header_frame
        self._origin = Path() if output.is_absolute() else Path.cwd()
        self._note = SeriesFile(round(time.time() * 1e6), secrets.randbits(32), 1, 0, 0, 0, 1, 0)
        self._writer = CaptureWriter(numbered(output, 1), force, header_frame)
        self._unwritten = encode_note(self._note)
        self._own_at = len(PREAMBLE) + len(self._unwritten)
        self._finished: list[Extent] = []
        self._finished_bytes = self._offset = 0
        # Closing a file waits for the disk, which the reading of the port must not.
        self._closer = ThreadPoolExecutor(1)
        self._closing: list[Future[None]] = []
        self._problems: list[str] = []
        if force:
            self._remove_older_series()

    @property
    def size_bytes(self) -> int:
        return self._finished_bytes + self._writer.size_bytes

    @property
    def extents(self) -> list[Extent]:
        """Where the unsplit stream lies."""
        return [*self._finished, Extent(self._writer.path, self._own_at, self._offset - self._note.offset)]

    @property
    def is_as_asked(self) -> bool:
        return self._writer.is_as_asked and not self._problems

    @property
    def location_message(self) -> str:
        if not self._finished:
            return self._writer.location_message
        problems = self._problems + ([] if self._writer.is_as_asked else [self._writer.location_message])
        files = name_of([each.path for each in self.extents])
        return (
            "; ".join([*problems, f"the other files of {files} are whole"])
            if problems
            else f"{files} hold all that arrived"
        )

    def write_provisional(self, data: bytes) -> None:
        self._writer.write_provisional(data)

    def write(self, data: bytes) -> None:
        self._writer.write(self._unwritten + data)
        self._unwritten, self._offset = b"", self._offset + len(data)

    def split(self, split: Split, added: bytes) -> None:
        """Go on in a new file. `added` has the frames that describe the repeated ones."""
        old, old_note = self._writer, self._note
        numbers = count(old_note.number + 1)
        number = next(
            number for number in numbers if not os.path.lexists(self._origin / numbered(self._output, number))
        )
        path = numbered(self._output, number)
        if number > old_note.number + 1:
            warn(f"{numbered(self._output, old_note.number + 1)} is in the way, so the series goes on in {path}")
        try:
            new = CaptureWriter(path, False, self._header_frame, self._origin)
        except DualrateError as error:
            warn(f"{error}. The capture goes on in {old.path}")
            return
        note = SeriesFile(
            *old_note.series, number, split.offset, len(split.repeated), len(added), split.segment, split.tick
        )
        self._finished, self._writer, self._note = self.extents, new, note
        self._own_at = len(PREAMBLE) + len(head := encode_note(note) + split.repeated + added)
        cut = Cut(*note.series, old_note.number, number, split.offset, split.segment)
        try:
            new.write(head)  # First, so that whoever follows the cut note finds this.
            old.write(encode_note(cut) + encode_note(Stop(split.tick)))
        finally:
            self._finished_bytes += old.size_bytes
            self._closing = [each for each in self._closing if not each.done() or each.exception()]
            self._closing.append(self._closer.submit(self._close, old))

    def close(self) -> None:
        try:
            self._writer.close()
        finally:
            self._closer.shutdown()
        for each in self._closing:
            each.result()

    def _close(self, writer: CaptureWriter) -> None:
        try:
            writer.close()
        except DualrateError as error:
            warn(str(error))
        if not writer.is_as_asked:
            self._problems.append(writer.location_message)

    def _remove_older_series(self) -> None:
        """Its later files would otherwise match the same pattern as the new ones."""
        for path in _existing(self._output):
            if path.name == self._writer.path.name:
                continue
            try:
                if series_note(path):
                    path.unlink()
                else:
                    warn(f"{path} is of no series, so it is left as it is, and its number is skipped")
            except OSError as error:
                warn(f"cannot remove {path}, which is of an older series: {error.strerror}")
