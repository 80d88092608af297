"""An unbroken run of ticks, and what the stream has said about it."""

from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from operator import itemgetter

from dualrate.format.description import Description
from dualrate.format.envelope import FRAMES_PER_STATUS
from dualrate.format.frames import CAUSES, COUNTER_MODULUS, Data, End, Header, Status
from dualrate.format.index import Stretch
from dualrate.format.notes import MeasuredRate
from dualrate.format.subband import MAX_FRAME_TICKS
from dualrate.stream.clipping import ClipCounter
from dualrate.stream.clock import HostClock, TimeOfDay

Span = tuple[int, int]
"""A first tick and an end tick, which is exclusive."""

# Trades the size of a segment's seek index against how much is read needlessly before an excerpt.
_BOOKMARK_SPACING_BYTES = 1 << 18
# The resolution of σ in a status frame.
_SIGMA_STEP_CODES = 1 / 256


@dataclass(slots=True)
class Loss:
    """Wire ticks that no frame brought, and how many sequence numbers went with them."""

    first_tick: int
    end_tick: int
    frames: int
    in_missing_file: bool = False

    @property
    def kind(self) -> str:
        return "file" if self.in_missing_file else "frames" if self.frames else "ticks"


@dataclass
class Segment:
    number: int
    """From 1."""
    header: Header
    first_offset: int
    appended: bool = False
    """It is the first segment of a capture that was appended to another."""
    older: bool = False
    """It seems to be left from an older file, which the segments before it were written over."""
    frames: int = 0
    lost_frames: int = 0
    link_lost_frames: int = 0
    """Those of the lost frames that a status frame has shown the board to have sent."""
    unread_frames: int = 0
    """Those of the lost frames that lie in a missing file of a series."""
    after_missing_file: bool = False
    """Whatever is lost before the next frame lies in such a file."""
    next_sequence: int = 0
    samples: int = 0
    limited_frames: int = 0
    held_ticks: int = 0
    """Ticks for which the bit rate left nothing but the signal's level."""
    data_bytes: int = 0
    """The length of the data frames on the wire."""
    dropped: int = 0
    missed: int = 0
    clipped: int = 0
    clipped_channels: int = 0
    """A bit for each channel that has clipped."""
    load_permille: int = 0
    ended: bool = False
    """The board sent an end frame."""
    cut_tick: int = 0
    """Earlier ticks belong to the file before, in a series."""
    was_cut: bool = False
    """It goes on in the next file of a series."""
    stop_tick: int | None = None
    ticks_by_stride: dict[int, int] = field(default_factory=dict)
    wire_spans: list[Span] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    loss_kinds: set[str] = field(default_factory=set)
    """Of all the losses, so that a running capture need not go through weeks of them."""
    bookmarks: list[tuple[int, int]] = field(default_factory=list)
    """The wire tick and the offset of a data frame every so often."""
    last_frame: Data | None = None
    last_offset: int = 0
    last_status: Status | None = None
    start_unix_s: float | None = None
    last_clock: tuple[float, int] | None = None
    """A time by the host's clock, and the wire tick that had arrived by then."""
    clock: HostClock | None = None
    given_start_us: int | None = None
    """The time of the first tick, if the user gave one."""
    measured_rate: MeasuredRate | None = None
    _fitted: tuple[object, TimeOfDay] | None = None
    _join_tick: int | None = None
    _wire_tick: int | None = None
    _lost_before_counting: int = 0
    """Frames that the board may have dropped before the first status frame of a joined segment."""
    _before_statuses: ClipCounter = field(default_factory=ClipCounter)
    _after_statuses: ClipCounter = field(default_factory=ClipCounter)
    """These two count clipping where the board's counter does not: before the first status, and after the last."""
    clipped_since_data: int = 0
    _clipped_ahead: int = 0
    """Clipped samples that both the board's counter and `_after_statuses` may include, and which must count once."""
    timed_status: tuple[int, int] | None = None
    """The tick and frame count of the last periodic status frame, as opposed to one that the host asked for."""
    sigmas: list[tuple[int, tuple[float, ...]]] = field(default_factory=list)
    """Pairs of a wire tick and the σ from then on. A status frame's σ applies back to the status frame before it."""

    @property
    def description(self) -> Description:
        return self.header.description

    @property
    def cause(self) -> str:
        cause = self.header.cause
        return CAUSES[cause] if cause is not None and cause < len(CAUSES) else "unknown"

    @property
    def clipped_labels(self) -> list[str]:
        """The channels that have clipped. With one channel there is nothing to name."""
        labels = self.description.labels if self.description.other_channels else ()
        return [label for index, label in enumerate(labels) if self.clipped_channels >> index & 1]

    @property
    def joined(self) -> bool:
        """The capture began in the middle of it, so what came before is no loss."""
        return self._join_tick is not None

    @property
    def missing_s(self) -> float:
        """How long the run had gone on when it was joined."""
        return (self.first_tick - self.header.start_tick) / self.description.rate_hz

    @property
    def start_is_unknown(self) -> bool:
        """The subband codec's blocks count from the start tick, and only a header has that. A stand-in assumes 0.

        That is so unless the host asked for another, which shows in more ticks than the frames so far could span.
        """
        coding = self.description.coding
        too_late = self.wire_tick > (self.next_sequence + 1) * MAX_FRAME_TICKS
        return self.header.cause is None and bool(coding and coding.taps) and too_late

    @property
    def wire_tick(self) -> int:
        """Every wire tick before this one has arrived or is lost."""
        return self.header.start_tick if self._wire_tick is None else self._wire_tick

    @property
    def has_begun(self) -> bool:
        """A data or status frame has come, so the next frame must follow it."""
        return bool(self.frames or self.last_status)

    @property
    def is_empty(self) -> bool:
        return not (self.frames or self.losses)

    @property
    def lead_ticks(self) -> int:
        return self.description.bands.lead_ticks

    @property
    def reach_ticks(self) -> int:
        return self.description.bands.reach_ticks

    @property
    def first_tick(self) -> int:
        if self._join_tick is not None:
            return max(self.header.start_tick, self._join_tick - self.lead_ticks, self.cut_tick)
        return max(self.header.start_tick, self.cut_tick)

    @property
    def end_tick(self) -> int:
        return max(self.first_tick, self.wire_tick - self.reach_ticks if self.stop_tick is None else self.stop_tick)

    @property
    def ticks(self) -> int:
        return self.end_tick - self.first_tick

    @property
    def seconds(self) -> float:
        return self.ticks / self.description.rate_hz

    @property
    def received_ticks(self) -> int:
        """The wire ticks that the data frames span."""
        return sum(self.ticks_by_stride.values())

    @property
    def bitrate(self) -> float:
        """Of the data frames, in bit/s."""
        return 8 * self.data_bytes * self.description.rate_hz / max(1, self.received_ticks)

    @property
    def budget_used(self) -> float:
        """Samples so far, over what the budget gives as many ticks. The allowance lets it exceed 1.

        With a bit rate, it is the data frames' bytes instead.
        """
        coding = self.description.coding
        if coding and coding.bitrate:
            return self.bitrate / coding.bitrate
        return self.samples / max(1, self.received_ticks) / self.description.budget

    @property
    def overcounts(self) -> bool:
        """Its totals include frames that a series repeats, or that lie beyond the host's stop."""
        frame = self.last_frame
        past_stop = not self.ended and frame is not None and frame.first_tick > self.end_tick + self.reach_ticks
        return past_stop or self.cut_tick > 0 or self.was_cut

    @property
    def end_unix_s(self) -> float | None:
        if self.last_clock is None:
            return None
        unix_s, wire_tick = self.last_clock
        return unix_s + (self.end_tick - wire_tick) / self.description.rate_hz

    @property
    def time_of_day(self) -> TimeOfDay | None:
        """None if there is no clock note, and the user gave no start."""
        rate_hz = self.description.rate_hz
        if self.given_start_us is not None:
            return TimeOfDay(rate_hz, self.first_tick, self.given_start_us)
        if self.clock is None or self.start_unix_s is None:
            return None
        if self._fitted is None or self._fitted[0] != self.last_clock:
            counted = TimeOfDay(rate_hz, self.first_tick, round(1e6 * self.start_unix_s))
            self._fitted = self.last_clock, self.clock.fit(range(self.first_tick, self.end_tick)) or counted
        return self._fitted[1]

    def gaps(self) -> list[Span]:
        """The ticks of the signal that the frames which arrived do not determine."""
        gaps: list[Span] = []
        tick, end_tick, lead, reach = self.first_tick, self.end_tick, self.lead_ticks, self.reach_ticks
        for first_wire_tick, end_wire_tick in self.wire_spans:
            first = tick if first_wire_tick == self.header.start_tick else max(first_wire_tick - lead, tick)
            end = min(end_wire_tick - reach, end_tick)
            if first < end:
                if first > tick:
                    gaps.append((tick, first))
                tick = end
        return [*gaps, (tick, end_tick)] if tick < end_tick else gaps

    def sigma_is_final(self, wire_tick: int) -> bool:
        """Whether the status frame that gives σ at this tick has come."""
        return self.timed_status is not None and wire_tick < self.timed_status[0]

    def sigma_codes_at(self, wire_tick: int) -> tuple[float, ...]:
        """For each channel, the noise that the board found, or else the design's."""
        found = self.last_status.sigmas_codes if self.last_status else ()
        if self.sigmas:
            found = self.sigmas[max(0, bisect_right(self.sigmas, wire_tick, key=itemgetter(0)) - 1)][1]
        designed = self._designed_sigmas
        return tuple(
            own if own and abs(own - stated) > _SIGMA_STEP_CODES else stated
            for own, stated in zip(found or designed, designed, strict=True)
        )

    @cached_property
    def _designed_sigmas(self) -> tuple[float, ...]:
        return tuple(channel.sigma_codes for channel in self.description.channels)

    def frames_skipped(self, sequence: int) -> int:
        return (sequence - self.next_sequence) % COUNTER_MODULUS

    def could_follow(self, sequence: int, wire_tick: int) -> bool:
        """Whether a frame can belong to this segment: neither number goes back, and each skipped frame has a value."""
        skipped, channels = self.frames_skipped(sequence), 1 + len(self.description.other_channels)
        return skipped < COUNTER_MODULUS // 2 and skipped < (wire_tick - self.wire_tick + 1) * channels

    def join_at(self, sequence: int, wire_tick: int) -> None:
        self.next_sequence, self._join_tick, self._wire_tick = sequence, wire_tick, wire_tick

    def start_at(self, tick: int) -> None:
        """Before the first frame: leave out what the frames hold before `tick`."""
        self.cut_tick, self._after_statuses = tick, ClipCounter(tick)

    def add_data(self, offset: int, frame: Data) -> None:
        if self.clipped_since_data:
            # The board's count can include samples of the frame that was still open. That happens if the status was
            # sent during a loss, or if the frame stayed open for a second.
            after_loss = self.last_frame is None or self.last_frame.end_tick != frame.first_tick
            if after_loss or frame.end_tick - frame.first_tick >= round(self.description.rate_hz):
                self._clipped_ahead = self.clipped_since_data
            self.clipped_since_data = 0
        self._after_statuses.add(self.header, frame)
        if self._join_tick == frame.first_tick and not self.frames:
            self._join_tick = frame.first_whole_tick
        self._lose_until(frame.sequence, frame.first_tick)
        self.next_sequence, self._wire_tick = (frame.sequence + 1) % COUNTER_MODULUS, frame.end_tick
        if frame.follows(self.last_frame):
            self.wire_spans[-1] = (self.wire_spans[-1][0], frame.end_tick)
        else:
            self.wire_spans.append((frame.first_whole_tick, frame.end_tick))
        if not self.bookmarks or offset - self.bookmarks[-1][1] >= _BOOKMARK_SPACING_BYTES:
            self.bookmarks.append((frame.first_tick, offset))
        ticks_by_stride = self.ticks_by_stride
        for stride, count in zip(frame.strides, frame.counts, strict=True):
            ticks_by_stride[stride] = ticks_by_stride.get(stride, 0) + stride * count
        self.frames += 1
        self.samples += frame.value_count
        self.limited_frames += frame.limited
        self.held_ticks += frame.held * (frame.end_tick - frame.first_tick)
        self.data_bytes += frame.wire_bytes(self.description.version)
        self.last_frame, self.last_offset = frame, offset

    def add_status(self, status: Status, after_header: bool) -> None:
        if self.could_follow(status.frames, status.tick):
            self._lose_until(status.frames, status.tick)
            self._wire_tick = status.tick
        before = self.last_status or Status(0, 0, 0, 0, 0, 0, (), 0, 0)
        if self.joined and not self.last_status:
            # The board's counters began before the join, so only their growth from here on counts.
            before, self._lost_before_counting = status, min(self.lost_frames, status.dropped)
            if status.clipped:
                self._before_statuses = self._after_statuses
                self._before_statuses.end_tick = status.tick
        self.dropped += (status.dropped - before.dropped) % COUNTER_MODULUS
        self.missed += (status.missed - before.missed) % COUNTER_MODULUS
        self.link_lost_frames = max(
            0, self.lost_frames - self.dropped - self._lost_before_counting - self.unread_frames
        )
        clipped = (status.clipped - before.clipped) % COUNTER_MODULUS
        self.clipped += clipped
        self.clipped_channels |= status.clipped_channels if clipped else 0
        self.clipped_since_data += clipped
        self._after_statuses, self._clipped_ahead = ClipCounter(max(status.tick, self.cut_tick)), 0
        self.load_permille = max(self.load_permille, status.load_permille)
        self.last_status = status
        # A status frame that the host asked for must not change ĝ.
        tick, frames = self.timed_status or (self.header.start_tick, 0)
        due = (
            status.tick - tick >= self.description.rate_hz
            and (status.frames - frames) % COUNTER_MODULUS >= FRAMES_PER_STATUS
        )
        if due or not after_header:
            if not self.sigmas or self.sigmas[-1][1] != status.sigmas_codes:
                self.sigmas.append((tick, status.sigmas_codes))
            # Set last, since another thread takes σ as final once it sees this.
            self.timed_status = (status.tick, status.frames)

    def add_stretch(self, stretch: Stretch, offset: int, frame: Data, status: Status) -> None:
        """Do what its frames would, but for the clock notes. It ends with this data frame and this status frame."""
        counts, extent = stretch.counts, stretch.extent
        self.frames += counts.frames
        self.lost_frames += counts.lost_frames
        self.samples += counts.samples
        self.limited_frames += counts.limited_frames
        self.held_ticks += counts.held_ticks
        self.data_bytes += counts.data_bytes
        for stride, ticks in stretch.ticks_by_stride:
            self.ticks_by_stride[stride] = self.ticks_by_stride.get(stride, 0) + ticks
        self.wire_spans[-1] = (self.wire_spans[-1][0], stretch.wire_spans[0][1])
        self.wire_spans += [(first, end) for first, end in stretch.wire_spans[1:]]
        for first, end, frames in stretch.losses:
            self._add_loss(Loss(first, end, frames))
        self.bookmarks.append((frame.first_tick, offset))
        self.last_frame, self.last_offset = frame, offset
        self.next_sequence, self._wire_tick = status.frames, status.tick
        known_sigmas = len(self.sigmas)
        self.add_status(status, after_header=False)
        self.sigmas[known_sigmas:] = [(row[0], _in_codes(row[1:])) for row in stretch.sigmas_q8]
        self.timed_status, self.clipped_since_data = (extent.sigma_tick, extent.sigma_frames), extent.clipped_since_data

    def add_end(self, end: End) -> None:
        if self.frames_skipped(end.frames) < COUNTER_MODULUS // 2:
            self._lose_until(end.frames, max(self.wire_tick, end.end_tick + self.reach_ticks))
        self.ended, self.stop_tick = True, end.end_tick

    def stop_at(self, tick: int) -> None:
        """Leave out what the last frame holds from `tick` on."""
        if tick > self.end_tick or (self.ended and tick == self.end_tick):
            return
        self.stop_tick = tick
        if frame := self.last_frame:
            first, limit = frame.first_tick, tick + self.reach_ticks
            for stride, count in zip(frame.strides, frame.counts, strict=True):
                first += stride * count
                self.samples -= min(count, max(0, (first - limit) // stride))

    def count_clipping(self) -> None:
        """Once the segment is over, add the clipped samples that the board's own count leaves out."""
        self.clipped += self._before_statuses.count(self.header, self.end_tick)
        self.clipped += max(0, self._after_statuses.count(self.header, self.end_tick) - self._clipped_ahead)
        self.clipped_channels |= self._before_statuses.channels | self._after_statuses.channels
        self._before_statuses, self._after_statuses = ClipCounter(), ClipCounter()

    def _lose_until(self, sequence: int, wire_tick: int) -> None:
        frames = self.frames_skipped(sequence)
        self.lost_frames += frames
        self.next_sequence = sequence
        last = self.losses[-1] if self.losses else None
        unread, self.after_missing_file = self.after_missing_file, False
        self.unread_frames += frames * unread
        like_last = last and (bool(last.frames), last.in_missing_file) == (bool(frames), unread)
        if last and like_last and last.end_tick == self.wire_tick:
            last.end_tick, last.frames = wire_tick, last.frames + frames
        elif frames or wire_tick > self.wire_tick:
            self._add_loss(Loss(self.wire_tick, wire_tick, frames, unread))

    def _add_loss(self, loss: Loss) -> None:
        self.losses.append(loss)
        self.loss_kinds.add(loss.kind)


@lru_cache
def _in_codes(sigmas_q8: tuple[int, ...]) -> tuple[float, ...]:
    return tuple(each * _SIGMA_STEP_CODES for each in sigmas_q8)
