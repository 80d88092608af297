"""EDF, BDF and their "+" forms, through edfio."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import edfio
import numpy as np
from edfio.edf_annotations import _get_data_record_onset

from dualrate.outputs.writers.edf import GAP_ANNOTATION
from dualrate.support.arrays import Floats
from dualrate.support.text import counted
from dualrate_gen.recordings.formats.choosing import choose_channels
from dualrate_gen.recordings.formats.signals import Piece, Signal, read_chosen
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request

_File = edfio.Edf | edfio.Bdf
_Channel = edfio.EdfSignal | edfio.BdfSignal
# BioSemi's trigger inputs, and the like.
_DIGITAL_LABELS = ("status", "trigger")


def read(request: Request) -> Recording:
    with request.path.open("rb") as stream:
        is_bdf = stream.read(1) == b"\xff"
    # The standard asks for ASCII, but µ and ° are common.
    with warnings.catch_warnings(record=True, action="always") as complaints:
        file: _File = (edfio.read_bdf if is_bdf else edfio.read_edf)(request.path.absolute(), header_encoding="latin-1")
    if not file.signals:
        raise request.error("it holds annotations but no signal; give the recording that they belong to")
    if complaints and file.num_data_records:
        records = counted(file.num_data_records, "whole data record")
        request.warn(f"it is cut, or was not closed: its length is not what its header says; its {records} were read")
    names = [_text(channel.label) for channel in file.signals]
    digital = {at for at, name in enumerate(names) if name.casefold() in _DIGITAL_LABELS}
    positions = choose_channels(request, names, digital)
    runs, gaps = _runs(request, file), _marked_gaps(request, file)
    signals = [_signal(request, file.signals[position], position, runs, gaps) for position in positions]
    kind = ("BDF" if is_bdf else "EDF") + "+" * (file.reserved[3:4] == "+")
    return read_chosen(request, kind, signals)


def _text(field: str) -> str:
    with suppress(UnicodeDecodeError):
        field = field.encode("latin-1").decode("utf-8")
    return field.strip(" \0")


def _runs(request: Request, file: _File) -> list[tuple[float, range]]:
    """For each run of data records that follow each other, its time from the first and its records."""
    if file.reserved[3:5] != "+D" or not file.num_data_records:
        return [(0.0, range(file.num_data_records))]
    # edfio tells whether there are gaps, but has no public way to tell where.
    records = file._timekeeping_signal.digital.view(np.uint8).reshape(file.num_data_records, -1)
    onsets = np.array([float(_get_data_record_onset(record)) for record in records])
    jumps = (np.diff(onsets) - file.data_record_duration) * max(each.sampling_frequency for each in file.signals)
    if (jumps < -0.5).any():
        request.warn("some of its data records overlap in time; the earlier of each pair was kept")
    edges = [0, *(np.flatnonzero(np.abs(jumps) > 0.5) + 1).tolist(), len(onsets)]
    return [(onsets[first] - onsets.min(), range(first, end)) for first, end in pairwise(edges)]


def _marked_gaps(request: Request, file: _File) -> list[tuple[float, float]]:
    """The start and the end, in seconds, of each span that an annotation marks as holding no samples."""
    try:
        annotations = file.annotations
    except (ValueError, IndexError):
        request.warn("its annotations are damaged, so any gaps that they mark were read as samples")
        return []
    if annotations:
        request.conclude("notes", counted(len(annotations), "annotation"))
    return [(each.onset, each.onset + (each.duration or 0)) for each in annotations if each.text == GAP_ANNOTATION]


def _signal(
    request: Request,
    channel: _Channel,
    position: int,
    runs: Sequence[tuple[float, range]],
    gaps: Sequence[tuple[float, float]],
) -> Signal:
    rate_hz, size, unit = channel.sampling_frequency, channel.samples_per_data_record, _text(channel.physical_dimension)
    try:
        has_scale = channel.digital_min != channel.digital_max and channel.physical_min != channel.physical_max
    except ValueError:
        has_scale = False
    if not has_scale:
        unit = ""
        request.warn(f"{request.title(position)} has no valid scale in the header, so its values are the codes")
    marked = [(round(first_s * rate_hz), round(end_s * rate_hz)) for first_s, end_s in gaps]
    pieces = [Piece(first, end - first, lambda _: np.nan) for first, end in marked if 0 <= first < end]
    for start_s, records in runs:
        read_run = partial(_values, channel, records.start * size)
        pieces.append(Piece(round(start_s * rate_hz), len(records) * size, read_run))
    return Signal(request.names[position], pieces, rate_hz, unit)


def _values(channel: Any, offset: int, span: slice) -> Floats:
    rate_hz = channel.sampling_frequency
    return np.asarray(channel.get_data_slice((offset + span.start) / rate_hz, (offset + span.stop) / rate_hz))
