"""Puts an emulated board on a pseudo-terminal."""

import os
import select
import threading
import time
import tty
from collections import deque
from contextlib import AbstractContextManager, suppress

from dualrate.format import commands
from dualrate.format.envelope import COMMAND_VERSION, BodyReader, Kind, MalformedError, decode_frame
from dualrate.link import UART_BITS_PER_BYTE
from dualrate.support.errors import DualrateError
from dualrate_hil.virtual_board import VirtualBoard

# Emulated time between two looks at the host. Longer steps have less overhead, but answer commands later.
STEP_S = 0.005
# Long enough for a restart to cross USB, or after its time on a UART, to be executed.
RESTART_S = 0.02
MAX_BOOT_S = 2.0
MAX_COMMAND_BYTES = 256
# Unless the board keeps real time, this much of its answer to a command does not wait for a slow UART.
ANSWER_BYTES = 256


def boot(board: VirtualBoard) -> bytes:
    """Run a board until it first sends something, and return those bytes."""
    for _ in range(round(MAX_BOOT_S / STEP_S)):
        if sent := board.run(STEP_S):
            return sent
    raise DualrateError(f"the emulated board sent nothing in its first {MAX_BOOT_S:g} s; undo any edit to its project")


def playing_restart(piece: bytes, ticks: int) -> bytes | None:
    """If `piece` is a restart command, and not for a test, return it with its length limited to `ticks`."""
    kind, body = decode_frame(piece) or (None, b"")
    if kind != Kind.RESTART or body[:1] != bytes([COMMAND_VERSION]):
        return None
    reader = BodyReader(body[1:])
    try:
        start_tick, run_id, test, length = (reader.varint() for _ in range(4))
        return None if test else commands.restart(start_tick, run_id, length=min(length or ticks, ticks))
    except (MalformedError, ValueError):
        return None


class Relay(AbstractContextManager["Relay"]):
    """Carries bytes both ways in a thread of its own, and plays the recording at each restart."""

    def __init__(self, board: VirtualBoard, ticks: int, realtime: bool, uart_baud: int | None = None) -> None:
        self._board, self._ticks, self._realtime = board, ticks, realtime
        self._byte_s = UART_BITS_PER_BYTE / uart_baud if uart_baud else 0.0
        self._to_host = boot(board)
        self._from_host = b""
        self._commands: deque[bytes] = deque()
        self._playing = False
        self._last_sent = b""
        self._failure: Exception | None = None
        # The host's end stays open here too, so that it keeps its settings while hosts come and go.
        self._board_end, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        os.set_blocking(self._board_end, False)
        self.port = os.ttyname(self._host_end)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def wait(self) -> None:
        self._thread.join()
        if self._failure:
            raise self._failure

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        # Ctrl-C may have reached the emulator too, which is no failure.
        if self._failure and kind is not KeyboardInterrupt:
            raise self._failure

    def _relay(self) -> None:
        try:
            due_s = time.monotonic()
            while not self._closing.is_set():
                due_s = self._step(due_s)
        except Exception as error:
            self._failure = error
        finally:
            os.close(self._board_end)
            os.close(self._host_end)

    def _step(self, due_s: float) -> float:
        """Run the board for one step if that is due. Takes and returns the host's time at which a step is due."""
        self._receive()
        self._send()
        now_s = time.monotonic()
        # Without `realtime`, the board's clock stops while the host does not read, so nothing is lost.
        paused = bool(self._to_host) and not self._realtime
        hurried = self._playing and not self._realtime
        if not self._commands and (paused or (due_s > now_s and not hurried)):
            select.select([self._board_end], [self._board_end] if self._to_host else [], [], STEP_S)
            return due_s
        answers_early = self._commands and self._byte_s and not self._realtime
        seconds = self._deliver()
        sent = self._board.run(seconds, reading=not (self._to_host and self._realtime))
        self._watch_for_end(sent)
        # A link without flow control sends on, and what a stalled host has no room for is lost.
        self._to_host += b"" if self._to_host and self._realtime else sent
        if answers_early:
            return now_s - ANSWER_BYTES * self._byte_s
        return now_s if hurried else max(due_s, now_s - 1.0) + seconds

    def _receive(self) -> None:
        with suppress(BlockingIOError):
            *pieces, rest = (self._from_host + os.read(self._board_end, 4096)).split(b"\0")
            self._from_host = rest[-MAX_COMMAND_BYTES:]
            self._commands.extend(filter(None, pieces))

    def _send(self) -> None:
        with suppress(BlockingIOError):
            if self._to_host:
                self._to_host = self._to_host[os.write(self._board_end, self._to_host) :]

    def _deliver(self) -> float:
        """Give the board the next command, if one waits. Returns how long to run it for."""
        if not self._commands:
            return STEP_S
        piece = self._commands.popleft()
        restart = playing_restart(piece, self._ticks)
        self._board.write(command := restart or b"\0" + piece + b"\0")
        if restart:
            self._board.play()
            self._playing = True
        return len(command) * self._byte_s + (RESTART_S if restart else STEP_S)

    def _watch_for_end(self, sent: bytes) -> None:
        """Stop playing once the board sends an end frame. Even COBS-encoded, a frame's second byte is its kind."""
        *frames, unfinished = (self._last_sent + sent).split(b"\0")
        self._last_sent = unfinished[:2]
        if any(frame[1:2] == bytes([Kind.END]) for frame in frames):
            self._playing = False
