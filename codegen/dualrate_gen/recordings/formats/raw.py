"""Bare samples, whose type the user gives."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualrate.support.errors import DualrateError
from dualrate.support.text import counted, printable
from dualrate_gen.recordings.formats.signals import Piece, Signal, read_signals
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import MAX_CHANNELS, Request

# NumPy's spelling, or that of FFmpeg.
_TYPE = re.compile(r"(?:(?P<integer>u?int|[ius])(8|16|24|32|64)|f(?:loat)?(32|64))_?([lb]e)?(?:x([1-9]\d{0,3}))?")
_PROBE_FRAMES = 4096
# In the wrong byte order a signal turns into noise. Noise is about as rough in either order.
_ROUGHER = 8


@dataclass(frozen=True)
class _Layout:
    kind: str
    size_bytes: int
    is_big_endian: bool
    channels: int

    def read(self, path: Path, channel: int, span: slice) -> NDArray[Any]:
        frames = np.memmap(path, np.uint8, "r")[span.start * self.frame_bytes : span.stop * self.frame_bytes]
        cells = frames.reshape(-1, self.channels, self.size_bytes)[:, channel, :: -1 if self.is_big_endian else 1]
        if self.size_bytes == 3:
            return np.asarray(np.pad(cells, ((0, 0), (1, 0))).view(f"<{self.kind}4")[:, 0] >> 8)
        return np.array(cells, order="C").view(f"<{self.kind}{self.size_bytes}")[:, 0]

    @property
    def frame_bytes(self) -> int:
        return self.size_bytes * self.channels


def read(request: Request) -> Recording:
    layout = _parse(str(request.raw))
    frames, rest = divmod(request.path.stat().st_size, layout.frame_bytes)
    if rest:
        request.warn(f"{counted(rest, 'byte')} at its end make no whole sample, and were left out; check --raw")
    if layout.kind != "f" and frames > 1:
        head = slice(0, min(frames, _PROBE_FRAMES))
        ours, swapped = (
            np.abs(np.diff(each.read(request.path, 0, head).astype(float))).mean()
            for each in (layout, replace(layout, is_big_endian=not layout.is_big_endian))
        )
        # Small steps are 256 times larger once swapped, so only the wrong order can be much the rougher.
        if ours > _ROUGHER * swapped:
            ending = "le" if layout.is_big_endian else "be"
            request.warn(f"it is far smoother in the other byte order; for that, end the type of --raw in {ending}")
    request.conclude("values", f"{request.raw}, as written")
    pieces = [Piece(0, frames, partial(layout.read, request.path, channel)) for channel in range(layout.channels)]
    return read_signals(request, "raw", [Signal("", [piece], None) for piece in pieces])


def _parse(text: str) -> _Layout:
    match = _TYPE.fullmatch(text.strip().lower())
    if not match or int(match[5] or 1) > MAX_CHANNELS:
        raise DualrateError(
            f"--raw {printable(text)} is not a type of sample; write one such as int16, uint8, int24 or float32, "
            "then be if it is big-endian, then x and the number of channels if there are several: int16bex3"
        )
    kind = "f" if match[3] else "u" if match["integer"].startswith("u") else "i"
    return _Layout(kind, int(match[2] or match[3]) // 8, match[4] == "be", int(match[5] or 1))
