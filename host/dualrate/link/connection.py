"""Opening a port, and finding the baud rate at which a board sends on it."""

import errno
import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import serial

from dualrate.format import commands
from dualrate.format.frames import Header
from dualrate.link import TIMEOUT_S
from dualrate.link.baud_search import BaudSearch
from dualrate.link.boards import UART_BAUDS, usual_bauds
from dualrate.link.listener import Listener
from dualrate.link.ports import Identity, identify, only_board
from dualrate.support.errors import DualrateError, warn
from dualrate.support.text import counted, printable

_OPENING_BAUD = 115_200  # Every system has this one.
_REBOOT_BAUD = 1200
_MAX_BAUD = 100_000_000
_POLL_S = 0.05
_RECEIVE_BUFFER_BYTES = 1 << 20
# A search says what it is doing only once it has taken longer than one for a board on USB does.
_QUIET_S = 1.5
_STATUS_SPACING_S = 0.2
_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")

ShowStatus = Callable[[str], None]
"""Takes a line that says what is being waited for."""


class PortLostError(DualrateError):
    """An open port failed."""


class Connection(AbstractContextManager["Connection"]):
    """An open port. `open_port` makes one."""

    def __init__(self, device: str, baud: int | None, identity: Identity | None) -> None:
        self.device, self._identity = device, identity
        self.listed = identity.port if identity else None
        self.header: Header | None = None
        """The header that `search` received; None if it received only data frames, as over a one-way link."""
        self.heard = b""
        """What arrived during the search. `read` does not give it again."""
        self.is_virtual = is_pseudo_terminal(os.path.realpath(device))
        self._likely_baud = baud
        try:
            # pyserial raises DTR as it opens.
            self._serial = serial.Serial(device, _OPENING_BAUD, timeout=_POLL_S, write_timeout=_POLL_S, exclusive=True)
        except Exception as error:  # On POSIX, pyserial also lets termios.error through.
            raise DualrateError(_why_closed(device, error)) from error
        if hasattr(self._serial, "set_buffer_size"):  # On Windows, where it is 4 kB by default.
            self._serial.set_buffer_size(rx_size=_RECEIVE_BUFFER_BYTES)

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def baud(self) -> int:
        return self._serial.baudrate

    def read(self) -> bytes:
        """What has arrived, or nothing after a short wait."""
        data = b""
        try:
            # Ask for no more than is there: pyserial forgets what it has read if the port fails while it waits.
            data = self._serial.read(self._serial.in_waiting or 1)
            if len(data) == 1:
                data += self._serial.read(self._serial.in_waiting)
        except OSError as error:
            if not data:
                raise self._lost() from error
        return data

    def write(self, data: bytes) -> None:
        """A write timeout is ignored, since it only means that the link is one-way."""
        try:
            with suppress(serial.SerialTimeoutException):
                self._serial.write(data)
        except OSError as error:
            raise self._lost() from error

    def close(self) -> None:
        # Linux would wait half a minute for bytes that a hung board does not take.
        if not self.is_virtual:
            with suppress(Exception):
                self._serial.reset_output_buffer()
        with suppress(OSError):
            self._serial.close()

    def reopen(self, timeout_s: float, stop: threading.Event) -> "Connection":
        """A new connection to the same board, after this one was lost."""
        identity = self._identity
        device = identity.find_again() if identity and identity.port.serial_number else self.device
        return _answered(Connection(device, self.baud, identity), timeout_s, stop)

    def search(self, timeout_s: float, stop: threading.Event | None = None, status: ShowStatus | None = None) -> bool:
        """Try baud rates until a board is heard. If none is, the port is left at the rate that it had."""
        title, listener = self.listed.board if self.listed else None, Listener()
        # A board with no baud rates is a USB device of its own, which ignores them.
        usb_bauds = list(dict.fromkeys([*usual_bauds(title), _OPENING_BAUD]))
        search = BaudSearch(self._likely_baud, usb_bauds, [] if title else [*UART_BAUDS], timeout_s, time.monotonic())
        status_due_s = time.monotonic() + _QUIET_S
        try:
            while True:
                if not self._set_baud(search.trial.baud):
                    search.advance(time.monotonic(), is_usable=False)
                    continue
                self.write(commands.describe())
                is_due = False
                while not is_due:
                    if listener.recognises(data := self.read()):
                        self._likely_baud = self.baud
                        return True
                    search.hear(data, now_s := time.monotonic())
                    if search.has_failed(now_s) or (stop and stop.is_set()):
                        self._set_baud(self._likely_baud or _OPENING_BAUD)
                        return False
                    if status and now_s >= status_due_s:
                        status_due_s = now_s + _STATUS_SPACING_S
                        awaited = "two whole frames" if search.trial.is_promising else "the board"
                        status(f"Listening for {awaited} on {self.device} at {self.baud} baud")
                    is_due = search.is_due(now_s)
                search.advance(time.monotonic())
        finally:
            self.heard, self.header = listener.heard, listener.decoder.header

    def _set_baud(self, baud: int) -> bool:
        try:
            self._serial.baudrate = baud
        except Exception as error:  # Each system refuses a rate with an exception of its own.
            if baud == _OPENING_BAUD:  # The port was opened at this one.
                raise self._lost() from error
            return False
        return True

    def _lost(self) -> PortLostError:
        return PortLostError(f"{self.device} was unplugged, its server ended, or another program reads it too")


