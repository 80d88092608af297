"""Restarting a board, and finding where in its stream the restart took effect."""

import math
import secrets
import time

from dualrate.format import commands
from dualrate.format.decoder import FrameDecoder
from dualrate.format.frames import Header
from dualrate.link.connection import Connection
from dualrate.stream.timeline import Timeline

_MAX_HEARD_BYTES = 1 << 25


class Restart:
    """Sends a restart with a run id of its own, and waits for the header that echoes it.

    Silence does not show that the command was lost, since an emulator may be slow. It is sent again only when the
    board has answered a later command with its old run id, and then under a new id, so no segment is kept twice.
    """

    def __init__(self, connection: Connection, timeout_s: float) -> None:
        self._connection = connection
        self._heard = bytearray()
        self._decoder, self._timeline = FrameDecoder(), Timeline()
        self._run_ids: list[int] = []
        self._header_offsets: set[int] = set()
        self._answer_wait_s = timeout_s / 5
        self._deadline_s = time.monotonic() + timeout_s
        self._probe_s = 0.0
        self._probed = False
        self._retry_s: float | None = None

    @property
    def confirmed(self) -> bool:
        return self._timeline.segment is not None and self._timeline.segment.header.run_id in self._run_ids

    def kept(self) -> bytes:
        """The stream since the restart, or all of it if the board did not confirm one."""
        segment = self._timeline.segment
        if not (segment and self.confirmed):
            return bytes(self._heard)
        # If the link lost the first header, a copy in its place makes any frames that went with it a gap.
        header = b"" if segment.first_offset in self._header_offsets else self._decoder.header_frame
        return header + self._heard[segment.first_offset :]

    def hear(self, data: bytes) -> bool:
        """Take bytes from the port. Returns True once the restart is confirmed, or the wait has timed out."""
        self._heard += data
        now_s = time.monotonic()
        for offset, frame in self._decoder.locate(data):
            self._timeline.add(offset, frame)
            if not isinstance(frame, Header) or frame.cause is None:  # A stand-in is no answer.
                continue
            self._header_offsets.add(offset)
            if frame.run_id in self._run_ids:
                # The frame that shows where its segment starts may take a frame age to arrive.
                frame_age_s = frame.description.max_silence_ticks / frame.description.rate_hz
                self._deadline_s = max(self._deadline_s, now_s + frame_age_s + self._answer_wait_s)
                self._retry_s = math.inf
                if frame.run_id == self._run_ids[-1]:
                    self._probe_s = math.inf
            elif self._probed and self._retry_s is None:
                self._retry_s = now_s + self._answer_wait_s
        segment = self._timeline.segment
        if segment and self._run_ids and segment.header.run_id == self._run_ids[-1]:
            return True
        return now_s > self._deadline_s or len(self._heard) > _MAX_HEARD_BYTES

    def ask(self) -> None:
        """Send whichever command is due."""
        now_s = time.monotonic()
        if not self._run_ids or (self._retry_s is not None and now_s > self._retry_s):
            self._run_ids.append(self._new_run_id())
            self._connection.write(commands.restart(run_id=self._run_ids[-1]))
            self._probe_s, self._probed, self._retry_s = now_s + self._answer_wait_s / 2, False, None
        elif now_s > self._probe_s:
            self._connection.write(commands.describe())
            self._probe_s, self._probed = now_s + self._answer_wait_s, True

    def _new_run_id(self) -> int:
        """Its lowest byte becomes the run tag of version 2, so it must differ from that of the run before."""
        old_tag = self._decoder.header.run_tag if self._decoder.header else None
        while (run_id := 1 + secrets.randbelow((1 << 32) - 1)) & 0xFF == old_tag:
            pass
        return run_id
