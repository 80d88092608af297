"""Commands to a board, and the frames that answer them."""

import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator

from dualrate.format import commands
from dualrate.format.decoder import Frame, FrameDecoder
from dualrate.format.frames import Header
from dualrate.link import UART_BITS_PER_BYTE
from dualrate.link.connection import Connection
from dualrate.support.errors import DualrateError

ANSWER_TIMEOUT_S = 10.0
# On a UART an answer waits behind the board's backlog, which no board's buffer makes longer than this.
MAX_BACKLOG_BYTES = 1 << 18


class SilenceError(DualrateError):
    """The board did not answer."""


class Conversation:
    def __init__(self, connection: Connection, uart_baud: int | None = None) -> None:
        self.connection = connection
        self.byte_s = UART_BITS_PER_BYTE / uart_baud if uart_baud else 0.0
        """The time that a byte takes on a UART, or 0 on USB."""
        self._decoder = FrameDecoder()
        self._frames: deque[Frame] = deque()

    def listen(self, seconds: float, backlog_bytes: int = 0) -> Iterator[Frame]:
        """Each frame as it arrives. The time that the first `backlog_bytes` take on a UART does not count."""
        deadline_s, first = time.monotonic() + seconds, self._decoder.offset
        while time.monotonic() < deadline_s + min(self._decoder.offset - first, backlog_bytes) * self.byte_s:
            self._frames.extend(self._decoder.push(self.connection.read()) if not self._frames else ())
            while self._frames:
                yield self._frames.popleft()

    def until(
        self, is_answer: Callable[[Frame], bool], asked: str, backlog_bytes: int = MAX_BACKLOG_BYTES
    ) -> list[Frame]:
        """The frames up to and including the answer."""
        frames = []
        for frame in self.listen(ANSWER_TIMEOUT_S, backlog_bytes):
            frames.append(frame)
            if is_answer(frame):
                return frames
        raise SilenceError(
            f"the board did not answer {asked} within {ANSWER_TIMEOUT_S:g} s; "
            "check that the link works both ways and that the firmware executes the host's commands"
        )

    def describe(self) -> Header:
        self.connection.write(commands.describe())
        return self._header(lambda header: header.cause is not None, "a request for its header", MAX_BACKLOG_BYTES)

    def restart(self, start_tick: int = 0, test: bool = False, length: int = 0) -> Header:
        """Restart the board, and return the new header. Earlier frames are discarded."""
        run_id = 1 + secrets.randbelow(2**32 - 1)
        self.connection.write(commands.restart(start_tick, run_id, test, length))
        return self._header(lambda header: header.run_id == run_id, "a restart", 0)  # It empties the buffer.

    def _header(self, is_answer: Callable[[Header], bool], asked: str, backlog_bytes: int) -> Header:
        header = self.until(lambda frame: isinstance(frame, Header) and is_answer(frame), asked, backlog_bytes)[-1]
        assert isinstance(header, Header)
        return header
