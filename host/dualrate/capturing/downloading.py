"""From the log in a board's flash to a capture file."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from dualrate.format.flash_log import Log, read_log
from dualrate.format.notes import PREAMBLE
from dualrate.link import TIMEOUT_S
from dualrate.link.connection import Connection, check_timeout
from dualrate.link.flash import Flash
from dualrate.link.ports import only_board
from dualrate.outputs.summary import info
from dualrate.stream.capture_file import Progress
from dualrate.support.errors import DualrateError, warn
from dualrate.support.files import StrPath, check_writable, whole_file
from dualrate.support.text import counted, with_prefix


def download(
    port: str | None,
    output: StrPath,
    *,
    erase: bool = False,
    timeout_s: float = TIMEOUT_S,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Save the log in a Pico's flash as a capture, and return what `info` says of that, with `log_used_share`.

    With `erase`, the log is then emptied, once the file is on the disk and has been read back.
    """
    output = Path(output)
    check_writable(output, force)
    check_timeout(timeout_s)
    with Connection(only_board() if port is None else port, None, None) as connection:
        flash = Flash(connection, timeout_s)
        log = read_log(flash.read, progress)
        if not log.stream:
            raise DualrateError(
                f"the log on {connection.device} is empty; a design with --link flash logs while a battery or a "
                "charger powers the board, and not while a computer does"
            )
        _save(PREAMBLE + log.stream, output, force)
        _warn_of_losses(log)
        summary = info(output)
        if erase:
            _erase(flash, log, output)
    return summary | {"log_used_share": log.used_share}


def _save(content: bytes, output: Path, force: bool) -> None:
    with whole_file(output, force) as scratch:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            if hasattr(os, "posix_fadvise"):  # The check below then reads the disk, not the system's cache.
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        if scratch.read_bytes() != content:
            raise DualrateError(f"{output} does not read back as it was written; download to another disk")
    with suppress(OSError):  # The file's name must be on the disk too. Windows cannot open a folder for that.
        folder = os.open(output.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _warn_of_losses(log: Log) -> None:
    if log.overwritten_bytes:
        warn(f"the log was full, and its oldest {with_prefix(log.overwritten_bytes, 'B', 3)} were overwritten")
    if log.used_share == 1:
        warn("the log is full, so the board stopped logging; it logs again only after a download with --erase")
    if log.damaged_pages:
        warn(f"the flash has {counted(log.damaged_pages, 'damaged page')}; `dualrate-hil check` tests it")


def _erase(flash: Flash, log: Log, output: Path) -> None:
    try:
        flash.erase_log(log.runs)
        if read_log(flash.read).stream:
            raise DualrateError("the board still has it; `dualrate-hil check` tests its flash")
    except DualrateError as error:
        raise DualrateError(f"{output} is saved, but the log may not be erased: {error}") from None
