"""Which baud rate to try next, and for how long.

A board answers a command at once, so over a two-way link a short try at each rate finds it. Over a one-way link its
frames come unasked, perhaps seconds apart, and each try costs a frame or two. So the bytes that a wrong rate makes of
them are used to guess the right one. A bad guess only costs time: each round tries every rate.
"""

import math

from dualrate.format.envelope import Kind
from dualrate.link import UART_BITS_PER_BYTE

# The times are round numbers, which trade a quick search against leaving the right rate too soon.
# A board on USB answers within the first. Most designs send a frame unasked within the second.
_ANSWER_S = 0.3
_FRAME_S = 1.3
# On a slow line, the wait for a frame's start also covers a frame of this length.
_LONG_FRAME_BYTES = 1024
# How much longer a rate is kept once something there has started as a frame does.
_PROMISING_PATIENCE = 2
# At a rate that is a few percent off, frames start well and none is whole. So it is left after this many, for a while.
_MAX_FRAME_STARTS = 4
# An adapter may still hold bytes that it received at the rate before.
_SETTLING_S = 0.04
_PAUSE_S = 0.2
_MIN_FRAME_BYTES = 8
# A trial needs this many bytes to tell text or a stream from stray noise, and keeps at most the second number.
_MIN_HEARD_BYTES = 32
_MAX_HEARD_BYTES = 4096
# A search that hears bytes goes on past its timeout until it has ruled each rate out twice, since bad luck can make
# the right one look wrong. It takes no more than this many timeouts.
_MIN_ROUNDS, _MAX_TIMEOUTS = 2, 12

# How often the line changes its level between a byte's start bit and its last bit. Compressed data has 4 on average.
_EDGES = [(byte ^ byte << 1 & 0xFF).bit_count() for byte in range(256)]
_EDGES_OF_DATA = 4


class Trial:
    """What is heard at one baud rate."""

    def __init__(self, baud: int, start_s: float, silence_s: float, patience_s: float) -> None:
        """It waits `silence_s` for a first byte, and then `patience_s` for the start of a frame."""
        self.baud, self.start_s = baud, start_s
        self._silence_s, self.patience_s = silence_s, patience_s
        self.heard = b""
        """The latest bytes."""
        self._piece_start, self._after_zero = b"", False
        self._began_in_burst = False
        self._frame_starts = self._false_starts = 0
        self._last_byte_s = self._waiting_since_s = start_s

    def hear(self, data: bytes, now_s: float) -> None:
        if not data:
            return
        if now_s < self.start_s + _SETTLING_S:
            self._began_in_burst = True
            return
        if now_s - self._last_byte_s > _PAUSE_S:  # A frame may start here, though the zero before it was lost.
            self._piece_start, self._after_zero = b"", False
        self._last_byte_s = now_s
        if not self.heard:
            self._waiting_since_s = now_s
        self.heard = (self.heard + data)[-_MAX_HEARD_BYTES:]
        for index, piece in enumerate(data.split(b"\0")):
            if index:
                self._false_starts += self._after_zero and len(self._piece_start) < 2
                self._piece_start, self._after_zero = b"", True
            if len(self._piece_start) < 2:
                self._piece_start += piece[:2]
                self._classify_start(now_s)

    def _classify_start(self, now_s: float) -> None:
        """A frame's second byte is its kind, even if a lost packet has damaged the rest."""
        if len(self._piece_start) < 2:
            return
        if Kind.HEADER <= self._piece_start[1] <= Kind.HELD_DATA:
            self._frame_starts += 1
            self._waiting_since_s = now_s
        else:
            self._false_starts += self._after_zero  # The first piece may be the end of a frame.

    @property
    def is_wrong(self) -> bool:
        return self._false_starts > 2 + 2 * self._frame_starts

    @property
    def is_promising(self) -> bool:
        """Something has started or ended as a frame does."""
        has_ended = len(self.heard) >= _MIN_FRAME_BYTES and self.heard[-1] == 0
        return not self.is_wrong and (self._frame_starts > 0 or has_ended)

    @property
    def is_text(self) -> bool:
        printable = sum(byte in b"\t\r\n" or 0x20 <= byte < 0x7F for byte in self.heard)
        return len(self.heard) >= _MIN_HEARD_BYTES and printable > 0.9 * len(self.heard)

    def is_over(self, now_s: float) -> bool:
        if now_s < self.start_s + _ANSWER_S:
            return False
        if not self.heard:
            return now_s >= self.start_s + self._silence_s
        if self.is_wrong or self._frame_starts > _MAX_FRAME_STARTS:
            return True
        if len(self._piece_start) == 1 and now_s == self._last_byte_s:  # The next byte will tell.
            return False
        if self.is_promising:  # Silence says nothing against it.
            return self._last_byte_s - self._waiting_since_s > _PROMISING_PATIENCE * max(self.patience_s, _FRAME_S)
        # A receiver that starts amid bytes may take data bits for start bits until the next pause, at any rate.
        until_s = self._last_byte_s if self._began_in_burst else now_s
        return until_s - self._waiting_since_s >= self.patience_s

    def guess_baud(self) -> float:
        """A receiver that is n times too fast sees each bit n times, and so 1/n of the edges.

        One that is too slow sees as many edges as data has, or makes a byte or two of a whole frame.
        """
        if self.is_promising:
            return self.baud
        share = sum(_EDGES[byte] for byte in self.heard) / len(self.heard) / _EDGES_OF_DATA
        if share > 0.8 or len(self.heard) < _MIN_FRAME_BYTES:
            return 4.0 * self.baud
        return max(share, 1 / 16) * self.baud


