"""A board behind a radio and a serial adapter, in simulated time. It stands in for pyserial's port."""

import random
import time
from bisect import bisect_right
from collections import deque
from types import SimpleNamespace

import serial

from dualrate.format.envelope import BodyReader, Kind, decode_frame
from support import streams

STEP_S = 0.016
"""How long an FTDI adapter holds bytes back."""
CLOCKED_MODULES = ("link.connection", "link.restarting", "capturing.session", "capturing.journal")


class Line:
    """Bytes on a wire, and a receiver that samples the middle of each bit at a rate of its own."""

    def __init__(self, baud, drops_framing_errors=False):
        self.baud, self._drops_framing_errors = baud, drops_framing_errors
        self.free_s = 0.0
        self._starts_s, self._words, self._falls_s = [], [], []
        self._listening_s = 0.0

    def send(self, data, time_s):
        for byte in data:
            start_s, word = max(self.free_s, time_s), 0x200 | byte << 1
            self._starts_s.append(start_s)
            self._words.append(word)
            falls = (word << 1 | 1) & ~word
            self._falls_s += [start_s + bit / self.baud for bit in range(9) if falls >> bit & 1]
            self.free_s = start_s + 10 / self.baud

    def _level(self, time_s):
        index = bisect_right(self._starts_s, time_s) - 1
        return self._words[index] >> min(int((time_s - self._starts_s[index]) * self.baud), 9) & 1

    def receive(self, baud, until_s):
        received = bytearray()
        while (index := bisect_right(self._falls_s, self._listening_s)) < len(self._falls_s):
            start_s = self._falls_s[index]
            if start_s + 9.5 / baud > until_s:
                break
            if self._level(start_s + 0.5 / baud):  # Too short for a start bit.
                self._listening_s = start_s + 0.5 / baud
                continue
            word = sum(self._level(start_s + (bit + 1.5) / baud) << bit for bit in range(9))
            self._listening_s = start_s + 9.5 / baud
            if word >> 8 or not self._drops_framing_errors:
                received.append(word & 0xFF)
        return bytes(received)

    def retune(self, time_s):
        self._listening_s = time_s


class Radio:
    """The board has run for `head_start_s` when the port is opened. With no `latency_s`, the link is one-way.

    A packet holds `packet_bytes` whatever the frames' bounds, or else one frame. Each is lost with the chance `loss`,
    as is each command. The first `lost_at_restart` frames after a restart, from its header on, are lost for certain.
    """

    def __init__(
        self,
        plan,
        codes,
        baud,
        *,
        head_start_s=3.3,
        latency_s=None,
        loss=0.0,
        packet_bytes=None,
        seed=0,
        lost_at_restart=0,
        **receiver,
    ):
        self._plan, self._codes, self._line = plan, codes, Line(baud, **receiver)
        self._latency_s, self._loss, self._packet_bytes = latency_s, loss, packet_bytes
        self._random, self._lost_at_restart = random.Random(seed), lost_at_restart
        self.now_s, self.bauds, self.restarts = 0.0, [], 0
        self._commands, self._received = deque(), b""
        self._packet_left, self._packet_is_lost = 0, False
        self._start(-head_start_s, run_id=0, cause=0, run_tag=77)
        self._transmit()
        self._line.retune(0.0)

    def plug_in(self, monkeypatch):
        """Any port that is opened is this one, and the host's clock is this one's."""
        clock = SimpleNamespace(monotonic=lambda: self.now_s, time=lambda: 2e9 + self.now_s, sleep=lambda _: None)
        for module in CLOCKED_MODULES:
            monkeypatch.setattr(f"dualrate.{module}.time", SimpleNamespace(**vars(time) | vars(clock)))
        monkeypatch.setattr("dualrate.link.restarting.secrets", SimpleNamespace(randbelow=self._random.randrange))
        monkeypatch.setattr("dualrate.link.ports.comports", list)
        monkeypatch.setattr(serial, "Serial", lambda *arguments, **options: self)
        return self

    @property
    def baudrate(self):
        return self.bauds[-1]

    @baudrate.setter
    def baudrate(self, baud):
        if [baud] != self.bauds[-1:]:
            self.bauds.append(baud)
            self._line.retune(self.now_s)

    @property
    def in_waiting(self):
        return len(self._received)

    def read(self, size):
        if size and not self._received:
            self.now_s += STEP_S
            assert self._frames or self.now_s < self._line.free_s + 60, "the capture outlasts the stream"
            self._obey()
            self._transmit()
            self._received = self._line.receive(self.baudrate, self.now_s)
        data, self._received = self._received[:size], self._received[size:]
        return data

    def write(self, data):
        if self._latency_s is not None and self.baudrate == self._line.baud and self._random.random() >= self._loss:
            due_s = self.now_s + 2 * self._latency_s  # The whole round trip is charged to the command.
            self._commands.extend((due_s, *decode_frame(piece)) for piece in data.split(b"\0") if piece)

    def close(self):
        pass

    def _start(self, start_s, **segment):
        frames = streams.frames_of(self._plan, self._codes, **segment)
        self._header = frames[: [frame[1] == Kind.HEADER for frame in frames].index(False)]
        self._frames, spans, end_tick = deque([(start_s, b"\0")]), streams.spans_of(frames), 0
        for index, frame in enumerate(frames):
            end_tick = spans[index][1] if index in spans else end_tick
            self._frames.append((start_s + end_tick / self._plan.design.rate_hz, frame))

    def _obey(self):
        while self._commands and self._commands[0][0] <= self.now_s:
            _, kind, body = self._commands.popleft()
            if kind == Kind.DESCRIBE:
                self._frames.extendleft((self.now_s, part) for part in reversed(self._header))
            elif kind == Kind.RESTART:
                reader = BodyReader(body[1:])
                _, run_id = reader.varint(), reader.varint()
                self.restarts += 1
                self._start(self.now_s, run_id=run_id)
                for _ in range(self._lost_at_restart):
                    del self._frames[1]

    def _transmit(self):
        while self._frames and self._frames[0][0] <= self.now_s:
            time_s, frame = self._frames.popleft()
            while frame:
                if not self._packet_left:
                    self._packet_left = self._packet_bytes or len(frame)
                    self._packet_is_lost = self._random.random() < self._loss
                part, frame = frame[: self._packet_left], frame[self._packet_left :]
                self._packet_left -= len(part)
                if self._packet_is_lost:
                    self._line.free_s = max(self._line.free_s, time_s) + 10 * len(part) / self._line.baud
                else:
                    self._line.send(part, time_s)
