"""The part of a capture that the user chose with `segment`, `start_s`, `end_s` and `channel`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING

from dualrate.format.description import Description
from dualrate.outputs.channels import ChannelChoice, Selection, captions, have_other_channels, select
from dualrate.outputs.dating import check_dated, empty_dates_error, ticks_between, time_at
from dualrate.stream.capture_file import CaptureFile, Progress
from dualrate.stream.faults import describe_clipping, describe_holding, loss_causes
from dualrate.stream.segment import Segment, Span
from dualrate.support.errors import DualrateError, warn
from dualrate.support.text import counted
from dualrate.support.times import Instant, empty_span_error, parse_span

if TYPE_CHECKING:
    from dualrate.stream.unpacking import Piece

MAX_FILLED_TICKS = 1 << 27
"""The maximum total length of the gaps in an output, over all its channels, unless the signal itself is longer.
It is 1 GiB of float64."""

# The share of a command's time that the first pass over the file takes, roughly.
_FIRST_PASS_SHARE = 0.1


@dataclass(frozen=True)
class Excerpt:
    file: CaptureFile
    segment: Segment
    first_tick: int
    end_tick: int
    picked: Selection | None = None
    """By default, every channel."""

    @property
    def selection(self) -> Selection:
        return self.picked or Selection(self.segment.description)

    @property
    def description(self) -> Description:
        """Of the chosen channels."""
        return self.selection.description

    @property
    def clips(self) -> bool:
        """Whether a chosen channel may have clipped, anywhere in the segment."""
        named = self.segment.clipped_labels
        return self.segment.clipped > 0 and (not named or any(label in named for label in self.description.labels))

    @property
    def ticks(self) -> int:
        return self.end_tick - self.first_tick

    @property
    def started(self) -> datetime | None:
        return time_at(self.segment, self.first_tick)

    def gaps(self) -> list[Span]:
        clipped = ((max(first, self.first_tick), min(end, self.end_tick)) for first, end in self.segment.gaps())
        return [(first, end) for first, end in clipped if first < end]

    def within(self, first_tick: int, end_tick: int) -> "Excerpt":
        """Another span of the same segment."""
        first_tick = min(max(first_tick, self.segment.first_tick), self.segment.end_tick)
        return replace(self, first_tick=first_tick, end_tick=max(first_tick, min(end_tick, self.segment.end_tick)))

    def pieces(self, progress: Progress | None = None) -> Iterator["Piece"]:
        from dualrate.stream.unpacking import Unpacker

        segment, selection = self.segment, self.selection
        if segment.start_is_unknown:
            raise DualrateError(
                f"segment {segment.number} of {self.file.name} is of a run that did not start at tick 0, so it cannot "
                "be decoded without its own header; take a longer piece of the stream"
            )
        frames = self.file.frames(segment, self.first_tick + segment.lead_ticks, self.end_tick + segment.reach_ticks)
        for piece in Unpacker(segment.header, segment.sigma_codes_at).push(frames):
            if part := piece.within(self.first_tick, self.end_tick):
                yield selection.take(part)
                if progress:
                    progress((part.samples.end_tick - self.first_tick) / self.ticks)

    def check_fillable(self) -> None:
        """Refuse gaps so long that one value for each of their ticks would fill the disk or the memory."""
        gaps = self.gaps()
        missing = sum(end - first for first, end in gaps)
        max_ticks = MAX_FILLED_TICKS // len(self.description.channels)
        if missing > max(max_ticks, self.ticks - missing):
            first_s, end_s = (tick / self.description.rate_hz for tick in max(gaps, key=lambda gap: gap[1] - gap[0]))
            raise DualrateError(
                f"the gaps in {self.file.name} span {missing} ticks, and at most {max_ticks} are filled; take "
                f"the part before the longest with --end {first_s:.12g}, or the part after with --start {end_s:.12g}"
            )

    def warn_of_gaps(self, marking: str) -> None:
        if gaps := self.gaps():
            missing = sum(end - first for first, end in gaps)
            where = f" in segment {self.segment.number}" if len(self.file.segments) > 1 else ""
            causes = loss_causes(self.segment, (self.first_tick, self.end_tick)).values()
            warn(
                f"{self.file.name} has {counted(len(gaps), 'gap')}{where}, {missing} ticks in all; {marking}"
                + "".join(f". {cause[0].upper()}{cause[1:]}" for cause in causes)
            )


def first_pass(progress: Progress | None) -> Progress | None:
    return _part(progress, 0, _FIRST_PASS_SHARE)


def second_pass(excerpts: Sequence[Excerpt], progress: Progress | None) -> Iterator[tuple[Excerpt, Progress | None]]:
    """Each excerpt with its own part of the progress."""
    share_per_tick = (1 - _FIRST_PASS_SHARE) / sum(excerpt.ticks for excerpt in excerpts)
    done = _FIRST_PASS_SHARE
    for excerpt in excerpts:
        yield excerpt, _part(progress, done, excerpt.ticks * share_per_tick)
        done += excerpt.ticks * share_per_tick


def _part(progress: Progress | None, first: float, width: float) -> Progress | None:
    return None if progress is None else lambda share: progress(first + width * share)


def choose_all(
    file: CaptureFile,
    segment: int | None,
    start_s: Instant | None,
    end_s: Instant | None,
    channel: ChannelChoice = None,
) -> list[Excerpt]:
    """Like `find_excerpts`, but also picks a channel, and warns of clipping and of held frames."""
    excerpts = [_with_channel(each, channel) for each in find_excerpts(file, segment, start_s, end_s)]
    _warn_of_distortion(excerpts)
    return excerpts


def find_excerpts(
    file: CaptureFile, segment: int | None, start_s: Instant | None, end_s: Instant | None
) -> list[Excerpt]:
    """The chosen span of the chosen segment, or of each one that reaches into it."""
    start, end = parse_span(start_s, end_s)
    segments = file.recent_segments if segment is None else [file.segment(segment)]
    if by_date := has_date(start, end):
        check_dated(file, segments, "a date in --start or --end", "the span leaves that out")
    spans = ((each, ticks_between(each, start, end)) for each in segments)
    if excerpts := [Excerpt(file, each, ticks.start, ticks.stop) for each, ticks in spans if ticks]:
        return excerpts
    longest = max(segments, key=lambda each: each.seconds)
    if not longest.ticks:
        raise DualrateError(f"{file.name} describes a board but holds no signal; capture for longer")
    if by_date:
        raise empty_dates_error(file, segments)
    raise empty_span_error(file.name, longest.description.rate_hz, range(longest.first_tick, longest.end_tick))


def has_date(*bounds: object) -> bool:
    return any(isinstance(each, datetime) for each in bounds)


def choose_one(
    file: CaptureFile,
    segment: int | None,
    start_s: Instant | None,
    end_s: Instant | None,
    channel: ChannelChoice = None,
) -> Excerpt:
    """The longest excerpt, for an output that can hold only one segment. Warns of clipping and of held frames."""
    excerpts = find_excerpts(file, segment, start_s, end_s)
    with_data = [each for each in excerpts if each.segment.frames]
    longest = max(with_data or excerpts, key=lambda each: each.ticks / each.description.rate_hz)
    longest = _with_channel(longest, channel)
    # Seconds count from each segment's own start, but dates can single one out.
    by_date = has_date(*parse_span(start_s, end_s))
    if segment is None and (count := len(excerpts if by_date else file.recent_segments)) > 1:
        own = longest.segment.description
        differ = any(have_other_channels(own, each.description) for each in file.recent_segments)
        channels = f". The segments' channels differ, and this one has {', '.join(captions(own))}" if differ else ""
        warn(
            f"{file.name} has {count} segments{' in that span' * by_date}, and this is only the longest, segment "
            f"{longest.segment.number}; choose another with --segment{channels}"
        )
    _warn_of_distortion([longest])
    return longest


def check_same_channels(excerpts: Sequence[Excerpt]) -> None:
    """Refuse to put different channels in one column of a table."""
    first = excerpts[0]
    for other in excerpts[1:]:
        ours, theirs = captions(first.description), captions(other.description)
        if ours != theirs and have_other_channels(first.segment.description, other.segment.description):
            raise DualrateError(
                f"one table cannot hold the segments of {first.file.name}, as segment {first.segment.number} gives "
                f"{', '.join(ours)} and segment {other.segment.number} gives {', '.join(theirs)}; "
                "choose one with --segment, or name a channel that all have with --channel"
            )


def _with_channel(excerpt: Excerpt, channel: ChannelChoice) -> Excerpt:
    source, remedy = excerpt.file.name, ""
    if len(excerpt.file.segments) > 1:
        source, remedy = f"segment {excerpt.segment.number} of {source}", ", and --segment chooses another segment"
    return replace(excerpt, picked=select(excerpt.segment.description, channel, source, remedy))


def _warn_of_distortion(excerpts: Sequence[Excerpt]) -> None:
    if held_ticks := sum(each.segment.held_ticks for each in excerpts):
        warn(describe_holding(held_ticks, f" of {excerpts[0].file.name}"))
    if clipping := [each for each in excerpts if each.clips]:
        file = clipping[0].file
        where = f" in {file.name}"
        if len(file.segments) > 1:
            where += (
                f" (segment {clipping[0].segment.number})" if len(clipping) == 1 else f" ({len(clipping)} segments)"
            )
        if any(each.ticks < each.segment.ticks for each in clipping):
            where += ", perhaps outside the chosen part,"
        labels = list(dict.fromkeys(label for each in clipping for label in each.segment.clipped_labels))
        warn(describe_clipping(sum(each.segment.clipped for each in clipping), where, labels))
