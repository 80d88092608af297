"""Segments in a file of the bare stream, which a logger may have written over an older one."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import groupby

from dualrate.format.decoder import Frame, Located
from dualrate.format.frames import COUNTER_MODULUS, Data, Header, Status
from dualrate.format.notes import FileStart
from dualrate.stream.segment import Segment
from dualrate.stream.timeline import Timeline

# How much of a run a logger or a radio may miss while it starts up. With more, a power-up is less often taken for an
# older file's remainder, and such a remainder more often for a power-up.
MAX_LATE_START_S = 5.0
# Trades memory against how long after a jump a header or a status frame can still show that another run began there.
_MAX_HELD_FRAMES = 1 << 12


class BareTimeline(Timeline):
    """No host watched this stream, so a run that lacks its beginning is joined, and may be left from an older file.

    Two runs can have the same tag, and version 1 has none. The step from one to the other may then look like lost
    frames. So the frames after such a jump are held back until a header and a status frame say whose they are.
    """

    def __init__(self, file_offsets: Sequence[int] = (0,)) -> None:
        """`file_offsets` says where each file starts, if the stream is of several."""
        super().__init__()
        self._file_offsets = file_offsets
        self._bare = True
        self._held: list[Located] = []
        self._last_data: Data | None = None
        self._header: Header | None = None
        """The last segment's own, as opposed to a stand-in."""
        self._skips_only_ticks = False
        self._first_header: Header | None = None

    @property
    def settled_segment(self) -> Segment | None:
        return None if self._bare else super().settled_segment

    def add(self, offset: int, frame: Frame) -> bool:
        """Returns False for a frame that is held back."""
        if isinstance(frame, Data):
            last, self._last_data = self._last_data, frame
            if last and frame.has_rival and self.segments[-1].frames:  # No run sends two frames of one number.
                self._release()
                self._begin(offset, self.segments[-1].header.stand_in())
            elif last and (_skipped(last, frame.sequence) or not frame.follows(last)):
                self._release()
                if self._bare and self._would_be_a_gap(frame):
                    self._held, self._skips_only_ticks = [(offset, frame)], not _skipped(last, frame.sequence)
                    return False
        if not self._held:
            return self._add_now(offset, frame)
        after_header = isinstance(self._held[-1][1], Header)
        self._held.append((offset, frame))
        if isinstance(frame, Status) and self._disowns_held(frame):
            self._begin(self._held[0][0], self.segments[-1].header.stand_in())
            self._release()
        elif (isinstance(frame, Status) and after_header) or self._ends_run(frame):
            self._release()
        return False

    def finish(self) -> None:
        self._release()
        super().finish()
        if self._first_header:
            by_file = groupby(self.segments, lambda each: bisect_right(self._file_offsets, each.first_offset))
            for index, (number, segments) in enumerate(by_file):
                own = list(segments)
                _mark_older(own, own[0].header if index else self._first_header, self._file_offsets[number - 1])

    def _would_be_a_gap(self, frame: Data) -> bool:
        segment = self.segments[-1]
        return segment.frames > 0 and not segment.ended and segment.could_follow(frame.sequence, frame.first_tick)

    def _ends_run(self, frame: Frame) -> bool:
        """Whether no later frame can speak for the held ones."""
        if isinstance(frame, Header):
            return frame.stand_in() != self.segments[-1].header.stand_in()
        return isinstance(frame, FileStart) or len(self._held) > _MAX_HELD_FRAMES

    def _disowns_held(self, status: Status) -> bool:
        """Whether a status frame goes on from the held frames, and cannot be of the same run as those before them."""
        if not self._last_data or _skipped(self._last_data, status.frames):
            return False
        header = self._held[-2][1]
        if isinstance(header, Header) and self._header and header != self._header:
            return True
        return self._counts_back(status) or (self._skips_only_ticks and not status.missed)

    def _counts_back(self, status: Status) -> bool:
        """Whether it cannot come after the segment's last status frame: within a run, no counter falls."""
        before = self.segments[-1].last_status
        if before is None or status == before:
            return False
        counters = ("number", "dropped", "missed", "clipped")
        steps = [(getattr(status, name) - getattr(before, name)) % COUNTER_MODULUS for name in counters]
        return not steps[0] or max(steps) >= COUNTER_MODULUS // 2

    def _release(self) -> None:
        held, self._held = self._held, []
        for offset, frame in held:
            self._add_now(offset, frame)

    def _add_now(self, offset: int, frame: Frame) -> bool:
        self._bare &= not isinstance(frame, FileStart)
        if self._bare and isinstance(frame, Status) and self._counts_back(frame):
            self._place(self.segments[-1], offset, follows=False, exact=False)
        is_new_data = super().add(offset, frame)
        if isinstance(frame, Header):
            self._header = None if frame.cause is None else frame
            if self._bare and not self._first_header:
                self._first_header = frame
        return is_new_data

    def _begin(self, offset: int, header: Header) -> Segment:
        self._may_join |= self._bare
        self._header = None if header.cause is None else header
        return super()._begin(offset, header)


def _skipped(last: Data, sequence: int) -> int:
    return (sequence - last.sequence - 1) % COUNTER_MODULUS


def _mark_older(segments: list[Segment], first_header: Header, file_offset: int) -> None:
    """Mark the first segment that lacks more of its beginning than a late start explains, and all that follow it.

    If a run was overwritten, what it lacks is about as long as all that now comes before it in the file. Only a link
    that has lost something else is thought to lose a beginning.
    """
    late_s, loses, older = 0.0, False, False
    for segment in segments:
        if segment.appended:
            return
        if segment is segments[0] and segment.header.stand_in() == first_header.stand_in():  # Else a run left no data.
            late_s = min(segment.missing_s, MAX_LATE_START_S)
        elif segment.joined and not older:
            earlier_s = (segment.first_offset - file_offset) * segment.seconds / max(segment.data_bytes, 1)
            older = not loses or segment.missing_s > late_s + min(earlier_s / 2, MAX_LATE_START_S)
        segment.older = older
        loses |= segment.joined or segment.lost_frames > 0
