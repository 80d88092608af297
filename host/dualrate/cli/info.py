"""`dualrate info`."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from dualrate.cli.options import Began, CapturePaths, DesignFile, End, SegmentNumber, Start, as_typed, with_design
from dualrate.stream.faults import describe_clipping, describe_holding
from dualrate.support.terminal import AsJson, progress, say
from dualrate.support.text import counted, printable, with_prefix

EXAMPLE = "dualrate info run.dr"

_MAX_GAPS_LISTED = 10
_CAUSES = {
    "reset": "a power-up or reset",
    "restart": "the host's restart",
    "test": "the host's restart for a test",
    "watchdog": "the watchdog: the board had hung",
    "fault": "a fault in the firmware",
    "no crystal": "a start without the crystal, so the rate is inexact",
    "unknown": "an event whose header is missing",
}


def command(
    captures: CapturePaths,
    as_json: AsJson = False,
    segment: SegmentNumber = None,
    start: Start = None,
    end: End = None,
    began: Began = None,
    design: DesignFile = None,
) -> None:
    """Say what a capture holds, and what was lost."""
    from dualrate.outputs.summary import info
    from dualrate.stream.paths import name_of

    with progress("Reading") as advance:
        summary = info(
            captures, segment=segment, start_s=start, end_s=end, began=began, design=design, progress=advance
        )
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    # A filter bank sends a few values beyond the signal's end.
    shown = summary | {"samples": min(summary["samples"], summary["ticks"])}
    totals = [counted(shown[f"{noun}s"], noun) for noun in ("segment", "sample", "byte")]
    if summary["values"] > summary["samples"]:
        counts = {len(part["channels"]) for part in summary["segment_list"]}
        each = (
            f" of each of {max(counts)} channels" if len(counts) == 1 else f" ({summary['values']:,} over all channels)"
        )
        totals[1] += each
    whole = segment is None and start is None and end is None and summary["samples"]
    bits = f", {8 * summary['bytes'] / summary['values']:.1f} bits a sample" if whole else ""
    print(printable(f"{name_of(captures)}: {', '.join(totals)} on the wire{bits}"))
    for part in summary["segment_list"]:
        print(f"\nsegment {part['segment']}" + (", seemingly left from an older file" if part["older"] else ""))
        for label, text in _rows(part):
            print(f"  {label:9} {printable(text)}")
    say(f"Next: dualrate plot {as_typed(captures)}{with_design(design)}")


def _rows(part: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from dualrate.outputs.dating import describe_step, why_undated

    design, rate_hz = part["description"], part["rate_hz"]
    mode = design["mode"] if len(design["strides"]) > 1 else "constant rate"
    if coding := design["coding"]:
        mode = f"{'bit rate' if coding['bitrate'] else 'error bound'}, {mode}"
    several = len(part["channels"]) > 1
    name = counted(len(part["channels"]), "channel") if several else design["name"]
    yield "design", ", ".join(filter(None, (name, mode, design["board"], f"id {part['design_id']}")))
    if several:
        yield from _channel_rows(part)
    yield "cause", _CAUSES[part["cause"]] + ("; joined later" if part["joined"] else "")
    if part["started"]:
        pause = "" if part["pause_s"] is None else f", {part['pause_s']:g} s after the last segment by the host's clock"
        yield "started", part["started"] + pause
    else:
        yield "started", f"unknown: {why_undated(design['link'], part['segment'])}"
    for step in part["clock_steps"][:_MAX_GAPS_LISTED]:
        yield "clock", describe_step(step["seconds"], step["tick"] / rate_hz)
    span = f"{part['first_tick'] / rate_hz:.10g} s to {part['end_tick'] / rate_hz:.10g} s"
    yield "ticks", f"{part['ticks']:,} at {with_prefix(rate_hz, 'Hz', 7)}, from {span}"
    if measured_hz := part["measured_rate_hz"]:
        deviation = f"{measured_hz / rate_hz - 1:+.4%} ± {part['measured_rate_error_hz'] / rate_hz:.4%}"
        yield "measured", f"{with_prefix(measured_hz, 'Hz', 7)} by the host's clock ({deviation})"
    spend = part["samples"] / max(1, part["ticks"] - sum(end - first for first, end in part["gaps"]))
    allowance = f" and an allowance of {design['allowance']:,}" if len(design["strides"]) > 1 else ""
    if not coding or design["budget"] < 1:
        yield (
            "samples",
            f"{part['samples']:,}: {spend:.3g} a tick, against a budget of {design['budget']:.3g}{allowance}",
        )
    if design["expected_spend"] and len(design["strides"]) > 1:
        yield "", f"the design's recording took {design['expected_spend']:.3g} a tick"
    rates = [each for each in part["time_at_rates"] if each["stride"] in design["strides"]]
    if rates:
        yield "time at", ", ".join(f"{with_prefix(each['rate_hz'], 'Hz')} {each['share']:.1%}" for each in rates)
    if coding:
        yield from _coding_rows(part, coding)
    if part["limited_frames"]:
        yield "limit", f"the budget forced a lower rate in {part['limited_frames']:,} of {part['frames']:,} frames"
    if part["clipped"]:
        yield (
            "clipped",
            describe_clipping(
                part["clipped"], "", [each["label"] for each in part["channels"] if several and each["clipped"]]
            ),
        )
    if part["missed"]:
        yield "missed", counted(part["missed"], "deadline")
    if part["load"]:
        yield "CPU load", f"{part['load']:.0%} at worst"
    yield "lost", f"{counted(part['lost_frames'], 'frame')}, {counted(len(part['gaps']), 'gap')}"
    for cause in part["loss_causes"].values():
        yield "", cause
    for first, end in part["gaps"][:_MAX_GAPS_LISTED]:
        yield "gap", f"ticks {first} to {end}: {with_prefix((end - first) / rate_hz, 's')} at {first / rate_hz:.10g} s"
    if (unlisted := len(part["gaps"]) - _MAX_GAPS_LISTED) > 0:
        yield "", f"and {unlisted:,} more, which --json lists"


def _channel_rows(part: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for each in part["channels"]:
        (low, high), unit = each["range"], f" {each['unit']}".rstrip()
        found = f", and the board found {each['measured_sigma']:.3g}{unit}" if each["measured_sigma"] else ""
        scale = f"{low:.10g} to {high:.10g}{unit}, noise σ = {each['sigma']:.3g}{unit}"
        yield f"channel {each['channel']}", f"{each['label']}: {scale}{found}"
    if skew_s := part["skew_s"]:
        percent = 100 * abs(skew_s) * (len(part["channels"]) - 1) * part["rate_hz"]
        last = f"the last is {percent:.3g}% of a tick {'after' if skew_s > 0 else 'before'} the first"
        yield "skew", f"{with_prefix(skew_s, 's')} from each channel to the next; {last}"
    else:
        yield "skew", "none stated"


def _coding_rows(part: dict[str, Any], coding: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if coding["bitrate"]:
        promise = (
            f"against {with_prefix(coding['bitrate'], 'bit/s')} and an allowance of {coding['allowance_bytes']:,} bytes"
        )
    else:
        channels = part["channels"]
        bounds = [f"{each['max_error']:.4g} {each['unit']}".strip() for each in channels]
        if len(channels) > 1:
            bounds = [f"{bound} in {each['label']}" for bound, each in zip(bounds, channels, strict=True)]
        promise = f"for an error of at most {', '.join(bounds)}"
    yield "bit rate", f"{with_prefix(part['bitrate'], 'bit/s')} in data frames, {promise}"
    if coding["taps"]:
        counts = Counter(band["channel"] for band in coding["bands"]).values()
        yield "bands", f"{' + '.join(map(str, counts))}, of {coding['wavelet']}"
    if coding["rotation"]:
        yield "mixing", "the channels are rotated before they are coded, and rotated back here"
    if part["held_ticks"]:
        yield "held", describe_holding(part["held_ticks"])
