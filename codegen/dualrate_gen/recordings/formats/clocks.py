"""The rate and the even grid of samples that each have a time. The rules are those of a table's time column."""

from dataclasses import dataclass, replace

import numpy as np

from dualrate.support.arrays import Floats
from dualrate_gen.recordings.formats.signals import Piece, Signal
from dualrate_gen.recordings.request import Request, agree, hertz
from dualrate_gen.recordings.tables.spacing import find_spacing
from dualrate_gen.recordings.tables.units import CLOCK_UNITS, epoch_unit


@dataclass(frozen=True)
class Clock:
    title: str
    times: Floats
    unit_s: float | None = None
    """None if the file does not say."""


def on_clock(request: Request, signal: Signal, clock: Clock) -> Signal:
    """`signal` has one piece, with a sample for each of the clock's times, and the rate that the file states if any."""
    origin, first = f"the times in {clock.title}", float(clock.times[0])
    is_usable = len(clock.times) > 1 and np.isfinite(clock.times).all()
    spacing = find_spacing(clock.times, epoch_unit(first)) if is_usable else None
    if spacing is None or not spacing.step > 0:
        if not (signal.rate_hz or request.rate_hz):
            raise request.error(f"{origin} do not advance, or some are missing; give --rate")
        request.warn(f"{origin} do not advance, or some are missing, so the samples were taken as evenly spaced")
        return signal
    known_hz, unit_s = request.rate_hz or signal.rate_hz, clock.unit_s or epoch_unit(first, spacing.step)
    if unit_s := unit_s or _inferred_unit(request, clock, spacing.step, known_hz):
        spacing = spacing.given_rate(known_hz, unit_s)
        measured_hz = spacing.rate_hz(unit_s)
        signal = replace(signal, start_s=first * unit_s)
        if not (signal.rate_hz and agree(signal.rate_hz, measured_hz)):
            if signal.rate_hz and request.rate_hz is None:
                request.warn(
                    f"{signal.origin} gives {hertz(signal.rate_hz)}, but {origin} give {hertz(measured_hz)}, which "
                    "was taken; --rate overrides both"
                )
            signal = replace(signal, rate_hz=measured_hz, origin=f"the time in {clock.title}")
    if spacing.uneven:
        problem = f"{spacing.uneven:,} of {len(clock.times) - 1:,} time steps are uneven"
        request.conclude("uneven", f"{problem}; {spacing.remedy}")
        request.warn(f"{problem}, the first at sample {spacing.first_uneven:,}; {spacing.remedy}")
    if (places := spacing.places) is None:
        return signal
    values = np.asarray(signal.pieces[0].read(slice(0, len(places))), np.float64)
    piece = Piece(0, round(places[-1]) + 1, lambda span: np.interp(np.arange(span.start, span.stop), places, values))
    return replace(signal, pieces=[piece])


def _inferred_unit(request: Request, clock: Clock, step: float, known_hz: float | None) -> float | None:
    """The unit that agrees with a known rate. Failing that, steps below 1 are nearly always seconds."""
    for unit_s in CLOCK_UNITS.values():
        if known_hz and agree(1 / step / unit_s, known_hz, 0.2):
            return unit_s
    if step < 0.9999:
        request.conclude("time", f"{clock.title}, in s (assumed)")
        return 1.0
    if known_hz:
        return None
    choices = ", ".join(f"{name} for {hertz(1 / step / unit_s)}" for name, unit_s in CLOCK_UNITS.items())
    raise request.error(f"the time in {clock.title} has no unit; give --time-unit ({choices}), or --rate")
