"""The findings in words, for a design with a bit rate or an error bound."""

from dualrate.design import Design
from dualrate.support.text import as_duration, counted, with_prefix
from dualrate_gen.designer.coding import Measurement
from dualrate_gen.designer.evaluation.results import Results
from dualrate_gen.designer.prose import wording
from dualrate_gen.designer.prose.wording import Row, channel_rows, conventions, from_codes, in_unit
from dualrate_gen.planning import quantise

__all__ = [
    "COMPARISON_TITLE",
    "channel_rows",
    "comparison_rows",
    "conventions",
    "cost_rows",
    "parameter_rows",
    "verdict",
]

COMPARISON_TITLE = "Error against bit rate, with the same bands; FLAC has the best constant rate and word length"
_DAY_S = 86_400
# Closer than this, the two are called level.
_MIN_LEAD = 1.02
# If the recording takes less than this share of the bit rate, the verdict says why.
_WELL_SPENT = 0.75


def verdict(findings: Results) -> list[str]:
    """The first sentence is the report's headline, so it must make sense alone."""
    design, point = findings.design, findings.point
    if point is None:
        aim = f"{_bits(design.bitrate)}, and finds its own step" if design.bitrate else _bound(design)
        opening = [f"A general-purpose design: it keeps to {aim}.", "A design from a recording would do better."]
    else:
        rms, peak = (from_codes(codes, design) for codes in (point.error_codes, point.peak_error_codes))
        opening = [
            f"{_traffic(point.bytes_per_second)}, at an SNR of {point.snr_db:z.1f} dB.",
            f"The RMS error is {rms}. The largest difference from a converted value is {peak}.",
            *_between_samples(findings),
            *_against_flac(findings, findings.excerpts_point or point),
        ]
    return [*opening, *_guarantees(findings)]


def _between_samples(findings: Results) -> list[str]:
    if findings.design.strides == (1,) or not findings.outcome:
        return []
    pairs = zip(findings.task.traces, findings.outcome.estimates, strict=True)
    peak_codes = max(float(abs(trace.truth - estimate).max()) for trace, estimate in pairs)
    peak_codes = findings.whole.run.peak_miss_codes if findings.whole else peak_codes
    return [f"Between conversions, ĝ is off by up to {from_codes(peak_codes, findings.design)}."]


def _against_flac(findings: Results, point: Measurement) -> list[str]:
    if point.flac is None:
        return []
    theirs = point.flac.bytes_per_tick * findings.costs.rate_hz
    ratio, rate = theirs / point.bytes_per_second, with_prefix(findings.costs.rate_hz / point.flac.stride, "Hz", 3)
    how = f"at its best, with {rate} and a step of {point.flac.step_codes:.3g} codes, it takes {_bytes(theirs)}"
    where = "On the excerpts, " if findings.whole else ""
    if ratio >= _MIN_LEAD:
        return [f"{where}FLAC needs {ratio:.2f} times as many bytes for that error: {how}."]
    outcome = f"FLAC wins here, with {ratio:.2f} of our bytes" if ratio <= 1 / _MIN_LEAD else "FLAC does as well"
    return [f"{where}{outcome}: {how}, though with no framing and no guarantee of its rate."]