def open_port(
    port: str | None = None,
    baud: int | None = None,
    timeout_s: float = TIMEOUT_S,
    stop: threading.Event | None = None,
    status: ShowStatus | None = None,
) -> Connection:
    """Open a port, by default the only board's, for this program alone. `baud` is tried before the usual rates."""
    if baud is not None and (baud == _REBOOT_BAUD or not 0 < baud <= _MAX_BAUD):
        problem = "would put a Pico into its boot loader" if baud == _REBOOT_BAUD else "is not a baud rate"
        raise DualrateError(f"--baud {baud} {problem}; leave it out, or give the design's, such as {usual_bauds()[0]}")
    check_timeout(timeout_s)
    device, identity = only_board() if port is None else port, None
    if not is_pseudo_terminal(os.path.realpath(device)):
        try:
            identity = identify(device)
        except DualrateError:
            warn(f"cannot list the serial ports, so after a replug {device} is found only under the same name")
    return _answered(Connection(device, baud, identity), timeout_s, stop, status)


def _answered(
    connection: Connection, timeout_s: float, stop: threading.Event | None, status: ShowStatus | None = None
) -> Connection:
    """The connection once a board has answered on it. It is closed if none does."""
    try:
        if not connection.search(timeout_s, stop, status):
            if stop and stop.is_set():
                raise DualrateError(f"stopped before a board answered on {connection.device}; nothing was captured")
            raise DualrateError(_why_no_board(connection, timeout_s))
    except BaseException:
        connection.close()
        raise
    return connection


def check_timeout(timeout_s: float) -> None:
    if not timeout_s > 0:
        raise DualrateError(f"--timeout {timeout_s:g} is not a time to wait; give a positive number of seconds")


def is_pseudo_terminal(device: str) -> bool:
    return _PSEUDO_TERMINAL.fullmatch(device) is not None


def _why_closed(device: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    # On Windows, pyserial gives the cause only as text, and a busy port denies access.
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in str(error):
        return f"there is no port {device}; check the cable, and find the name with `dualrate ports`"
    if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return f"{device} is busy; close the serial monitor or the other capture that has it open"
    if number in (errno.EACCES, errno.EPERM):
        group = _group(device)
        return (
            f"permission to open {device} is denied; join the group {group} with `sudo usermod -aG {group} $USER`, "
            "then log in again"
        )
    return f"{device} is not a working serial port ({error}); find the board's with `dualrate ports`"


def _group(device: str) -> str:
    with suppress(OSError, KeyError, NotImplementedError):
        if (group := Path(device).group()) != "root":
            return group
    return "dialout"


def _why_no_board(connection: Connection, timeout_s: float) -> str:
    # A port that is wired back to itself, or a shell, repeats our own commands.
    heard = connection.heard.replace(commands.describe(), b"")
    if not heard:
        elsewhere = "; a design with --link uart sends no stream over the board's USB"
        wiring = "; on a serial adapter, also check that the board's TX reaches its RX, and that they share a ground"
        return (
            f"{connection.device} was silent for {timeout_s:g} s; check that it is the board's port (`dualrate ports`) "
            "and that the firmware is uploaded, then reset the board; --timeout waits longer"
            f"{elsewhere if connection.listed and connection.listed.board else wiring}"
        )
    lines = re.findall(rb"[ -~]{6,60}", heard)
    readable = f', such as "{printable(lines[0].decode())}"' if 2 * sum(map(len, lines)) > len(heard) else ""
    return (
        f"{connection.device} sent {counted(len(heard), 'byte')}{readable}, but no dualrate frame: it is some other "
        "device or firmware; upload the emitted firmware, or give its baud rate with --baud"
    )
