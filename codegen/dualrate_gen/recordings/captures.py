"""Reads a dualrate capture as a recording."""

import numpy as np

from dualrate.estimators import DEFAULT
from dualrate.outputs.dating import why_no_clock
from dualrate.outputs.estimating import estimated_pieces, in_units
from dualrate.outputs.excerpt import Excerpt, choose_one
from dualrate.stream.capture_file import open_capture
from dualrate.support.arrays import Floats, columns
from dualrate.support.text import counted
from dualrate_gen.recordings.long_arrays import fill_in
from dualrate_gen.recordings.recording import AdcScale, Recording
from dualrate_gen.recordings.request import Request


def read_our_capture(request: Request) -> Recording:
    file = open_capture(request.paths, lambda share: request.advance(share, "Indexing"), request.design)
    if request.has_date and not any(each.time_of_day for each in file.segments):
        raise request.error(f"{why_no_clock(file.segments[0].description.link)}; give --start and --end in seconds")
    whole = choose_one(file, request.segment, *((request.start, request.end) if request.has_date else (None, None)))
    rate_hz = request.settle_rate(whole.description.rate_hz, "the capture's header")
    ticks = range(whole.segment.first_tick, whole.segment.end_tick)
    if request.has_date:
        part = request.take_part(range(whole.first_tick, whole.end_tick), ticks, rate_hz)
    else:
        part = request.choose_part(ticks, rate_hz)
    excerpt = whole.within(part.start, part.stop)
    description, gaps = excerpt.description, excerpt.gaps()
    positions = request.pick_channels(description.labels if description.other_channels else [description.name])
    request.check_length(excerpt.ticks)
    request.conclude("segment", f"{excerpt.segment.number} of {len(excerpt.file.segments)}")
    request.conclude("values", f"{description.adc_bits}-bit codes, on the scale of the capture's design")

    lost = sum(end - first for first, end in gaps)
    if lost > excerpt.ticks / 2:
        raise request.error(
            f"{lost:,} of {excerpt.ticks:,} ticks lie in gaps, too many to fill in; capture again, or take a part "
            "between the gaps with --start and --end"
        )
    values = _values(excerpt, request)
    if gaps:
        for channel in columns(values):
            fill_in(channel)
        filling = f"{counted(len(gaps), 'gap')}, {lost:,} ticks in all, filled in by straight lines"
        request.conclude("gaps", filling)
        request.warn(f"it has {filling}")

    picked = [description.channels[position] for position in positions]
    scales = [AdcScale(description.adc_bits, each.lowest_value, each.code_step, description.board) for each in picked]
    return request.recording("capture", values, rate_hz, [each.unit for each in picked], scales=scales)


def _values(excerpt: Excerpt, request: Request) -> Floats:
    """A column for each picked channel: the kept samples as they are, ĝ between them, and NaN in the gaps."""
    is_full_rate = set(excerpt.segment.ticks_by_stride) <= {1}
    picked, sampled = list(request.positions), 0
    values = np.full((excerpt.ticks, len(picked)), np.nan)
    rows = columns(values)
    for piece in estimated_pieces(excerpt, None if is_full_rate else DEFAULT, progress=request.advance):
        samples = piece.samples
        if piece.estimate is not None:
            span = slice(samples.first_tick - excerpt.first_tick, samples.end_tick - excerpt.first_tick)
            rows[:, span] = columns(piece.estimate)[picked]
        rows[:, samples.ticks - excerpt.first_tick] = columns(in_units(excerpt.description, samples.codes))[picked]
        sampled += len(samples.ticks)
    coding = excerpt.description.coding
    if coding and coding.max_error_codes != 0:
        request.warn(
            "it was quantised to save bytes, so it lacks the signal's noise and finest detail; "
            "for a recording to design from, capture with a design of --budget 1 or --max-error 0"
        )
    if not is_full_rate:
        filling = f"{sampled:,} of {excerpt.ticks:,} ticks were sampled, and the rest are estimated"
        request.conclude("filled", filling)
        request.warn(
            f"it is not at the full rate: {filling}, so it is smoother than the signal was; "
            "for a recording to design from, capture with a design of --budget 1"
        )
    return values
