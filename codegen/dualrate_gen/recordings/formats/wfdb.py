"""PhysioNet's WFDB records, through the library of that name.

The library takes a path as a URL or a pattern if it looks like one, and wants its suffixes in lower case.
So it is only ever shown a scratch folder, with links to the record's files.
"""

import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import wfdb
from wfdb.io._signal import BYTES_PER_SAMPLE

from dualrate.support.encodings import decode_text
from dualrate.support.text import printable
from dualrate_gen.recordings.formats.choosing import choose_channels
from dualrate_gen.recordings.formats.companions import beside, wfdb_header
from dualrate_gen.recordings.formats.signals import Piece, Signal, read_chosen
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request

# The name of a segment, or of a signal file, that holds nothing.
_NOTHING = "~"
# The format that holds differences, and so must be read from its start.
_DIFFERENCES = "8"
_UNIT = re.compile(r"^(\S+\s+\S+\s+[^\s/]+)/(\S+)")


@dataclass(frozen=True)
class _Segment:
    name: str
    """The record's path for the library."""
    header: Any
    units: list[str]
    has_gain: list[bool]
    first_frame: int = 0


def read(request: Request) -> Recording:
    with TemporaryDirectory() as scratch:
        record = _staged(request, wfdb_header(request.path) or request.path, Path(scratch))
        # A signal is known by its name, unit and samples a frame, and by its place among those that are alike.
        found: dict[tuple[str, str, int, int], list[tuple[_Segment, int]]] = {}
        for segment in _segments(request, record, Path(scratch)):
            header = segment.header
            keys = list(zip(header.sig_name or (), segment.units, header.samps_per_frame or (), strict=True))
            for index, (name, unit, size) in enumerate(keys):
                if header.file_name[index] != _NOTHING:
                    key = name or "", unit, size or 1, keys[:index].count(keys[index])
                    found.setdefault(key, []).append((segment, index))
        channels, signals = list(found.items()), []
        for position in choose_channels(request, [key[0] for key in found]):
            (name, unit, size, _), places = channels[position]
            if not all(segment.has_gain[index] for segment, index in places):
                request.warn(f"{request.title(position)} is not calibrated, so WFDB's 200 codes a unit were assumed")
            pieces = [_piece(request, segment, index) for segment, index in places]
            signals.append(Signal(name, pieces, record.header.fs * size, unit))
        return read_chosen(request, "WFDB", signals)


def _staged(request: Request, path: Path, scratch: Path) -> _Segment:
    lines = [line.strip() for line in decode_text(path.read_bytes(), str(path)).splitlines()]
    first, *others = [line for line in lines if line and not line.startswith("#")]
    if len(first.split()) < 3 and request.rate_hz is None:
        request.warn("its header states no rate, so WFDB's default of 250 Hz was taken; --rate gives another")
    # The library garbles a line whose unit has a sign such as µ, ° or a full stop, so it is not shown the units.
    units = [match[2] if (match := _UNIT.match(line)) else "mV" for line in others]
    others = [_UNIT.sub(r"\1", line) for line in others]
    name = scratch / str(len(list(scratch.glob("*.hea"))))
    name.with_suffix(".hea").write_text("\n".join([first, *others, ""]), encoding="utf-8")
    has_gain = [bool(re.match(r"\S+\s+\S+\s+[-+0.]*[1-9]", line)) for line in others]
    return _Segment(str(name), wfdb.rdheader(str(name)), units, has_gain)


def _segments(request: Request, record: _Segment, scratch: Path) -> Iterator[_Segment]:
    if not isinstance(record.header, wfdb.MultiRecord):
        yield record
        return
    first_frame = 0
    for name, frames in zip(record.header.seg_name, record.header.seg_len, strict=True):
        if name != _NOTHING and frames:
            yield replace(_staged(request, _companion(request, f"{name}.hea"), scratch), first_frame=first_frame)
        first_frame += frames


def _companion(request: Request, name: str) -> Path:
    if path := beside(request.path, name):
        return path
    raise request.error(f"its WFDB header names {printable(name)}, which is missing; put that file beside it")


def _piece(request: Request, segment: _Segment, index: int) -> Piece:
    header, file_name = segment.header, segment.header.file_name[index]
    path, link = _companion(request, file_name), Path(segment.name).with_name(file_name)
    if not link.exists():
        try:
            link.symlink_to(path.absolute())
        except OSError:
            shutil.copyfile(path, link)  # Windows lets few users make links.
    sizes = [size or 1 for size in header.samps_per_frame]
    frame_samples = sum(size for size, name in zip(sizes, header.file_name, strict=True) if name == file_name)
    frames = header.sig_len
    if sample_bytes := BYTES_PER_SAMPLE[header.fmt[index]]:
        held = max(0, int((path.stat().st_size - (header.byte_offset[index] or 0)) / (sample_bytes * frame_samples)))
        if frames and held != frames and not frames < held <= frames + 2:  # A packed format is padded at its end.
            request.warn(
                f"its header promises {frames:,} frames, but {path.name} holds {held:,}; "
                f"{min(held, frames):,} were read"
            )
        frames = min(held, frames or held)
    size = sizes[index]
    return Piece(segment.first_frame * size, frames * size, partial(_values, segment, index, size, frames))


def _values(segment: _Segment, index: int, size: int, frames: int, span: slice) -> Any:
    first, end = span.start // size, -(-span.stop // size)
    if segment.header.sig_len is None or segment.header.fmt[index] == _DIFFERENCES:
        first, end = 0, segment.header.sig_len and frames
    record = wfdb.rdrecord(segment.name, first, end, channels=[index], smooth_frames=False)
    return record.e_p_signal[0][span.start - first * size : span.stop - first * size]
