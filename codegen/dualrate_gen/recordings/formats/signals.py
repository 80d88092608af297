"""From a file's channels, each with a rate, a start and gaps of its own, to one recording."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualrate.support.arrays import Floats, columns
from dualrate.support.text import counted
from dualrate_gen.recordings.formats.choosing import choose_channels
from dualrate_gen.recordings.long_arrays import blocks, fill_in
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request, agree, hertz

# Two rates agree if they differ by no more than a 32-bit float would round them.
_SAME_RATE = 2e-7
# Channels whose samples lie further apart than this share of a step are not simultaneous.
_NOTICEABLE_SKEW = 0.05


class Piece(NamedTuple):
    """Samples that follow each other. `read` takes a span of them, counted from the piece's first."""

    first: int
    length: int
    read: Callable[[slice], Any]

    @staticmethod
    def of(values: Any, first: int = 0) -> "Piece":
        return Piece(first, len(values), values.__getitem__)


@dataclass(frozen=True)
class Signal:
    """A channel. It has a gap wherever no piece lies, and wherever a value is not finite."""

    name: str
    pieces: Sequence[Piece]
    """Where they overlap, the earlier in this list counts."""
    rate_hz: float | None
    unit: str = ""
    origin: str = "the header"
    """What states the rate."""
    start_s: float = 0.0
    """The time of sample 0, on any clock that the file's channels share."""

    @property
    def length(self) -> int:
        return max((piece.first + piece.length for piece in self.pieces), default=0)


def read_signals(request: Request, kind: str, signals: Sequence[Signal], digital: Container[int] = ()) -> Recording:
    positions = choose_channels(request, [signal.name for signal in signals], digital)
    return read_chosen(request, kind, [signals[position] for position in positions])


def read_chosen(request: Request, kind: str, signals: Sequence[Signal]) -> Recording:
    """`signals` are those at `request.positions`."""
    stated_hz = _shared_rate(request, signals)
    rate_hz = request.settle_rate(stated_hz, signals[0].origin)
    offsets, length = _shared_span(request, signals, stated_hz or rate_hz)
    part = request.choose_part(range(length), rate_hz)
    for signal, offset in zip(signals, offsets, strict=True):
        _check_gaps(request, signal, offset, part, rate_hz)
    request.check_length(len(part))
    values = np.full((len(part), len(signals)), np.nan)
    for column, (signal, offset) in enumerate(zip(signals, offsets, strict=True)):
        _copy(signal, part.start + offset, values[:, column])
        request.advance((column + 1) / len(signals))
    values = _without_gaps(request, values, rate_hz)
    if request.takes_default and len(request.names) > 1 and values.min() == values.max():
        request.warn(f"{request.title(request.positions[0])} never changes; --channel picks another")
    return request.recording(kind, values, rate_hz, [signal.unit for signal in signals])


def _shared_rate(request: Request, signals: Sequence[Signal]) -> float | None:
    rates = [each.rate_hz if each.rate_hz and 0 < each.rate_hz < math.inf else 0.0 for each in signals]
    is_alike = [agree(rate_hz, rates[0], _SAME_RATE) for rate_hz in rates]
    if not all(is_alike):
        other = is_alike.index(False)
        ours, theirs = (
            f"{request.title(request.positions[at])} is at {hertz(rates[at]) if rates[at] else 'no stated rate'}"
            for at in (0, other)
        )
        alike = ",".join(str(position + 1) for position, fits in zip(request.positions, is_alike, strict=True) if fits)
        raise request.error(f"{ours}, but {theirs}; give channels of one rate, such as --channels {alike}")
    # Twelve digits drop the noise of a division, so that a step of 0.001 gives 1000 exactly.
    return float(f"{rates[0]:.12g}") or None


