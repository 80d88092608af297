"""`--split`: where to cut a capture, and what the next file needs in order to be read alone."""

from collections import deque
from dataclasses import dataclass

from dualrate.format.frames import Data
from dualrate.stream.segment import Segment

# How far back the frames that a file repeats may reach. A filter bank's longest overlap takes far less.
_RECENT_BYTES = 1 << 20


@dataclass(frozen=True)
class Split:
    offset: int
    """In the unsplit stream. The bytes before it go to the earlier file."""
    segment: int
    tick: int
    """The first tick of the later file."""
    repeated: bytes
    """The bytes before `offset`, from the first frame that `tick` depends on."""


class Splitter:
    """Cuts at each multiple of a length of signal, summed over the segments. A gap goes whole to the earlier file."""

    def __init__(self, split_s: float) -> None:
        self._split_s, self._due_s = split_s, split_s
        self._recent = bytearray()
        self._segment: Segment | None = None
        self._frames: deque[tuple[int, int]] = deque()
        """Of the latest frames with no loss between them: the offset, and the first tick that needs no earlier one."""
        self._last_frame: Data | None = None

    def add_bytes(self, data: bytes) -> None:
        self._recent += data
        if len(self._recent) > 2 * _RECENT_BYTES:
            del self._recent[:-_RECENT_BYTES]

    def add_frame(self, segment: Segment, offset: int, frame: Data) -> None:
        if segment is not self._segment or not frame.follows(self._last_frame):
            self._frames.clear()
        self._segment, self._last_frame, whole_tick = segment, frame, frame.first_whole_tick
        tick = whole_tick if whole_tick == segment.header.start_tick else whole_tick - segment.lead_ticks
        self._frames.append((offset, max(tick, segment.first_tick)))

    def split(self, offset: int, earlier_s: float, stop_tick: int | None, is_possible: bool) -> Split | None:
        """Call after a data frame that ends at `offset`. `earlier_s` is the length of the earlier segments."""
        segment, frames = self._segment, self._frames
        assert segment
        description = segment.description

        def tick_of(seconds: float) -> int:
            return segment.first_tick + round((seconds - earlier_s) * description.rate_hz)

        def seconds_of(tick: float) -> float:
            return earlier_s + (tick - segment.first_tick) / description.rate_hz

        # An end frame may yet show that the last ticks lie beyond the signal.
        last_tick = segment.end_tick - segment.reach_ticks - description.strides[0]
        last_tick = last_tick if stop_tick is None else min(last_tick, stop_tick - 1)
        tick = tick_of(max(self._due_s, seconds_of(last_tick + 0.25) // self._split_s * self._split_s))
        while frames and (frames[0][0] < offset - len(self._recent) or (len(frames) > 1 and frames[1][1] <= tick)):
            frames.popleft()
        if not (frames and is_possible) or (tick := max(tick, frames[0][1])) > last_tick:
            return None
        self._due_s = (seconds_of(tick + 0.75) // self._split_s + 1) * self._split_s
        return Split(offset, segment.number, tick, bytes(self._recent[frames[0][0] - offset :]))