class BaudSearch:
    """Tries `first`, then each of `usb_bauds` briefly, and then those and `uart_bauds` in the order that seems best.

    With no `uart_bauds` the port is a board's own, which works both ways. Each rate then gets a fixed time.
    """

    def __init__(
        self, first: int | None, usb_bauds: list[int], uart_bauds: list[int], timeout_s: float, now_s: float
    ) -> None:
        self._first, self._is_board = first, not uart_bauds
        self._opening = list(dict.fromkeys([*([first] if first else []), *usb_bauds]))
        self._bauds = list(dict.fromkeys([*self._opening, *uart_bauds]))
        self._untried = list(self._bauds)
        """Those that this round has not ruled out. A rate that was left undecided goes to the back."""
        self._trials = self._rounds = 0
        self._guess: float | None = None
        self._heard_text = self._heard_bytes = self._is_alive = False
        self._timeout_s, self._start_s, self._last_byte_s = timeout_s, now_s, now_s
        self.trial: Trial = self._begin(now_s)

    def hear(self, data: bytes, now_s: float) -> None:
        self.trial.hear(data, now_s)
        self._last_byte_s = now_s if data else self._last_byte_s

    def is_due(self, now_s: float) -> bool:
        """Whether it is time for the next trial."""
        if self._is_board:
            return now_s >= self.trial.start_s + (_ANSWER_S if self._trials < len(self._bauds) else _FRAME_S)
        return self.trial.is_over(now_s)

    def has_failed(self, now_s: float) -> bool:
        timeouts = (now_s - self._start_s) / self._timeout_s
        is_silent = now_s - self._last_byte_s >= self._timeout_s
        is_hopeless = (self._rounds >= _MIN_ROUNDS or self._heard_text) and not self.trial.is_promising
        return timeouts >= (1 if self._is_board or is_hopeless else _MAX_TIMEOUTS) or is_silent

    def advance(self, now_s: float, is_usable: bool = True) -> None:
        """Begin the next trial. A rate that the port refused is not tried again."""
        trial = self.trial
        self._trials += 1
        self._untried.remove(trial.baud)
        if not is_usable:
            self._bauds.remove(trial.baud)
        elif not self._is_board:
            if trial.heard:
                self._is_alive |= self._heard_bytes or len(trial.heard) >= _MIN_HEARD_BYTES
                self._heard_bytes = True
                self._heard_text |= trial.is_text
            self._guess = trial.guess_baud() if trial.heard else self._guess if self._is_opening else None
            if trial.is_promising or not (trial.is_wrong or (trial.heard and trial.patience_s)):
                self._untried.append(trial.baud)
        if not self._untried:
            self._untried, self._rounds = list(self._bauds), self._rounds + 1
        self.trial = self._begin(now_s)

    @property
    def _is_opening(self) -> bool:
        return self._trials <= len(self._opening)

    def _begin(self, now_s: float) -> Trial:
        baud, guess = self._untried[0], self._guess
        if self._trials < len(self._opening):
            if baud != self._first:
                return Trial(baud, now_s, _ANSWER_S, 0)
        elif guess:
            others = [each for each in self._untried if each != self.trial.baud]
            baud = min(others or [baud], key=lambda each: abs(math.log(each / guess)))
        # Once more than a stray byte has come, more will. Until then, asking is quicker.
        is_hurried = self._trials < len(self._bauds) and baud != self._first
        silence_s = math.inf if self._is_alive else _ANSWER_S if is_hurried else _FRAME_S
        return Trial(
            baud, now_s, silence_s, (_FRAME_S + _LONG_FRAME_BYTES * UART_BITS_PER_BYTE / baud) * 2**self._rounds
        )