def _shared_span(request: Request, signals: Sequence[Signal], rate_hz: float) -> tuple[list[int], int]:
    """Where in each signal the span that all of them cover begins, and its length."""
    latest_s = max(signal.start_s for signal in signals)
    exact = [(latest_s - signal.start_s) * rate_hz for signal in signals]
    offsets = [round(each) for each in exact]
    length = max(0, min(signal.length - offset for signal, offset in zip(signals, offsets, strict=True)))
    longest = max(signal.length for signal in signals)
    if length < longest / 2:
        raise request.error(
            f"its channels start or end at different times, and share only {length:,} of {longest:,} samples; "
            "give --channels those that were recorded together"
        )
    if length < longest:
        request.warn(
            f"its channels start or end at different times, so only the {length:,} of {longest:,} samples that "
            "they share were read"
        )
    if (skew := max(abs(each - round(each)) for each in exact)) > _NOTICEABLE_SKEW:
        request.warn(f"its channels were sampled up to {skew:.2g} of a step apart, and were read as simultaneous")
    return offsets, length


def _check_gaps(request: Request, signal: Signal, offset: int, part: range, rate_hz: float) -> None:
    """Refuse a span that is mostly gaps, before memory is taken for it. Events in one file may be years apart."""
    runs: list[list[int]] = []
    for first, length in sorted((piece.first - offset, piece.length) for piece in signal.pieces):
        first, end = max(first, part.start), min(first + length, part.stop)
        if runs and first <= runs[-1][1]:
            runs[-1][1] = max(runs[-1][1], end)
        elif first < end:
            runs.append([first, end])
    if (held := sum(end - first for first, end in runs)) < len(part) / 2:
        raise _too_many_gaps(request, len(part) - held, len(part), runs, rate_hz)


def _too_many_gaps(request: Request, lost: int, total: int, runs: Sequence[Sequence[int]], rate_hz: float) -> Exception:
    if not runs:
        return request.error(f"no sample of the span is valid; choose another with {request.option}, --start or --end")
    first, end = max(runs, key=lambda run: run[1] - run[0])
    return request.error(
        f"{lost:,} of {total:,} samples are missing or invalid, too many to fill in; the longest part without a gap "
        f"is --start {first / rate_hz:.15g} --end {end / rate_hz:.15g}"
    )


def _copy(signal: Signal, first: int, column: Floats) -> None:
    for piece in reversed(signal.pieces):
        start, end = max(first, piece.first), min(first + len(column), piece.first + piece.length)
        for block in blocks(max(0, end - start)):
            span = slice(start - piece.first + block.start, start - piece.first + block.stop)
            target = column[start - first :][block]
            target[:] = piece.read(span)
            target[np.isinf(target)] = np.nan


def _runs(is_set: NDArray[np.bool_]) -> NDArray[np.intp]:
    """A row for each run of True, with its first index and its end."""
    return np.flatnonzero(np.diff(is_set, prepend=False, append=False)).reshape(-1, 2)


def _without_gaps(request: Request, values: Floats, rate_hz: float) -> Floats:
    """Gaps at either end are left out, and the others are filled in."""
    is_missing = np.asarray(np.isnan(values).any(axis=1))
    if not is_missing.any():
        return values
    runs = _runs(~is_missing)
    first, end = (int(runs[0, 0]), int(runs[-1, 1])) if len(runs) else (0, len(values))
    lost = int(np.count_nonzero(is_missing[first:end]))
    if lost > (end - first) / 2:
        raise _too_many_gaps(request, lost, end - first, (runs + request.first_sample).tolist(), rate_hz)
    if end - first < len(values):
        ends = {"start": first, "end": len(values) - end}
        where = " and ".join(f"{counted(count, 'sample')} at its {name}" for name, count in ends.items() if count)
        request.warn(f"it has no valid value in {where}, so it was read without")
    if lost:
        filling = f"{counted(len(runs) - 1, 'gap')}, {counted(lost, 'sample')} in all, filled in by straight lines"
        request.conclude("gaps", filling)
        request.warn(f"it has {filling}; the first is at {(request.first_sample + runs[0, 1]) / rate_hz:.10g} s")
    request.first_sample += first
    for channel in columns(values[first:end]):
        fill_in(channel)
    return values[first:end]
