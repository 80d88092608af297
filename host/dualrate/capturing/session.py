"""One capture from a port: the restart, stalls, reconnecting and the end."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from dualrate.capturing.journal import Entry, Journal
from dualrate.format import commands
from dualrate.link import RECONNECT_S, TIMEOUT_S, UART_BITS_PER_BYTE
from dualrate.link.connection import PortLostError, ShowStatus, is_pseudo_terminal, open_port
from dualrate.link.restarting import Restart
from dualrate.stream.lending import Lender
from dualrate.support.errors import DualrateError, warn

# After a read of fewer bytes than this, sleep briefly so that more collect. This trades latency against CPU time.
_WORTHWHILE_BYTES = 256
_GATHER_S = 0.001
# The pause between attempts to reopen a lost port.
_RETRY_S = 0.1
# How long a stopped capture waits for the flushed frame. Longer suits a slower link, but delays the exit.
_LAST_FRAME_S = 0.3
# On a UART it also waits for the line to carry a header, a status frame and a data frame of about this length.
_LAST_FRAMES_BYTES = 512
_MAX_SECONDS = 1e12


@dataclass(frozen=True)
class CaptureOptions:
    port: str | None = None
    seconds: float | None = None
    join: bool = False
    baud: int | None = None
    timeout_s: float = TIMEOUT_S
    reconnect_s: float = RECONNECT_S
    lender: Lender | None = None

    def __post_init__(self) -> None:
        if self.seconds is not None and not 0 < self.seconds < _MAX_SECONDS:
            raise DualrateError(f"--seconds {self.seconds:g} is not a length; give a positive number, or leave it out")
        if not self.reconnect_s >= 0:
            raise DualrateError(
                f"--reconnect {self.reconnect_s:g} is not a time to wait; give seconds from 0 up, or inf"
            )


class Session:
    """Opens the port at once. `run` then reads it until the capture is done or `stop` is set."""

    def __init__(self, settings: CaptureOptions, stop: threading.Event, status: ShowStatus | None = None) -> None:
        self._settings, self._stop = settings, stop
        self.connection = open_port(settings.port, settings.baud, settings.timeout_s, stop, status)
        self.journal = Journal(settings.seconds, self.connection.is_virtual, settings.lender)
        self.state = "restarting"
        self._asked_s = 0.0
        self._invalid_bytes = self._last_read_bytes = 0

    def run(self, keep: Callable[[Entry], None], keep_provisional: Callable[[bytes], None] = lambda data: None) -> None:
        """Pass each new entry of the journal to `keep`.

        `keep_provisional` gets what arrives before the board confirms the restart. The first entry replaces it.
        """
        try:
            self.journal.add(self.connection.heard if self._settings.join else self._restart(keep_provisional))
            self.state = "capturing"
            while not self.journal.done and not self._stop.is_set():
                keep(self.journal.take())
                try:
                    self._read()
                except PortLostError as error:
                    self.journal.lose_port()
                    keep(self.journal.take())
                    self._reconnect(error)
            if not self.journal.done and self.state != "unplugged":
                self._read_last_frame()
        finally:
            self.connection.close()
            self.journal.close()
            keep(self.journal.take())

    def _restart(self, keep_provisional: Callable[[bytes], None]) -> bytes:
        restart, data = Restart(self.connection, self._settings.timeout_s), self.connection.heard
        with suppress(PortLostError):  # The next read raises it again, and `run` handles it.
            while not restart.hear(data) and not self._stop.is_set():
                keep_provisional(data)
                restart.ask()
                data = self.connection.read()
        if not restart.confirmed:
            warn(
                "the board did not confirm the restart, so its stream is joined where it was; "
                "on a one-way link, --join skips the wait"
            )
        return restart.kept()

    def _read(self) -> None:
        journal, valid_s = self.journal, self.journal.valid_s
        if self._last_read_bytes < _WORTHWHILE_BYTES:
            time.sleep(_GATHER_S)  # Waking for each USB packet would cost more than all the decoding.
        journal.add(data := self.connection.read())
        self._last_read_bytes = len(data)
        if journal.valid_s != valid_s:
            self.state, self._invalid_bytes = "capturing", 0
            return
        self._invalid_bytes += len(data)
        header, now_s = journal.decoder.header, time.monotonic()
        frame_s = header.description.max_silence_ticks / header.description.rate_hz if header else 0.0
        margin_s = self._settings.timeout_s / 2
        if now_s - max(valid_s, self._asked_s) < 2 * frame_s + margin_s:
            return
        if self.state != "stalled":
            self.state = "stalled"
            warn(
                f"no valid frame from {self.connection.device} for {now_s - valid_s:.0f} s; still waiting"
                if header
                else "the board does not answer commands; its frames are kept until its next header describes them, "
                "which may take minutes; --design needs no header"
            )
        if header and self._invalid_bytes and self._asked_s > valid_s:
            self._search_again()
        else:
            self.connection.write(commands.describe())
        self._asked_s = time.monotonic()

    def _search_again(self) -> None:
        """New firmware behind an ST-LINK may have another baud rate, and the port stays while it is uploaded."""
        try:
            self.connection.search(self._settings.timeout_s, self._stop)
        except PortLostError:
            raise
        except DualrateError:
            pass  # The header is unreadable. The journal gets it below, and warns.
        finally:
            self.journal.add(self.connection.heard)

    def _reconnect(self, cause: PortLostError) -> None:
        lost, settings = self.connection, self._settings
        lost.close()
        self.state = "unplugged"
        # The next terminal to get this number would be another program's.
        if is_pseudo_terminal(lost.device) or not settings.reconnect_s:
            raise DualrateError(f"{cause}; start the capture again when it is back") from cause
        limit = "" if math.isinf(settings.reconnect_s) else f" up to {settings.reconnect_s:g} s"
        warn(f"{cause}; waiting{limit} for it to come back")
        deadline_s = time.monotonic() + settings.reconnect_s
        while not self._stop.wait(_RETRY_S):
            try:
                self.connection = lost.reopen(settings.timeout_s, self._stop)
            except DualrateError as error:
                if time.monotonic() > deadline_s:
                    raise DualrateError(
                        f"{cause}, and it was not back within {settings.reconnect_s:g} s (--reconnect): {error}"
                    ) from error
            else:
                self.journal.regain_port()
                self.journal.add(self.connection.heard)
                self.state = "capturing"
                return

    def _read_last_frame(self) -> None:
        """Fetch the board's open frame, which holds up to a frame age of signal, and its final counters."""
        deadline_s, header = time.monotonic() + _LAST_FRAME_S, self.journal.decoder.header
        if header and header.description.link == "uart":
            deadline_s += _LAST_FRAMES_BYTES * UART_BITS_PER_BYTE / self.connection.baud
        self.journal.stop_timing()
        with suppress(PortLostError):
            self.connection.write(commands.flush() + commands.describe())
            while not self.journal.done and time.monotonic() < deadline_s:
                self.journal.add(self.connection.read())
