"""A capture as NumPy arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from dualrate.estimators import DEFAULT, check_estimator
from dualrate.format.description import Description
from dualrate.outputs.channels import ChannelChoice
from dualrate.outputs.dating import Began, set_start, warn_of_steps
from dualrate.outputs.estimating import Estimated, estimated_pieces, in_units, shape_of
from dualrate.outputs.excerpt import choose_one
from dualrate.stream.capture_file import open_capture
from dualrate.stream.clock import TimeOfDay
from dualrate.stream.lending import DesignSource
from dualrate.stream.paths import Paths
from dualrate.stream.segment import Segment, Span
from dualrate.support.arrays import Floats, Ints
from dualrate.support.times import Instant


@dataclass(frozen=True, eq=False)
class Capture:
    """Ticks `first_tick` to `end_tick` (exclusive) of one segment.

    With several channels, `codes`, `values` and `estimate` have a column for each. With one, they are vectors.
    """

    description: Description
    segment: int
    first_tick: int
    end_tick: int
    ticks: Ints
    """The tick of each kept sample."""
    strides: Ints
    """Ticks from each sample to the next."""
    codes: Floats
    """Whole numbers in `switched`."""
    gaps: list[Span]
    estimate: Floats | None
    """ĝ at every tick, in the recording's units, with NaN in the gaps; None if no estimator was asked for."""
    _times: TimeOfDay | None = field(default=None, repr=False)

    @property
    def rate_hz(self) -> float:
        """The grid's rate, which is that of `estimate`."""
        return self.description.rate_hz

    @property
    def labels(self) -> tuple[str, ...]:
        """A different label for each channel: its name, or else one such as `ch2`."""
        return self.description.labels

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(channel.unit for channel in self.description.channels)

    @property
    def times_s(self) -> Floats:
        return self.ticks / self.rate_hz

    @property
    def started(self) -> datetime | None:
        """The time of `first_tick` in UTC. None if the capture has no clock, and `began` was not given."""
        return self._times.at(self.first_tick) if self._times else None

    @property
    def times_utc(self) -> NDArray[np.datetime64] | None:
        """The time of day of each kept sample, to the microsecond. None when `started` is."""
        return self._times.microseconds(self.ticks).astype("datetime64[us]") if self._times else None

    @property
    def values(self) -> Floats:
        """The kept samples in the recording's units."""
        return in_units(self.description, self.codes)


def read_capture(
    path: Paths,
    *,
    segment: int | None = None,
    start_s: Instant | None = None,
    end_s: Instant | None = None,
    began: Began = None,
    channel: ChannelChoice = None,
    estimator: str | None = DEFAULT,
    soft: bool = False,
    design: DesignSource = None,
) -> Capture:
    """The samples, the gaps and ĝ of a capture file. `estimator=None` leaves ĝ out, which is much quicker.

    `channel` picks one channel, by its name or its number from 1. `design` lends a header to a stream that has
    none: it is a `Design`, a design file or a project's folder. `path` may be several files or a pattern.
    `start_s` and `end_s` are seconds, or dates and times. `began` dates a segment that has no clock.
    """
    check_estimator(estimator, soft)
    set_start(file := open_capture(path, design=design), segment, began)
    excerpt = choose_one(file, segment, start_s, end_s, channel)
    if estimator is not None:
        excerpt.check_fillable()
    excerpt.warn_of_gaps("`gaps` lists them")
    warn_of_steps(file, excerpt.segment, range(excerpt.first_tick, excerpt.end_tick))
    pieces = estimated_pieces(excerpt, estimator, soft)
    return gather(
        excerpt.segment, excerpt.first_tick, excerpt.end_tick, pieces, estimator is not None, excerpt.description
    )


def gather(
    segment: Segment,
    first_tick: int,
    end_tick: int,
    pieces: Iterable[Estimated],
    estimated: bool,
    description: Description,
) -> Capture:
    """`description` is that of the pieces, which may lack some of the segment's channels."""
    estimate = np.full(shape_of(description, end_tick - first_tick), np.nan) if estimated else None
    ticks, strides, codes = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(shape_of(description, 0))]
    gaps: list[Span] = []
    tick = first_tick
    for piece in pieces:
        samples = piece.samples
        if samples.first_tick > tick:
            gaps.append((tick, samples.first_tick))
        tick = samples.end_tick
        ticks.append(samples.ticks)
        strides.append(samples.strides)
        codes.append(samples.codes)
        if estimate is not None:
            estimate[samples.first_tick - first_tick : tick - first_tick] = piece.estimate
    if tick < end_tick:
        gaps.append((tick, end_tick))
    kept = np.concatenate(ticks), np.concatenate(strides), np.concatenate(codes)
    return Capture(description, segment.number, first_tick, end_tick, *kept, gaps, estimate, segment.time_of_day)
