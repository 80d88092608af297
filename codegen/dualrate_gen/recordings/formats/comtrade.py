"""COMTRADE, as a .cfg with its .dat or as one .cff, through the library of that name."""

import math
import re
from itertools import pairwise
from typing import Any

import comtrade
import numpy as np

from dualrate.support.encodings import decode_text
from dualrate.support.text import counted
from dualrate_gen.recordings.formats.choosing import choose_channels
from dualrate_gen.recordings.formats.clocks import Clock, on_clock
from dualrate_gen.recordings.formats.companions import beside
from dualrate_gen.recordings.formats.signals import Piece, Signal, read_chosen
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request, hertz

_SECTION = re.compile(rb"(?i)--- *file type: *(\w+)[^\r\n]*---[ \t]*(?:\r\n|\n|\r)")
_DATE = re.compile(r"(?m)^ *\d+[/.-]\d+[/.-]\d+ *, *\d+:\d+:\d+(\.\d+)?")
_ANALOG_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}


def read(request: Request) -> Recording:
    header, data = _parts(request)
    # The library refuses a record over its dates, which are not needed. Their decimals set the time stamps' unit.
    header = _DATE.sub(lambda date: f"01/01/2000,00:00:00{date[1] or '.0'}", header)
    settings = comtrade.Cfg()
    settings.read(header)
    if settings.ft.upper() == "ASCII":
        rows: list[str] | bytes = _whole_lines(request, data, settings)
        held = len(rows)
    else:
        row_bytes = 8 + settings.analog_count * _ANALOG_BYTES[settings.ft.upper()]
        rows, held = data, len(data) // (row_bytes + 2 * math.ceil(settings.status_count / 16))
    stated = settings.sample_rates[-1][1]
    if held and held != stated:
        request.warn(
            f"its header promises {counted(stated, 'sample')}, but it holds {held:,}; {min(held, stated):,} were read"
        )
    # The library pads a short record with zeros.
    span, rate_hz = _segment(request, settings, min(held, stated))
    record = comtrade.Comtrade(use_numpy_arrays=True, use_double_precision=True)
    record.read(header, rows)
    names = [*record.analog_channel_ids, *record.status_channel_ids]
    signals = []
    for position in choose_channels(request, names, range(record.analog_count, len(names))):
        values, unit = _channel(request, record, position)
        signal = Signal(names[position], [Piece.of(values[span])], rate_hz, unit)
        # With a rate, the library's times come from the samples' numbers, and so show lost rows.
        title = "its time stamps" if settings.timestamp_critical else "its samples' numbers"
        signals.append(on_clock(request, signal, Clock(title, record.time[span], 1.0)))
    return read_chosen(request, "COMTRADE", signals)


def _parts(request: Request) -> tuple[str, bytes]:
    """The configuration and the data. The library's own reader of .cff loses a last line that has no line end."""
    path, content = request.path, request.path.read_bytes()
    if _SECTION.search(content[:100]):
        header = b""
        for section, following in pairwise(_SECTION.finditer(content)):
            if section[1].upper() == b"CFG":
                header = content[section.end() : following.start()]
            if following[1].upper() == b"DAT":
                return decode_text(header, str(path)), content[following.end() :]
        raise request.error('it has no line "--- file type: DAT ---", and so no samples; export it again')
    is_data = path.suffix.lower() == ".dat"
    name = path.stem + (".cfg" if is_data else ".dat")
    if (other := beside(path, name)) is None:
        raise request.error(f"it is a COMTRADE header, and its samples are in {name}; put that file beside it")
    if is_data:
        return decode_text(other.read_bytes(), str(other)), content
    return decode_text(content, str(path)), other.read_bytes()


def _whole_lines(request: Request, data: bytes, settings: Any) -> list[str]:
    """The rows in the form that the library takes: no padding, no empty value, and no last row that is cut."""
    lines = decode_text(data, str(request.path)).replace(" ", "").replace("\x1a", "").split()
    width = 2 + settings.analog_count + settings.status_count
    rows = []
    for number, line in enumerate(lines, 1):
        cells = line.split(",")
        if number == len(lines) and (len(cells) < width or not cells[width - 1]):
            break
        if len(cells) < width or any(cells[width:]):
            raise request.error(f"row {number:,} of its samples has {len(cells)} values, not {width}; export it again")
        rows.append(",".join(cells[:2] + [cell or "nan" for cell in cells[2:width]]))
    return rows


def _segment(request: Request, settings: Any, length: int) -> tuple[slice, float | None]:
    """The samples at one rate, and that rate. A recorder may slow down some time after its trigger."""
    segments: list[tuple[range, float]] = []
    for rate_hz, end in settings.sample_rates:
        first = segments[-1][0].stop if segments else 0
        if segments and rate_hz == segments[-1][1]:
            first = segments.pop()[0].start
        if first < min(end, length):
            segments.append((range(first, min(end, length)), rate_hz))
    if not segments:
        raise request.error("it holds no samples; record it again, or choose another")
    choices = ", ".join(f"{at} ({len(span):,} samples at {hertz(rate)})" for at, (span, rate) in enumerate(segments, 1))
    number = request.segment
    if number is None:
        number = 1 + max(range(len(segments)), key=lambda at: len(segments[at][0]))
        if len(segments) > 1:
            request.warn(f"its rate changes, so only segment {number} was read; --segment takes {choices}")
    elif not 1 <= number <= len(segments):
        raise request.error(f"it has no segment {number}; --segment takes {choices}")
    if len(segments) > 1:
        request.conclude("segment", f"{number} of {len(segments)}")
    span, rate_hz = segments[number - 1]
    return slice(span.start, span.stop), rate_hz or None


def _channel(request: Request, record: Any, position: int) -> tuple[Any, str]:
    if position >= record.analog_count:
        return record.status[position - record.analog_count], ""
    values, channel = record.analog[position], record.cfg.analog_channels[position]
    if record.rev_year == "1991" and record.ft.upper() == "BINARY" and channel.cmin < -1:
        # In 1991, FFFF marked a missing value. On a channel that goes negative it is the code -1.
        values = np.where(np.isnan(values), channel.b - channel.a, values)
    if side := {"P": "primary", "S": "secondary"}.get(channel.pors.upper()):
        request.conclude(side, ", ".join(filter(None, (request.conclusions.get(side), channel.name))))
    return values, channel.uu
