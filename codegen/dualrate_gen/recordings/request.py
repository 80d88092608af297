"""The user's options for reading a file, and what the reader infers on the way."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from dualrate.stream.lending import DesignSource
from dualrate.support.arrays import Floats, columns
from dualrate.support.errors import DualrateError, warn
from dualrate.support.text import printable, with_prefix
from dualrate.support.times import Instant, empty_span_error, parse_span, ticks_in_span
from dualrate_gen.recordings.recording import MAX_SAMPLES, AdcScale, Recording, Source, channel_title, checked_channels

MAX_CHANNELS = 1024
RATE_TOLERANCE = 0.01
"""Two rates that differ by less than this share agree."""
_NAMES_LISTED = 16

Channels = str | Iterable[int | str]
"""`all`, numbers and names with commas between them, or a list of them."""


@dataclass
class Request:
    """The arguments of `read_recording`. Every message and conclusion about the file goes through here."""

    path: Path
    rate_hz: float | None = None
    channel: int | str | None = None
    channels: Channels | None = None
    start: Instant | None = None
    end: Instant | None = None
    segment: int | None = None
    time_column: int | str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    progress: Callable[[str, float], None] | None = None
    design: DesignSource = None
    paths: Sequence[Path] = ()
    """All the files of a capture, of which `path` is the first."""
    rows: str | None = None
    start_s: float | None = None
    end_s: float | None = None
    """`start` and `end`, unless they are dates."""
    has_date: bool = False
    group: int | str | None = None
    raw: str | None = None
    conclusions: dict[str, str] = field(default_factory=dict)
    names: Sequence[str] = ()
    """The names of the file's channels. `pick_channels` sets them."""
    positions: Sequence[int] = (0,)
    """The index in `names` of each channel to read."""
    first_sample: int = 0
    """Where the chosen part starts in the file. `choose_part` sets it."""
    _warned: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        span = parse_span(self.start, self.end)
        self.start_s, self.end_s = (None if isinstance(each, datetime) else each for each in span)
        self.has_date = any(isinstance(each, datetime) for each in span)
        if self.channel is not None and self.channels is not None:
            raise DualrateError("--channel and --channels were both given; name every channel in --channels alone")
        if self.channels is not None and not isinstance(self.channels, str):
            self.channels = tuple(self.channels) if isinstance(self.channels, Iterable) else (self.channels,)

    @property
    def option(self) -> str:
        """The option with which this user picks channels."""
        return "--channel" if self.channels is None else "--channels"

    @property
    def takes_default(self) -> bool:
        return self.channel is None and self.channels is None

    @property
    def takes_all(self) -> bool:
        return isinstance(self.channels, str) and self.channels.strip().casefold() == "all"

    def wanted(self, names: Sequence[str]) -> list[int | str]:
        """The numbers and names that the user listed. One of `names` may have a comma in it, and is not split."""
        if self.channels is None:
            return [] if self.channel is None else [self.channel]
        if not isinstance(self.channels, str):
            return list(self.channels)
        if self.channels in names:
            return [self.channels]
        return [each.strip() for each in self.channels.split(",")]

    def error(self, problem: str) -> DualrateError:
        return DualrateError(f"{self.path}: {problem}")

    def warn(self, problem: str) -> None:
        # Several channels may meet the same flaw, as in the time column that they share.
        if problem not in self._warned:
            self._warned.add(problem)
            warn(f"{self.path}: {problem}")

    def conclude(self, topic: str, conclusion: str) -> None:
        self.conclusions[topic] = conclusion

    def advance(self, share: float, stage: str = "Reading") -> None:
        if self.progress:
            self.progress(f"{stage} {self.path.name}", share)

    def choose_part(self, samples: range, rate_hz: float) -> range:
        """Those of the file's samples that lie between `start_s` and `end_s`."""
        if not samples:
            raise self.error("it holds no samples; record it again, or choose another")
        if self.start_s is None and self.end_s is None:
            self.first_sample = samples.start
            return samples
        part = ticks_in_span(self.start_s, self.end_s, rate_hz, samples)
        if not part:
            raise empty_span_error(self.path, rate_hz, samples)
        last_s = samples.stop / rate_hz
        if self.end_s is not None and last_s + 1 / rate_hz < self.end_s < math.inf:
            self.warn(f"it ends at {last_s:.10g} s, before --end {self.end_s:.10g}, and was read to its end")
        return self.take_part(part, samples, rate_hz)

    def take_part(self, part: range, samples: range, rate_hz: float) -> range:
        first_s, end_s, last_s = (sample / rate_hz for sample in (part.start, part.stop, samples.stop))
        self.conclude("part", f"from {first_s:.10g} s to {end_s:.10g} s, of {last_s:.10g} s")
        self.first_sample = part.start
        return part

    def check_length(self, samples: int, remedy: str = "take a part with --start and --end") -> None:
        """`samples` is the length of each of the picked channels."""
        if samples > MAX_SAMPLES:
            raise self.error(f"it has over {MAX_SAMPLES:,} samples, which is the limit; {remedy}")
        if samples * len(self.positions) > MAX_SAMPLES:
            raise self.error(
                f"its {len(self.positions)} channels have over {MAX_SAMPLES:,} samples in all, which is the limit; "
                f"{remedy}, or give --channels fewer"
            )

    def pick_channels(self, names: Sequence[str]) -> Sequence[int]:
        """Note the file's channels, and return the indices of those that were asked for, or else of the first."""
        self.names = names
        if self.takes_all:
            self.positions = range(len(names))
        elif not self.takes_default:
            self.positions = self._find_wanted()
        return self.positions

    def _find_wanted(self) -> list[int]:
        choices = f"{self.option} takes {'' if self.channels is None else 'all, or a list of '}{listed(self.names)}"
        positions: list[int] = []
        for wanted in self.wanted(self.names):
            position = find_name(wanted, self.names)
            if position is None:
                means_several = self.channels is None and (wanted == "all" or "," in str(wanted))
                hint = ", and --channels takes several" if means_several else ""
                raise self.error(f"it has no channel {excerpt(str(wanted))}; {choices}{hint}")
            if position in positions:
                raise self.error(f"--channels names {self.title(position)} twice; give each channel once")
            positions.append(position)
        if not positions:
            raise self.error(f"the list of channels is empty; {choices}")
        return positions

    def title(self, position: int) -> str:
        return channel_title(position + 1, self.names[position])

    def settle_rate(self, stated_hz: float | None, origin: str = "") -> float:
        """The rate that the user gave, or else the one that `origin`, a part of the file, states."""
        if self.rate_hz is None:
            if stated_hz is None:
                raise self.error("it states no rate; give one with --rate, such as --rate 50k")
            self.conclude("rate", f"from {origin}")
            return stated_hz
        if stated_hz is not None and not agree(stated_hz, self.rate_hz):
            self.warn(
                f"{origin} gives {hertz(stated_hz)}, but the samples are taken to be at {hertz(self.rate_hz)}, as "
                "--rate says; to convert them to another rate, use --resample instead"
            )
        self.conclude("rate", "from --rate")
        return self.rate_hz

    def recording(
        self,
        kind: str,
        values: Floats,
        rate_hz: float,
        units: Sequence[str] = (),
        written: Sequence[Floats] = (),
        scales: Sequence[AdcScale] = (),
    ) -> Recording:
        """`values` is samples by picked channels. If they were filled in or reordered, `written` has the file's own."""
        titles = [f"{self.path}: {self.title(position)}" for position in self.positions]
        values = checked_channels(values, titles if len(titles) > 1 else [str(self.path)], self.first_sample)
        numbers = tuple(position + 1 for position in self.positions)
        firsts = tuple(tuple(each[:3].tolist()) for each in written or columns(values))
        conclusions = tuple(self.conclusions.items())
        source = Source(kind, tuple(self.names), numbers, firsts, conclusions, self.first_sample / rate_hz)
        names = [self.names[position] for position in self.positions]
        return Recording(values, rate_hz, names=names, units=units, scales=scales, source=source)


