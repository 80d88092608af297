"""Streams from the model with the times at which a host would get them, for the real `capture`."""

import random
import warnings

from bench.scripted_port import Arrival, capture_script
from support.streams import spans_of

UNIX_S = 1_750_000_000.0
"""2025-06-15T15:06:40Z, when tick 0 is converted."""


def timed(plan, frames, *, after_s=0.0, speed=1.0, jitter_s=0.0, unplugged=range(0), lost=()):
    """Each data frame arrives at its end tick, unless that tick is `unplugged` or the frame's index is `lost`."""
    spans, chance, tick, now_s, arrivals = spans_of(frames), random.Random(0), 0, after_s, []
    for index, frame in enumerate(frames):
        tick = spans[index][1] if index in spans else tick
        now_s = max(
            now_s, after_s + tick / (plan.design.rate_hz * speed) + jitter_s * chance.random() * (index in spans)
        )
        if tick in unplugged:
            arrivals += [Arrival(now_s, UNIX_S + now_s, None)] * (arrivals[-1].data is not None)
        elif index not in lost:
            arrivals.append(Arrival(now_s, UNIX_S + now_s, frame))
    return arrivals


def captured(arrivals, output, **options):
    """The files that were written."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        capture_script(arrivals, output, **options)
    return sorted(output.parent.glob(f"{output.stem}-*")) if "split_s" in options else output
