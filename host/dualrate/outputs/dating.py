"""Times of day as the user meets them: `--began`, spans that are given by dates, and a capture with no clock."""

from collections.abc import Sequence
from datetime import datetime

from dualrate.format.description import Link
from dualrate.stream.capture_file import CaptureFile
from dualrate.stream.segment import Segment
from dualrate.support.errors import DualrateError, warn
from dualrate.support.text import counted
from dualrate.support.times import DATE_EXAMPLE, format_date, parse_date, ticks_in_span, to_microseconds

Began = datetime | str | None
"""The time of a segment's first tick."""
Bound = float | datetime | None

_MAX_SEGMENTS_LISTED = 8


def set_start(file: CaptureFile, segment: int | None, began: Began) -> None:
    """Only one segment gets it, by default the first: the pause before each later one is unknown."""
    if began is not None:
        chosen = file.segment(1 if segment is None else segment)
        chosen.given_start_us = to_microseconds(parse_date(began, "--began"))


def why_no_clock(link: Link) -> str:
    if link == "flash":
        return "a log from flash has no clock"
    return "there are no clock notes in a bare stream, or in what `simulate` writes"


def why_undated(link: Link, segment: int) -> str:
    """Why a segment has no time of day, and how to give it one."""
    option = f"--segment {segment} --began" if segment > 1 else "--began"
    return f"{why_no_clock(link)}; if you know the start, give it as in {option} {DATE_EXAMPLE}"


def check_dated(file: CaptureFile, segments: Sequence[Segment], need: str, otherwise: str) -> None:
    """Refuse what `need` names if none of the segments has a time of day. If only some lack one, warn of that."""
    undated = [each for each in segments if each.time_of_day is None]
    if not undated:
        return
    numbers = ", ".join(str(each.number) for each in undated[:_MAX_SEGMENTS_LISTED])
    numbers += " …" * (len(undated) > _MAX_SEGMENTS_LISTED)
    which = f"segment{'s' * (len(undated) > 1)} {numbers} of {file.name}" if len(file.segments) > 1 else file.name
    verb = "have" if len(undated) > 1 else "has"
    why = why_undated(undated[0].description.link, undated[0].number)
    if len(undated) == len(segments):
        raise DualrateError(f"{need} needs a time of day, and {which} {verb} none: {why}")
    warn(f"{which} {verb} no time of day, so {otherwise}: {why}")


def warn_of_steps(file: CaptureFile, segment: Segment, ticks: range) -> None:
    times = segment.time_of_day
    if times and (steps := [step for step in times.steps if ticks.start < step.tick < ticks.stop]):
        more = f", and {counted(len(steps) - 1, 'time')} more" if len(steps) > 1 else ""
        where = f" of segment {segment.number}" if len(file.segments) > 1 else ""
        warn(
            f"{file.name}: {describe_step(steps[0].seconds, steps[0].tick / times.rate_hz)}{where}{more}; "
            "the times of day jump with it, and the signal has no gap for that"
        )


def describe_step(seconds: float, at_s: float) -> str:
    return f"the host's clock was set {'forward' if seconds > 0 else 'back'} by {abs(seconds):.1f} s near {at_s:.0f} s"


def ticks_between(segment: Segment, start: Bound, end: Bound) -> range:
    """Where the host's clock was set back, a time that came twice means the first time."""
    start_s, end_s = (None if isinstance(each, datetime) else each for each in (start, end))
    ticks = ticks_in_span(start_s, end_s, segment.description.rate_hz, range(segment.first_tick, segment.end_tick))
    if not (isinstance(start, datetime) or isinstance(end, datetime)):
        return ticks
    if (times := segment.time_of_day) is None:
        return ticks[:0]
    if isinstance(start, datetime):
        ticks = range(times.first_tick_from(to_microseconds(start), ticks), ticks.stop)
    if isinstance(end, datetime):
        ticks = range(ticks.start, times.first_tick_from(to_microseconds(end), ticks))
    return ticks


def time_at(segment: Segment, tick: int) -> datetime | None:
    times = segment.time_of_day
    return times.at(tick) if times else None


def empty_dates_error(file: CaptureFile, segments: Sequence[Segment]) -> DualrateError:
    dates = [date for each in segments for tick in (each.first_tick, each.end_tick) if (date := time_at(each, tick))]
    first, last = (format_date(pick(dates, default=datetime.max), "milliseconds") for pick in (min, max))
    pauses = ", with pauses that `dualrate info` lists" if len(segments) > 1 else ""
    return DualrateError(
        f"--start and --end leave nothing of {file.name}, which runs from {first} to {last}{pauses}; "
        "choose a span inside that. A time with no zone is taken as UTC"
    )
