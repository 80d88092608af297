"""A live port as an iterator of arrays."""

import queue
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress

from dualrate.capturing.journal import Entry
from dualrate.capturing.session import CaptureOptions, Session
from dualrate.estimators import check_estimator
from dualrate.format.frames import Data
from dualrate.link import RECONNECT_S, TIMEOUT_S
from dualrate.outputs.channels import ChannelChoice, select
from dualrate.outputs.estimating import Estimated, Estimating
from dualrate.outputs.reading import Capture, gather
from dualrate.stream.lending import DesignSource, find_lender
from dualrate.stream.segment import Segment
from dualrate.stream.unpacking import Piece, Unpacker

# Trades memory against how far the caller's loop may fall behind before the port goes unread.
_MAX_QUEUED_ENTRIES = 1 << 14
_POLL_S = 0.1

_Arrival = tuple[Segment, list[Data]] | Exception | None
"""A segment with its new data frames, the error that ended the capture, or None for its normal end."""


def iter_port(
    port: str | None = None,
    *,
    seconds: float | None = None,
    join: bool = False,
    baud: int | None = None,
    timeout_s: float = TIMEOUT_S,
    reconnect_s: float = RECONNECT_S,
    channel: ChannelChoice = None,
    estimator: str | None = None,
    soft: bool = False,
    design: DesignSource = None,
) -> Iterator[Capture]:
    """Yield the signal as it arrives, in pieces that follow each other. Leaving the loop closes the port.

    A piece's `gaps` holds the gap just before it, if there is one. With an `estimator`, each piece also has ĝ, and
    comes later by that estimator's delay. `adaptive` and `paper` also wait for the status frame that gives σ, so ĝ is
    the same as from a file. A thread reads the port meanwhile, so a slow loop loses nothing for a while.
    `channel` picks one channel of each segment, by its name or its number from 1. With a `design`, or its file, the
    pieces do not wait for the board's header.
    """
    check_estimator(estimator, soft)
    stop = threading.Event()
    session = Session(
        CaptureOptions(port, seconds, join, baud, timeout_s, reconnect_s, lender=find_lender(design)), stop
    )
    arrivals: queue.Queue[_Arrival] = queue.Queue(_MAX_QUEUED_ENTRIES)
    announced = 0  # The number of the last segment that was queued.

    def put(arrival: _Arrival) -> None:
        while not stop.is_set():
            with suppress(queue.Full):
                return arrivals.put(arrival, timeout=_POLL_S)
        return None

    def keep(entry: Entry) -> None:
        nonlocal announced
        for segment in session.journal.timeline.segments[max(0, announced - 1) :]:
            frames = [frame for owner, frame in entry.frames if owner is segment]
            # A segment with no data frame is queued too, so that its gap is reported.
            if frames or (segment.number > announced and not segment.is_empty):
                announced = segment.number
                put((segment, frames))

    def read() -> None:
        try:
            session.run(keep)
        except Exception as error:
            put(error)
        else:
            put(None)

    thread = threading.Thread(target=read, daemon=True)
    thread.start()
    follower: _Follower | None = None
    try:
        while isinstance(arrival := arrivals.get(), tuple):
            segment, frames = arrival
            if follower is None or follower.segment is not segment:
                yield from follower.finish() if follower else ()
                follower = _Follower(segment, channel, estimator, soft)
            yield from follower.push(frames)
        yield from follower.finish() if follower else ()
        if arrival:
            raise arrival
    finally:
        stop.set()
        thread.join()


class _Follower:
    """Turns one segment's frames into `Capture` objects, holding each back until its σ and its extent are final."""

    def __init__(self, segment: Segment, channel: ChannelChoice, estimator: str | None, soft: bool) -> None:
        self.segment = segment
        self._unpacker = Unpacker(segment.header, segment.sigma_codes_at)
        source = "the board" if segment.number == 1 else f"segment {segment.number} of the board's stream"
        self._selection = select(segment.description, channel, source)
        self._estimating = Estimating(self._selection.description, estimator, soft)
        self._tick = segment.first_tick
        self._awaiting_sigma: deque[Data] = deque()
        self._held: list[Piece] = []

    def push(self, frames: Iterable[Data]) -> Iterator[Capture]:
        waiting, ready = self._awaiting_sigma, []
        waiting.extend(frames)
        while waiting and (not self._estimating.uses_sigma or self.segment.sigma_is_final(waiting[0].first_tick)):
            ready.append(waiting.popleft())
        self._held += map(self._selection.take, self._unpacker.push(ready))
        if self._held:
            # An end frame may yet show that the last slow period lies beyond the signal.
            yield from self._release(self._held[-1].samples.end_tick - self.segment.description.strides[0])

    def finish(self) -> Iterator[Capture]:
        self._held += map(self._selection.take, self._unpacker.push(self._awaiting_sigma))
        end_tick = self.segment.end_tick
        yield from self._release(end_tick)
        yield from map(self._capture, self._estimating.finish())
        if self._tick < end_tick:
            empty = self._gather(end_tick, end_tick, [])
            empty.gaps.append((self._tick, end_tick))
            yield empty

    def _release(self, end_tick: int) -> Iterator[Capture]:
        end_tick = min(end_tick, self.segment.end_tick)
        held, self._held = self._held, []
        for piece in held:
            if ready := piece.within(0, end_tick):
                yield from map(self._capture, self._estimating.push(ready))
            if rest := piece.within(end_tick, piece.samples.end_tick):
                self._held.append(rest)

    def _capture(self, piece: Estimated) -> Capture:
        first_tick, end_tick = piece.samples.first_tick, piece.samples.end_tick
        capture = self._gather(first_tick, end_tick, [piece])
        if self._tick < first_tick:
            capture.gaps.append((self._tick, first_tick))
        self._tick = end_tick
        return capture

    def _gather(self, first_tick: int, end_tick: int, pieces: list[Estimated]) -> Capture:
        description = self._selection.description
        return gather(self.segment, first_tick, end_tick, pieces, self._estimating.estimates, description)
