"""miniSEED 2 and 3, and the data in a full SEED volume, through libmseed."""

import json
import os
from typing import Any

import pymseed

from dualrate.outputs.writers.miniseed import EXTRA_HEADER
from dualrate.support.text import counted
from dualrate_gen.recordings.formats.choosing import choose_channels
from dualrate_gen.recordings.formats.signals import Piece, Signal, read_chosen
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request, agree, excerpt

# libmseed's own tolerance for one rate.
_SAME_RATE = 1e-4
_MIN_RECORD_BYTES = 128


def read(request: Request) -> Recording:
    with pymseed.MS3TraceList() as traces:
        _load(request, traces)
        channels = [segments for trace in traces for segments in _by_rate(trace)]
        labels = [_labels(segments[0]) for segments in channels]
        positions = choose_channels(request, [name for name, _ in labels])
        first_ns = min(channels[position][0].starttime for position in positions)
        request.conclude("start", pymseed.nstime2timestr(first_ns))
        request.conclude("values", "as written; a station's response is not applied")
        return read_chosen(
            request, "miniSEED", [_signal(request, channels[at], *labels[at], first_ns) for at in positions]
        )


def _load(request: Request, traces: Any) -> None:
    try:
        if os.name == "nt" and not str(request.path.absolute()).isascii():
            # The C library cannot open such a name. From memory, it stops at the first damaged record.
            traces.add_buffer(request.path.read_bytes(), unpack_data=True, record_list=True)
        else:
            # An absolute path is never taken for a URL.
            traces.add_file(request.path.absolute(), unpack_data=True, record_list=True, skip_not_data=True)
        messages = pymseed.get_error_messages()
    except pymseed.MiniSEEDError as error:
        if not len(traces):
            raise
        messages = error.error_messages
    if any("integrity" in message for message in messages):
        request.warn("some of its records fail their own check, so their values may be wrong")
    held = sum(each.record.reclen for trace in traces for segment in trace for each in segment.recordlist or ())
    with request.path.open("rb") as stream:
        # A full volume starts with records that describe the stations.
        is_volume = stream.read(7)[6:] == b"V"
    size = request.path.stat().st_size
    if held and (rest := size % _MIN_RECORD_BYTES if is_volume else size - held) > 0:
        request.warn(f"it is cut or damaged: no record of samples was found in {rest:,} of its {size:,} bytes")


def _by_rate(trace: Any) -> list[list[Any]]:
    """A source's segments, in a list for each rate. Those of text, or with no rate, hold a log."""
    lists: list[list[Any]] = []
    for segment in sorted(trace, key=lambda segment: segment.starttime):
        if segment.samprate > 0 and segment.numsamples and segment.sampletype != "t":
            if alike := [each for each in lists if agree(each[0].samprate, segment.samprate, _SAME_RATE)]:
                alike[0].append(segment)
            else:
                lists.append([segment])
    return lists


def _labels(segment: Any) -> tuple[str, str]:
    """The name and the unit. Only a file of ours has a unit."""
    record = segment.recordlist[0].record
    if own := json.loads(record.extra or "{}").get(EXTRA_HEADER):
        return str(own["name"]), str(own["unit"])
    try:
        # With spaces between the codes, --channel can name any one of them.
        return " ".join(filter(None, pymseed.sourceid2nslc(record.sourceid))), ""
    except ValueError:
        return record.sourceid, ""


def _signal(request: Request, segments: list[Any], name: str, unit: str, first_ns: int) -> Signal:
    rate_hz, start_ns = segments[0].samprate, segments[0].starttime
    pieces, end, repeated = [], 0, 0
    for segment in segments:
        first = round((segment.starttime - start_ns) * rate_hz / pymseed.NSTMODULUS)
        pieces.append(Piece.of(segment.take_np_datasamples(), first))
        repeated += max(0, min(end - first, pieces[-1].length))
        end = max(end, first + pieces[-1].length)
    if repeated:
        request.warn(
            f"records of {excerpt(name)} overlap by {counted(repeated, 'sample')}; those that begin first were kept"
        )
    return Signal(name, pieces, rate_hz, unit, start_s=(start_ns - first_ns) / pymseed.NSTMODULUS)
