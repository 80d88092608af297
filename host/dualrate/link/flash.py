"""The commands with which a host reads a Pico's flash, empties its log, and tests it."""

import secrets
import struct
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from dualrate.format import commands
from dualrate.format.decoder import MAX_FRAME_BYTES
from dualrate.format.envelope import Kind, decode_frame
from dualrate.format.flash_log import PAGE_BYTES, SECTOR_BYTES, TEST_ADDRESS
from dualrate.link import TIMEOUT_S
from dualrate.link.connection import Connection
from dualrate.support.errors import DualrateError

_ATTEMPTS = 3
_PAGE, _TEST_RESULT = struct.Struct(f"<I{PAGE_BYTES}s"), struct.Struct("<4I")


@dataclass(frozen=True)
class FlashTest:
    jedec_id: int
    erase_s: float
    program_s: float
    """The longest of a sector's pages."""
    wrong_bytes: int

    @property
    def size_bytes(self) -> int:
        """By the convention of most makers."""
        return 1 << min(self.jedec_id & 0xFF, 32)


class Flash:
    def __init__(self, connection: Connection, timeout_s: float = TIMEOUT_S) -> None:
        self._connection, self._timeout_s = connection, timeout_s
        self._has_answered = False

    def read(self, address: int, pages: int) -> bytes:
        """The flash does not change during one request, so after a loss all of it is asked for again."""
        addresses = range(address, address + pages * PAGE_BYTES, PAGE_BYTES)
        for _ in range(_ATTEMPTS):
            self._connection.write(commands.for_flash(Kind.READ_FLASH, address, pages))
            received: dict[int, bytes] = {}
            for at, page in map(_PAGE.unpack, self._replies(Kind.FLASH_PAGE, _PAGE.size)):
                if at == address:  # Earlier pages were for a request that some other program gave up.
                    received.clear()
                received[at] = page
                if at == addresses[-1]:
                    break
            if all(at in received for at in addresses):
                return b"".join(received[at] for at in addresses)
            if not self._has_answered:
                break
        raise self._failure()

    def erase_log(self, runs: int) -> None:
        """There is no reply. The board finishes this before it takes the next command."""
        self._connection.write(commands.for_flash(Kind.ERASE_LOG, runs))

    def test(self) -> FlashTest:
        """Erase and program a sector that is kept for this, and read it back."""
        seed = secrets.randbits(32)
        self._connection.write(commands.for_flash(Kind.TEST_FLASH, seed))
        for answered, jedec_id, erase_us, program_us in map(
            _TEST_RESULT.unpack, self._replies(Kind.FLASH_TEST_RESULT, _TEST_RESULT.size)
        ):
            if answered == seed:
                words = (zlib.crc32(struct.pack("<I", offset), seed) for offset in range(0, SECTOR_BYTES, 4))
                expected = struct.pack(f"<{SECTOR_BYTES // 4}I", *words)
                found = self.read(TEST_ADDRESS, SECTOR_BYTES // PAGE_BYTES)
                wrong_bytes = sum(ours != theirs for ours, theirs in zip(expected, found, strict=True))
                return FlashTest(jedec_id, erase_us / 1e6, program_us / 1e6, wrong_bytes)
        raise self._failure()

    def _replies(self, kind: Kind, size: int) -> Iterator[bytes]:
        """The bodies of one kind, until none has come for the time-out. The stream's frames may lie between them."""
        rest, deadline_s = b"", time.monotonic() + self._timeout_s
        while time.monotonic() < deadline_s:
            *pieces, rest = (rest[-MAX_FRAME_BYTES:] + self._connection.read()).split(b"\0")
            for frame in filter(None, map(decode_frame, pieces)):
                if frame[0] == kind and len(frame[1]) == size:
                    self._has_answered, deadline_s = True, time.monotonic() + self._timeout_s
                    yield frame[1]

    def _failure(self) -> DualrateError:
        device = self._connection.device
        if self._has_answered:
            return DualrateError(f"the replies of {device} keep getting lost; try another cable or USB port")
        return DualrateError(
            f"{device} did not answer a command for its flash within {self._timeout_s:g} s; only a Pico with firmware "
            "from dualrate 1.1 or later does, on its USB port. Uploading any such design leaves a log as it is"
        )