def find_name(wanted: int | str, names: Sequence[str]) -> int | None:
    """The index in `names` that `wanted` means: a number from 1, a whole name, or a word that only one name has."""
    if not (text := str(wanted).strip()):
        return None
    if text.isdecimal() and len(text) < 10 and 1 <= int(text) <= len(names):
        return int(text) - 1
    if text in names:
        return names.index(text)
    folded = [name.casefold() for name in names]
    if text.casefold() in folded:
        return folded.index(text.casefold())
    for spelled in (folded, [re.sub(r"[()\[\]]", " ", name) for name in folded]):
        if within := [position for position, name in enumerate(spelled) if f" {text.casefold()} " in f" {name} "]:
            return within[0] if len(within) == 1 else None
    return None


def listed(names: Sequence[str]) -> str:
    if len(names) > 1 and not any(names):
        return f"1 to {len(names)}"
    shown = [f"{number} ({printable(name)})" if name else str(number) for number, name in enumerate(names, 1)]
    return ", ".join(shown[:_NAMES_LISTED]) + (f" … {len(names)}" if len(names) > _NAMES_LISTED else "")


def excerpt(text: str) -> str:
    """The user's text in quotes, shortened and safe to print."""
    text = text.strip().replace("\t", " ")
    return f'"{printable(text[:40])}{"…" * (len(text) > 40)}"'


def hertz(rate_hz: float) -> str:
    return with_prefix(rate_hz, "Hz", 6)


def agree(rate_hz: float, other_hz: float, tolerance: float = RATE_TOLERANCE) -> bool:
    return abs(rate_hz - other_hz) <= tolerance * max(rate_hz, other_hz)
