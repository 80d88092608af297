"""What a capture holds and what it lacks."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

from dualrate.outputs.channels import ranges
from dualrate.outputs.dating import Began, set_start, time_at
from dualrate.outputs.excerpt import Excerpt, find_excerpts
from dualrate.stream.capture_file import CaptureFile, Progress, open_capture
from dualrate.stream.faults import loss_causes
from dualrate.stream.lending import DesignSource
from dualrate.stream.paths import Paths
from dualrate.stream.segment import Segment
from dualrate.support.times import Instant

Summary = dict[str, Any]

_TOTALS = ("samples", "ticks", "seconds", "frames", "lost_frames", "limited_frames", "dropped", "missed", "clipped")


def info(
    path: Paths,
    *,
    segment: int | None = None,
    start_s: Instant | None = None,
    end_s: Instant | None = None,
    began: Began = None,
    design: DesignSource = None,
    progress: Progress | None = None,
) -> Summary:
    """What `dualrate info --json` prints; docs/outputs.md lists the keys."""
    set_start(file := open_capture(path, progress, design), segment, began)
    return summarise(file, segment, start_s, end_s)


def summarise(
    file: CaptureFile, segment: int | None = None, start_s: Instant | None = None, end_s: Instant | None = None
) -> Summary:
    if start_s is None and end_s is None:
        segments = file.segments if segment is None else [file.segment(segment)]
        chosen = [(Excerpt(file, each, each.first_tick, each.end_tick), each.overcounts) for each in segments]
    else:
        chosen = [(excerpt, True) for excerpt in find_excerpts(file, segment, start_s, end_s)]
    # A running capture's finished files may have been moved, and a pipe cannot be read again.
    can_recount = all(path.is_file() for path in file.stream.paths)
    parts = [
        _describe(file, each.segment) | (recount(each) if is_part and can_recount else {}) for each, is_part in chosen
    ]
    return {
        **{key: sum(part[key] for part in parts) for key in _TOTALS},
        "values": sum(part["samples"] * len(part["channels"]) for part in parts),
        "segments": len(parts),
        "bytes": file.wire_bytes,
        "damaged_bytes": file.damaged_bytes,
        "gaps": [gap for part in parts for gap in part["gaps"]],
        "segment_list": parts,
    }


def _describe(file: CaptureFile, segment: Segment) -> Summary:
    measured, times = segment.measured_rate, segment.time_of_day
    return {
        "segment": segment.number,
        "cause": segment.cause,
        "joined": segment.joined,
        "older": segment.older,
        "ended": segment.ended,
        "started": _date(time_at(segment, segment.first_tick)),
        "clock_steps": [step._asdict() for step in times.steps] if times else [],
        "pause_s": _pause_s(file.segments[segment.number - 2], segment) if segment.number > 1 else None,
        "first_tick": segment.first_tick,
        "end_tick": segment.end_tick,
        **{key: getattr(segment, key) for key in _TOTALS},
        "held_ticks": segment.held_ticks,
        "bitrate": segment.bitrate,
        "gaps": [list(gap) for gap in segment.gaps()],
        "loss_causes": loss_causes(segment),
        "time_at_rates": _time_at_rates(segment.description.rate_hz, segment.ticks_by_stride),
        "rate_hz": segment.description.rate_hz,
        "measured_rate_hz": measured.rate_hz if measured else None,
        "measured_rate_error_hz": measured.error_hz if measured else None,
        "load": segment.load_permille / 1000 or None,
        "design_id": f"{segment.header.design_id:08x}",
        "channels": _channels(segment),
        "skew_s": segment.description.skew_s,
        "description": asdict(segment.description),
    }


def _channels(segment: Segment) -> list[Summary]:
    description = segment.description
    found = segment.sigma_codes_at(segment.wire_tick)
    bounds_codes = description.coding.bounds_codes if description.coding else ()
    return [
        {
            "channel": index + 1,
            "label": description.labels[index],
            "name": each.name,
            "unit": each.unit,
            "range": list(ranges(description)[index]),
            "sigma": each.sigma_codes * each.code_step,
            "measured_sigma": None if found[index] == each.sigma_codes else found[index] * each.code_step,
            "max_error": bounds_codes[index] * each.code_step if bounds_codes else None,
            "clipped": bool(segment.clipped_channels >> index & 1 if description.other_channels else segment.clipped),
        }
        for index, each in enumerate(description.channels)
    ]


def recount(excerpt: Excerpt) -> Summary:
    """Count an excerpt's figures from its frames. The board's counters cannot be split, so they are left out."""
    segment = excerpt.segment
    delay = segment.description.bands.delay_ticks
    first, end = excerpt.first_tick + delay, excerpt.end_tick + delay
    samples = frames = limited_frames = data_bytes = wire_ticks = held_ticks = 0
    ticks_by_stride: dict[int, int] = {}
    for frame in excerpt.file.frames(segment, first, end):
        frames += 1
        limited_frames += frame.limited
        data_bytes += frame.wire_bytes(segment.description.version)
        wire_ticks += frame.end_tick - frame.first_tick
        held_ticks += frame.held * (min(frame.end_tick, end) - max(frame.first_tick, first))
        tick = frame.first_tick
        for stride, count in zip(frame.strides, frame.counts, strict=True):
            before_first, before_end = (min(count, max(0, -((tick - edge) // stride))) for edge in (first, end))
            if inside := before_end - before_first:
                samples += inside
                ticks_by_stride[stride] = ticks_by_stride.get(stride, 0) + inside * stride
            tick += stride * count
    return {
        "first_tick": excerpt.first_tick,
        "end_tick": excerpt.end_tick,
        "ticks": excerpt.ticks,
        "seconds": excerpt.ticks / segment.description.rate_hz,
        "samples": samples,
        "frames": frames,
        "limited_frames": limited_frames,
        "held_ticks": held_ticks,
        "bitrate": 8 * data_bytes * segment.description.rate_hz / max(1, wire_ticks),
        "gaps": [list(gap) for gap in excerpt.gaps()],
        "loss_causes": loss_causes(segment, (excerpt.first_tick, excerpt.end_tick)),
        "time_at_rates": _time_at_rates(segment.description.rate_hz, ticks_by_stride),
    }


def _time_at_rates(rate_hz: float, ticks_by_stride: dict[int, int]) -> list[dict[str, float]]:
    total = sum(ticks_by_stride.values())
    return [
        {"rate_hz": rate_hz / stride, "stride": stride, "share": ticks / total}
        for stride, ticks in sorted(ticks_by_stride.items())
    ]


def _pause_s(earlier: Segment, later: Segment) -> float | None:
    if earlier.end_unix_s is None or later.start_unix_s is None:
        return None
    pause_s = later.start_unix_s - earlier.end_unix_s
    # Captures may have been joined in any order.
    return None if later.appended and pause_s < 0 else round(max(0.0, pause_s), 3)


def _date(date: datetime | None) -> str | None:
    return date.isoformat(timespec="milliseconds") if date else None
