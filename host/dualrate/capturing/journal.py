"""What a capture file will hold: whole frames as they arrive, and the host's notes between them."""

import time
from dataclasses import dataclass, field

from dualrate.capturing.health import Health
from dualrate.capturing.splitting import Split, Splitter
from dualrate.format.decoder import MAX_FRAME_BYTES, FrameDecoder, Located
from dualrate.format.envelope import encode_frame
from dualrate.format.frames import Data, Unreadable
from dualrate.format.notes import Clock, Note, NoteKind, Reconnect, Stop, encode_lent_header, encode_note
from dualrate.link.rate_meter import RateMeter, min_jitter_s
from dualrate.outputs.channels import captions, have_other_channels
from dualrate.stream.indexing import Indexer
from dualrate.stream.lending import Lender
from dualrate.stream.segment import Segment
from dualrate.stream.timeline import Timeline
from dualrate.support.errors import warn

# How often a clock note is written, and the health checked. Shorter times cost file space and CPU time.
_NOTE_SPACING_S = 5.0
_CHECK_SPACING_S = 0.25
# A pseudo-terminal this far from the design's rate is not playing in real time, so its measured rate is not recorded.
_MAX_VIRTUAL_DEVIATION = 0.1


@dataclass
class Entry:
    """Bytes to append, and the new data frames among them."""

    data: bytearray = field(default_factory=bytearray)
    frames: list[tuple[Segment, Data]] = field(default_factory=list)
    splits: list[tuple[int, Split, bytes]] = field(default_factory=list)
    """Where in `data` a new file starts, and the frames that it must add to those that it repeats."""


