"""The host's commands to a board. Each starts with a zero byte, which ends any noise that came before it."""

import struct
from collections.abc import Iterable

from dualrate.format.envelope import COMMAND_VERSION, Kind, encode_frame, varints

MAX_TEST_CODES = 64


def describe() -> bytes:
    """Ask for a header and a status frame."""
    return _command(Kind.DESCRIBE)


def restart(start_tick: int = 0, run_id: int = 0, test: bool = False, length: int = 0) -> bytes:
    """Start a segment, which ends after `length` ticks, or never if that is 0."""
    if not (0 <= start_tick < 1 << 63 and 0 <= run_id < 1 << 32 and 0 <= length < 1 << 31):
        raise ValueError("a restart takes a start tick below 2**63, a run id below 2**32 and a length below 2**31")
    return _command(Kind.RESTART, varints(start_tick, run_id, int(test), length))


def flush() -> bytes:
    """Close the open data frame."""
    return _command(Kind.FLUSH)


def test_codes(codes: Iterable[int]) -> bytes:
    """In a test, the input at the next ticks: for each, a code for every channel."""
    listed = [int(code) for code in codes]
    if not 1 <= len(listed) <= MAX_TEST_CODES or not all(0 <= code < 1 << 16 for code in listed):
        raise ValueError(f"one command takes 1 to {MAX_TEST_CODES} codes of 16 bits")
    return _command(Kind.TEST_CODES, struct.pack(f"<{len(listed)}H", *listed))


def for_flash(kind: Kind, first: int, second: int = 0) -> bytes:
    """One of the Pico's commands for its flash. Each has two numbers."""
    return _command(kind, struct.pack("<II", first, second))


def _command(kind: Kind, body: bytes = b"") -> bytes:
    return b"\0" + encode_frame(kind, bytes([COMMAND_VERSION]) + body)
