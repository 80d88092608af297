"""WAV of 32-bit floats, with its scale, its start as Broadcast WAV has it, and a cue mark and a label for each gap."""

import math
import struct
from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape
from pathlib import Path

import numpy as np

from dualrate.format.description import Description
from dualrate.outputs.channels import ranges
from dualrate.outputs.excerpt import Excerpt
from dualrate.outputs.writers.whole_rate import whole_rate_hz
from dualrate.support.arrays import Floats
from dualrate.support.errors import DualrateError
from dualrate.support.text import printable
from dualrate.support.times import format_date

_FLOAT_FORMAT = 3
_EXTENSIBLE_FORMAT = 0xFFFE
_FLOAT_GUID = bytes.fromhex("0300000000001000800000aa00389b71")
_MAX_RIFF_BYTES = (1 << 32) - 1
_MAX_DESCRIPTION_BYTES = 256
# Description, originator, its reference, date, time, samples since midnight, version, then no UMID and no loudness.
_BEXT = struct.Struct(f"<{_MAX_DESCRIPTION_BYTES}s32s32s10s8sQH254x")


def full_scales(description: Description) -> tuple[float, ...]:
    """For each channel, the smallest power of two from 1 up that brings its range within an audio editor's ±1."""
    largest = (min(max(abs(low), abs(high), 1.0), 2.0**1023) for low, high in ranges(description))
    return tuple(float(2 ** math.ceil(math.log2(each))) for each in largest)


def describe_scales(labels: Sequence[str], scales: Sequence[float], units: Sequence[str]) -> str:
    """What 1.0 stands for, such as `8 V`, or `8 V in U, 32 A in I`."""
    amounts = [f"{scale:.17g} {unit}".strip() for scale, unit in zip(scales, units, strict=True)]
    if len(amounts) > 1:
        amounts = [f"{amount} in {label}" for amount, label in zip(amounts, labels, strict=True)]
    return printable(", ".join(amounts))


def write(path: Path, excerpt: Excerpt, blocks: Iterable[Floats]) -> None:
    description = excerpt.description
    scales, units = full_scales(description), [channel.unit for channel in description.channels]
    rate_hz = whole_rate_hz(description.rate_hz, ".wav", len(scales))
    comment = f"dualrate: 1.0 stands for {describe_scales(description.labels, scales, units)}"
    texts = {b"ICMT": comment, b"IKEY": _keywords(scales, units)}
    start = b""
    if excerpt.started:
        texts[b"ICRD"], start = format_date(excerpt.started), _broadcast_extension(excerpt.started, rate_hz, comment)
    tail = _chunk(b"LIST", b"INFO" + b"".join(_chunk(name, text.encode() + b"\0") for name, text in texts.items()))
    if description.other_channels:
        tail += _track_names(description.labels)
    data_bytes = 4 * len(scales) * excerpt.ticks
    if data_bytes + len(start) + len(tail) + 128 * (1 + len(excerpt.gaps())) > _MAX_RIFF_BYTES:
        raise DualrateError(
            f"{excerpt.ticks} ticks do not fit in a WAV file's 4 GB; take a part with --start and --end, or write .npy"
        )
    tail += _cues(excerpt)
    head = b"WAVE" + _format(len(scales), rate_hz) + start
    head += _chunk(b"fact", struct.pack("<I", excerpt.ticks)) + b"data" + struct.pack("<I", data_bytes)
    with path.open("wb") as file:
        file.write(b"RIFF" + struct.pack("<I", len(head) + data_bytes + len(tail)) + head)
        for block in blocks:
            file.write(np.nan_to_num(block / scales).astype("<f4").tobytes())
        file.write(tail)


def write_labels(path: Path, excerpt: Excerpt) -> None:
    """The gaps as Audacity's File > Import > Labels reads them."""
    rate_hz = max(1, round(excerpt.description.rate_hz))
    with path.open("w", encoding="utf-8", newline="\n") as file:
        for gap in excerpt.gaps():
            first_s, end_s = ((tick - excerpt.first_tick) / rate_hz for tick in gap)
            file.write(f"{first_s:.9f}\t{end_s:.9f}\tgap\n")


def _format(channels: int, rate_hz: int) -> bytes:
    """More than two channels need the extensible format. Its mask of 0 says that they are no loudspeakers."""
    tag, extension = _FLOAT_FORMAT, b""
    if channels > 2:
        tag, extension = _EXTENSIBLE_FORMAT, struct.pack("<HI", 32, 0) + _FLOAT_GUID
    fields = struct.pack("<2H2I3H", tag, channels, rate_hz, 4 * channels * rate_hz, 4 * channels, 32, len(extension))
    return _chunk(b"fmt ", fields + extension)


def _keywords(scales: Sequence[float], units: Sequence[str]) -> str:
    """For a program to read. RIFF puts a semicolon and a blank between keywords."""
    return "; ".join(
        f"scale_{number}={scale:.17g}; unit_{number}={printable(unit).replace(';', ',')}"
        for number, (scale, unit) in enumerate(zip(scales, units, strict=True), 1)
    )


def _broadcast_extension(started: datetime, rate_hz: int, comment: str) -> bytes:
    """The bext chunk of EBU Tech 3285, version 1. It has no field for a zone, so its description names UTC."""
    since_midnight = started - started.replace(hour=0, minute=0, second=0, microsecond=0)
    description = f"Starts at {format_date(started)} (UTC). {comment}".encode("ascii", "backslashreplace")
    if len(description) > _MAX_DESCRIPTION_BYTES:  # The comment is whole in its own chunk.
        description = description.partition(b" dualrate:")[0]
    date, time = started.date().isoformat().encode(), started.time().isoformat("seconds").encode()
    samples = round(since_midnight.total_seconds() * rate_hz)
    return _chunk(b"bext", _BEXT.pack(description, b"dualrate", b"", date, time, samples, 1))


def _track_names(labels: Sequence[str]) -> bytes:
    """WAV itself has no names for channels. Field recorders put them in an iXML chunk."""
    tracks = "".join(
        f"<TRACK><CHANNEL_INDEX>{number}</CHANNEL_INDEX><INTERLEAVE_INDEX>{number}</INTERLEAVE_INDEX>"
        f"<NAME>{escape(printable(label), quote=False)}</NAME></TRACK>"
        for number, label in enumerate(labels, 1)
    )
    track_list = f"<TRACK_LIST><TRACK_COUNT>{len(labels)}</TRACK_COUNT>{tracks}</TRACK_LIST>"
    return _chunk(b"iXML", f'<?xml version="1.0" encoding="UTF-8"?><BWFXML>{track_list}</BWFXML>'.encode())


def _cues(excerpt: Excerpt) -> bytes:
    points, labels = [], []
    for number, (first_tick, end_tick) in enumerate(excerpt.gaps(), 1):
        position = first_tick - excerpt.first_tick
        points.append(struct.pack("<2I4s3I", number, position, b"data", 0, 0, position))
        labels.append(_chunk(b"ltxt", struct.pack("<2I4s4H", number, end_tick - first_tick, b"rgn ", 0, 0, 0, 0)))
        labels.append(_chunk(b"labl", struct.pack("<I", number) + b"gap\0"))
    if not points:
        return b""
    cues = _chunk(b"cue ", struct.pack("<I", len(points)) + b"".join(points))
    return cues + _chunk(b"LIST", b"adtl" + b"".join(labels))


def _chunk(name: bytes, content: bytes) -> bytes:
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)