def _guarantees(findings: Results) -> list[str]:
    design, plan, sentences = findings.design, quantise(findings.design), []
    coding = plan.description.coding
    assert coding
    if findings.snr_db is not None:
        sentences.append(
            f"The lowest bit rate found that reaches {findings.snr_db:g} dB is {_bits(design.bitrate or 0)}."
        )
    if design.bitrate:
        limit = f"{_bytes(design.bitrate / 8)} plus {coding.allowance_bytes:,} bytes"
        sentences.append(f"On any input the stream stays within {limit}; a harder signal gets coarser.")
        if findings.point and (spent := 8 * findings.point.bytes_per_second / design.bitrate) < _WELL_SPENT:
            sentences.append(
                f"The recording takes only {spent:.0%} of that. A finer step did no better: it would code only noise, "
                "or leave too little credit for a burst."
            )
    else:
        sentences.append(f"On any input it keeps to {_bound(design)}; a harder signal takes more bytes.")
        if design.max_error and not any(coding.bounds_codes):
            sentences.append(f"That is less than one code, {from_codes(1, design)}, so every code is sent exactly.")
    if design.budget < 1:
        sentences.append(
            f"It converts at most {design.budget:.1%} of the ticks, plus {counted(design.allowance, 'sample')}."
        )
    if findings.point and findings.point.held_ticks:
        sentences.append(
            f"For {counted(findings.point.held_ticks, 'tick')} of the recording the credit ran out, and only the "
            "signal's level was sent; raise --allowance-bytes or the bit rate."
        )
    wait_s = (coding.header_ticks + plan.codec.queue_delay_ticks(plan) + coding.block_ticks) / findings.costs.rate_hz
    delay, wait = as_duration(findings.costs.delay_s), as_duration(wait_s)
    timing = f"A sample is sent within {delay}. A listener that joins late waits up to {wait} for a header."
    return sentences if design.link == "flash" else [*sentences, timing]


def comparison_rows(findings: Results) -> list[Row]:
    if findings.point is None or not findings.curve:
        return []
    design, rows = findings.design, list[Row]()
    own = findings.excerpts_point or findings.point
    for point in sorted([own, *findings.curve], key=lambda each: each.bytes_per_second):
        errors = (from_codes(codes, design) for codes in (point.error_codes, point.peak_error_codes))
        flac = _bytes(point.flac.bytes_per_tick * findings.costs.rate_hz) if point.flac else ""
        name = _bytes(point.bytes_per_second) + (" (this design)" if point is own else "")
        rows.append((name, f"{point.snr_db:z.1f} dB", *errors, flac))
    return [
        ("bytes, on the excerpts" if findings.whole else "bytes", "SNR", "RMS error", "peak error", "FLAC needs"),
        *rows,
    ]


def parameter_rows(findings: Results) -> list[Row]:
    design = findings.design
    rows = wording.parameter_rows(findings)
    rows = rows if design.switches else [row for row in rows if row[0] not in ("C", "p", "q1", "q2")]
    if design.band_levels:
        trees = "a tree for each channel, of depth up to" if design.channels else "a tree of depth"
        rows.append(("bands", str(len(design.band_levels)), f"in {trees} {max(design.band_levels)}"))
    if design.rotation:
        rows.append(("rotation", "yes", "the channels are mixed first, so that what they share is sent once"))
    if orders := [len(each) for each in design.predictors if each]:
        rows.append(("predictors", str(len(orders)), f"of order up to {max(orders)}"))
    if design.step:
        rows.append(
            (
                "step",
                from_codes(design.step / design.code_step, design),
                "the quantiser's at the start; it plays the part of δ",
            )
        )
    return [*rows, ("frames", f"{design.frame_bytes:,} bytes", "at most, each decoded from the header alone")]


def cost_rows(findings: Results) -> list[Row]:
    rows, costs = wording.cost_rows(findings), findings.costs
    if costs.cycles_per_tick:
        rows.append(("cycles", f"{costs.cycles_per_tick:,.0f} a tick on the worst input, estimated"))
    return rows


def _bound(design: Design) -> str:
    if not design.max_error:
        return "no error at all"
    if len({channel.unit for channel in design.channels}) > 1:
        return f"an error of at most {design.max_error:g}, in each channel's own unit"
    return f"an error of at most {in_unit(design.max_error, design)}"


def _traffic(bytes_per_second: float) -> str:
    return f"{_bytes(bytes_per_second)}, or {with_prefix(bytes_per_second * _DAY_S, 'B', 3)} a day"


def _bytes(bytes_per_second: float) -> str:
    return with_prefix(bytes_per_second, "B/s", 3)


def _bits(bitrate: float) -> str:
    return with_prefix(bitrate, "bit/s", 4)
