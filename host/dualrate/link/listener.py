"""Recognising a board's stream before its design is known."""

from dualrate.format.decoder import MAX_WAITING_BYTES, FrameDecoder
from dualrate.format.frames import Unreadable
from dualrate.support.errors import DualrateError


class Listener:
    """Recognises a board by a header, or by two frames whose CRCs show the same design."""

    def __init__(self) -> None:
        self.decoder = FrameDecoder()
        self._heard = bytearray()
        self._first_offset = 0

    @property
    def heard(self) -> bytes:
        """Once a board is recognised, this leaves out the noise before its first frame."""
        return bytes(self._heard[max(0, len(self._heard) - (self.decoder.offset - self._first_offset)) :])

    def recognises(self, data: bytes) -> bool:
        self._heard += data
        del self._heard[:-MAX_WAITING_BYTES]
        located = self.decoder.locate(data)
        for _, frame in located:
            if isinstance(frame, Unreadable):
                raise DualrateError(f"cannot read the board: {frame.reason}")
        if self.decoder.header is None and not self.decoder.headless_designs:
            return False
        self._first_offset = min(
            [*self.decoder.headless_designs.values(), *(offset for offset, _ in located)], default=0
        )
        return True