class Journal:
    """Builds the file's bytes, and decodes them with the same code as a reader of the file, so the two agree."""

    def __init__(self, seconds: float | None, virtual: bool, lender: Lender | None = None) -> None:
        self.decoder, self.timeline = FrameDecoder(), Timeline()
        self.done = False
        """The stream has ended, or the requested length is reached."""
        self.valid_s = time.monotonic()
        """When the last valid frame arrived."""
        self._seconds, self._virtual = seconds, virtual
        self._entry = Entry()
        self._tail = b""
        self._health = Health()
        self._meter = RateMeter()
        self._timing = True
        self._segment: Segment | None = None
        self._earlier_seconds = 0.0
        self._data_unix_s: float | None = None
        self._note_due_s = self._check_due_s = 0.0
        self._copied_header = b""
        self._indexer: Indexer | None = None
        self._splitter: Splitter | None = None
        self._note(Clock(time.time()))
        self._lender = lender
        for header in lender.headers if lender else ():
            self._write(encode_lent_header(header))

    @property
    def seconds(self) -> float:
        """The length of the signal so far, summed over all segments."""
        return self._earlier_seconds + (self._segment.seconds if self._segment else 0)

    def prepare_for_files(self, split_s: float | None) -> None:
        """From here on, write index notes, and mark a split after each `split_s` of signal."""
        self._indexer = Indexer(self.decoder, self.timeline)
        self._splitter = None if split_s is None else Splitter(split_s)

    def take(self) -> Entry:
        entry, self._entry = self._entry, Entry()
        return entry

    def add(self, data: bytes) -> None:
        data = self._tail + data
        end = data.rfind(b"\0") + 1
        if len(data) - end > 2 * MAX_FRAME_BYTES:
            # No frame is this long. Insert a zero, so that these bytes can be written and the tail stays bounded.
            data = data[:-MAX_FRAME_BYTES] + b"\0" + data[-MAX_FRAME_BYTES:]
            end = len(data) - MAX_FRAME_BYTES
        self._tail = data[end:]
        if end and not self.done:
            self._append(data[:end])
            if self._lender and (mismatch := self._lender.mismatch(self.decoder, "the board")):
                raise mismatch

    def lose_port(self) -> None:
        if self._tail:
            self.add(b"\0")
        self._note_time()

    def regain_port(self) -> None:
        self._note(Reconnect(time.monotonic() - self.valid_s))

    def stop_timing(self) -> None:
        """Call before a flush. A flushed frame is short and closes out of turn, so its delay is unlike the others'."""
        self._timing = False

    def close(self) -> None:
        self._note_time()
        if (segment := self.timeline.segment) and segment.frames and segment.stop_tick is None:
            # Frames that were still on their way are no loss.
            self._note(Stop(max(0, segment.wire_tick - segment.reach_ticks)))
        self.done = True
        self._place(self.decoder.finish())
        self.timeline.finish()
        if self._segment:
            self._health.check(self._segment, final=True)
        self._health.finish()

    def _append(self, data: bytes) -> None:
        """Take one frame at a time, so that the file ends with the frame that reaches the requested length."""
        now_s, frames_before, first = time.monotonic(), len(self._entry.frames), 0
        while first < len(data) and not self.done:
            end = data.find(b"\0", first) + 1
            frames = len(self._entry.frames)
            self._write(data[first:end])
            if self._splitter and len(self._entry.frames) > frames:
                self._check_split(self._splitter, self._entry.frames[-1][0])
            self._check_end()
            first = end
        if (segment := self.timeline.segment) and len(self._entry.frames) > frames_before:
            self._time(segment, now_s)
        if segment and now_s >= self._check_due_s:
            self._check_due_s = now_s + _CHECK_SPACING_S
            self._health.check(segment)

    def _check_end(self) -> None:
        if (segment := self.timeline.segment) and segment.ended:
            self.done = True
        elif self._seconds is not None and segment and segment is self._segment:
            tick = self._stop_tick(segment, self._seconds)
            if tick <= segment.wire_tick - segment.reach_ticks:
                self._note(Stop(tick))
                self.done = True

    def _stop_tick(self, segment: Segment, seconds: float) -> int:
        return segment.first_tick + max(1, round((seconds - self._earlier_seconds) * segment.description.rate_hz))

    def _check_split(self, splitter: Splitter, segment: Segment) -> None:
        stop_tick = None if self._seconds is None else self._stop_tick(segment, self._seconds)
        # After a reset whose header was lost, the next file would get the header of the run before.
        has_header = segment is self.timeline.segment and self.decoder.header == segment.header
        if split := splitter.split(self.decoder.offset, self._earlier_seconds, stop_tick, has_header):
            added = self.decoder.header_frame + encode_note(Clock(time.time()))
            self._entry.splits.append((len(self._entry.data), split, added))

    def _follow(self, segment: Segment) -> None:
        if segment is not self._segment:
            if self._segment:
                self._earlier_seconds += self._segment.seconds
                self._health.check(self._segment, final=True)
                changed = self._segment.header.design_id != segment.header.design_id
                event = "has another design" if changed else "was reset"
                if have_other_channels(self._segment.description, segment.description):
                    event += f", with other channels: {', '.join(captions(segment.description))}"
                warn(f"the board {event}; segment {segment.number} begins")
            meter = RateMeter(min_jitter_s(segment.description))
            self._segment, self._meter, self._note_due_s = segment, meter, 0.0

    def _time(self, segment: Segment, now_s: float) -> None:
        if self._timing:
            self._meter.add(segment.wire_tick, now_s)
        self._data_unix_s = time.time()
        if now_s >= self._note_due_s:
            self._note_due_s = now_s + _NOTE_SPACING_S
            self._note_time()

    def _note_time(self) -> None:
        """Write notes of when the last data arrived and of the measured rate, and one spare copy of each header."""
        segment, unix_s, self._data_unix_s = self.timeline.segment, self._data_unix_s, None
        if segment is None or segment is not self._segment:
            return
        if segment.start_unix_s is not None and self.decoder.header_body != self._copied_header:
            self._copied_header = self.decoder.header_body
            self._write(encode_frame(NoteKind.SPARE_HEADER, self.decoder.header_body))
        if unix_s is not None:
            self._note(Clock(unix_s))
            measured = self._meter.measure()
            if measured and not (
                self._virtual and abs(measured.rate_hz / segment.description.rate_hz - 1) > _MAX_VIRTUAL_DEVIATION
            ):
                self._note(measured)

    def _note(self, note: Note) -> None:
        self._write(encode_note(note))

    def _write(self, data: bytes) -> None:
        self._entry.data += data
        if self._splitter:
            self._splitter.add_bytes(data)
        self._place(located := self.decoder.locate(data))
        if self._indexer and (note := self._indexer.add(data, located)):
            self._write(note)

    def _place(self, located: list[Located]) -> None:
        for offset, frame in located:
            if isinstance(frame, Unreadable) and frame.reason != self.timeline.unreadable:
                warn(f"the board's stream is kept, but cannot be read from here on: {frame.reason}")
            if not isinstance(frame, Note):
                self.valid_s = time.monotonic()
            if self.timeline.add(offset, frame) and isinstance(frame, Data):
                self._follow(self.timeline.segments[-1])
                self._health.add(self.timeline.segments[-1], frame)
                self._entry.frames.append((self.timeline.segments[-1], frame))
                if self._splitter:
                    self._splitter.add_frame(self.timeline.segments[-1], offset, frame)
            if self._indexer:
                self._indexer.see(offset, frame)
