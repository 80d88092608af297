"""From frames to segments: where the board was reset, and what was lost."""

from dualrate.format.decoder import Frame
from dualrate.format.frames import COUNTER_MODULUS, Data, End, Header, Status, Unreadable
from dualrate.format.index import Stretch
from dualrate.format.notes import Clock, Cut, FileStart, MeasuredRate, Reconnect, SeriesFile, Stop
from dualrate.stream.clock import HostClock
from dualrate.stream.segment import Segment

# A generous bound on how much faster a board's clock may run than the host's.
_CLOCK_TOLERANCE = 1.05


class Timeline:
    """Places each frame in a segment.

    A header does not prove a reset, since the board repeats it. A reset need not show a header, since that can be lost.
    So the sequence number and tick of the next frame decide whether the segment continues.
    A segment always ends with its capture, so concatenated capture files give the same segments as they do separately.
    """

    def __init__(self) -> None:
        self.segments: list[Segment] = []
        self.unreadable: str | None = None
        """Why a part of the stream cannot be read."""
        self._pending: tuple[int, Header] | None = None
        self._after_header = False
        self._silent_s: float | None = None
        self._may_join = True
        self._boundary: FileStart | Stop | None = None
        """What ended the last capture, until the next capture's first frame."""
        self._counted_segments = self._cut_tick = 0
        self._unix_s: float | None = None
        self._earliest_unix_s: float | None = None

    @property
    def segment(self) -> Segment | None:
        return self.segments[-1] if self.segments else None

    @property
    def settled_segment(self) -> Segment | None:
        """The last segment, unless a header or a note since its last frame bears on where the next one belongs."""
        segment = self.segment
        is_open = self._pending or self._boundary or self._silent_s is not None or self._may_join
        return None if segment is None or is_open or segment.ended or segment.after_missing_file else segment

    def add(self, offset: int, frame: Frame) -> bool:
        """Returns whether the frame is new data, which then belongs to the last segment."""
        after_header, self._after_header = self._after_header, isinstance(frame, Header)
        if self._boundary and isinstance(frame, Header | Data | Status | End):
            self._begin_capture(offset, frame)
        # Notes that follow a stop still belong to its segment. Those that follow a signature do not.
        segment = None if isinstance(self._boundary, FileStart) else self.segment
        if isinstance(frame, Data):
            return segment is not None and self._add_data(segment, offset, frame)
        match frame:
            case Header():
                self._add_header(offset, frame)
            case Unreadable():
                self.unreadable = frame.reason
            case Clock():
                self._after_header = after_header
                last = segment.last_frame if segment else None
                self._add_clock(segment, frame.unix_s, last.end_tick if last else None)
            case Reconnect():
                self._silent_s, self._may_join = frame.silent_s + (self._silent_s or 0), True
            case Status() if segment:
                self._add_status(segment, offset, frame, after_header and not frame.after_damage)
            case End() if segment and not segment.ended:
                if not segment.has_begun and self._may_join and segment.header.cause is None:
                    segment.join_at(frame.frames, frame.end_tick + segment.reach_ticks)
                self._place(segment, offset, True, frame.frames == segment.next_sequence).add_end(frame)
            case MeasuredRate() if segment:
                segment.measured_rate = frame
            case Stop() if segment:
                segment.stop_at(frame.tick)
                self._boundary = frame
                if segment.was_cut and not segment.ticks and len(self.segments) > 1:
                    self.segments.pop()  # It starts in the next file.
            case Cut() if segment:
                segment.was_cut = True
            case SeriesFile() if segment and segment.has_begun:
                segment.after_missing_file = True
            case SeriesFile():
                self._cut_tick = frame.first_tick
            case FileStart():
                self._boundary, self._unix_s, self._cut_tick = frame, None, 0
        return False

    def add_stretch(self, stretch: Stretch, offset: int, frame: Data, status: Status) -> None:
        """In place of the frames that an index note stands for. They go on from the settled segment."""
        segment = self.segments[-1]
        segment.add_stretch(stretch, offset, frame, status)
        for wire_tick, microseconds in stretch.clocks:
            if segment.clock and wire_tick < stretch.clocks[-1][0]:  # Only the first and the last do more than this.
                segment.clock.add(wire_tick, microseconds / 1e6)
            else:
                self._add_clock(segment, microseconds / 1e6, wire_tick)

    def count_clipping(self) -> None:
        """Do now what `finish` would for the segments that are over, which frees the frames that they hold."""
        for segment in self.segments[self._counted_segments : -1]:
            segment.count_clipping()
            self._counted_segments += 1

    def finish(self) -> None:
        self._adopt_pending_header()
        self.count_clipping()
        if segment := self.segment:
            segment.count_clipping()
            if len(self.segments) > 1 and segment.is_empty:
                self.segments.pop()

    def _adopt_pending_header(self) -> None:
        """At a capture's end, give a trailing header to the last segment, if that segment's own header was lost."""
        if self._pending and (segment := self.segment) and segment.header.cause is None:
            segment.header = self._pending[1]

    def _begin_capture(self, offset: int, frame: Header | Data | Status | End) -> None:
        self._adopt_pending_header()
        self._boundary, self._silent_s, self._may_join = None, None, True
        if segment := self.segment:
            self._begin(offset, frame if isinstance(frame, Header) else segment.header.stand_in()).appended = True

    def _add_header(self, offset: int, header: Header) -> None:
        segment = self.segment
        if segment and _may_continue(segment, header):
            self._pending = (offset, header)
        elif segment is None or segment.header != header:
            self._begin(offset, header)

    def _add_data(self, segment: Segment, offset: int, frame: Data) -> bool:
        last = segment.last_frame
        if last and frame.sequence and frame.body == last.body:
            return False
        if segment.has_begun:
            exact = (frame.sequence, frame.first_tick) == (segment.next_sequence, segment.wire_tick)
            follows = not segment.ended and segment.could_follow(frame.sequence, frame.first_tick)
            segment = self._place(
                segment, offset, follows and (exact or not self._reset_explains(frame.first_tick)), exact
            )
        if not segment.has_begun:
            if frame.first_tick < segment.header.start_tick:
                segment.header = segment.header.stand_in()
            if self._may_join and frame.sequence > 0 and segment.header.cause is None:
                segment.join_at(frame.sequence, frame.first_tick)
            segment.start_at(self._cut_tick)
            self._cut_tick = 0
        self._pending, self._silent_s, self._may_join = None, None, False
        segment.add_data(offset, frame)
        return True

    def _add_status(self, segment: Segment, offset: int, status: Status, after_header: bool) -> None:
        if segment.has_begun:
            last = segment.last_status
            went_back = last is not None and (status.number - last.number - 1) % COUNTER_MODULUS >= COUNTER_MODULUS // 2
            exact = (status.frames, status.tick) == (segment.next_sequence, segment.wire_tick)
            if went_back and status == last and not after_header:
                return
            follows = not went_back and segment.could_follow(status.frames, status.tick)
            segment = self._place(segment, offset, follows and (exact or not self._reset_explains(status.tick)), exact)
        first_heard = not segment.has_begun and self._may_join and (after_header or segment.header.cause is None)
        # The board had sent data frames, or reported lost ticks, before this status frame.
        under_way = status.frames != status.dropped or (status.number and status.tick > segment.header.start_tick)
        if first_heard and under_way:
            segment.join_at(status.frames, status.tick)
        segment.add_status(status, after_header)
        self._pending, self._silent_s = None, None
        self._may_join &= segment.is_empty

    def _place(self, segment: Segment, offset: int, follows: bool, exact: bool) -> Segment:
        """Return the segment that a frame belongs to, which may be a new one.

        `follows` says that the frame's numbers could continue `segment`, and `exact` that they do so with no loss.
        """
        header_offset, header = self._pending or (offset, None)
        if header and header != segment.header:
            # A header that differs starts a segment, unless this segment's own was missed. A gap may hide a reset.
            follows = follows and ((exact and len(segment.wire_spans) == 1) or segment.header.cause is None)
            if follows:
                segment.header = header
        return segment if follows else self._begin(header_offset, header or segment.header.stand_in())

    def _reset_explains(self, tick: int) -> bool:
        """Whether a board that was reset while its port was lost could have counted as far as this tick."""
        header = self.segments[-1].header
        if self._silent_s is None or (header.run_id and self._pending):
            return False
        return tick <= self._silent_s * header.description.rate_hz * _CLOCK_TOLERANCE

    def _begin(self, offset: int, header: Header) -> Segment:
        appended = False
        if self.segments and self.segments[-1].is_empty:
            appended = self.segments.pop().appended
        self.segments.append(Segment(len(self.segments) + 1, header, offset, appended))
        self._pending, self._earliest_unix_s = None, self._unix_s
        return self.segments[-1]

    def _add_clock(self, segment: Segment | None, unix_s: float, wire_tick: int | None) -> None:
        """`wire_tick` is the end of the segment's last data frame before the note."""
        self._unix_s = unix_s
        if segment is None or wire_tick is None:
            return
        segment.clock = segment.clock or HostClock(segment.description.rate_hz, wire_tick, unix_s)
        segment.clock.add(wire_tick, unix_s)
        if segment.last_clock is None or segment.last_clock[1] != wire_tick:
            segment.last_clock = (unix_s, wire_tick)
        if segment.start_unix_s is None:
            segment.start_unix_s = unix_s - (wire_tick - segment.first_tick) / segment.description.rate_hz
            if self._earliest_unix_s is not None and segment.header.run_id and not segment.joined:
                # The host started it, and a served recording plays faster than its rate.
                segment.start_unix_s = max(segment.start_unix_s, self._earliest_unix_s)


def _may_continue(segment: Segment, header: Header) -> bool:
    """Whether the segment may continue after this header. Before any data, a different header proves a restart."""
    if not segment.has_begun or segment.header.stand_in() != header.stand_in():
        return False
    return segment.frames > 0 or segment.header.cause is None or segment.header == header
