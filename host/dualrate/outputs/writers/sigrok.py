"""A sigrok session, for PulseView: an analog channel for each ĝ, and a logic channel that is high in the gaps."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np

from dualrate.format.description import Description
from dualrate.outputs.channels import captions
from dualrate.outputs.estimating import shape_of
from dualrate.outputs.excerpt import Excerpt
from dualrate.outputs.writers.whole_rate import whole_rate_hz
from dualrate.support.arrays import Floats, columns
from dualrate.support.times import format_date

_CHUNK_TICKS = 1 << 18
# libsigrok numbers all channels from 1, the logic ones first. The metadata and the chunks' names both use that number.
_FIRST_ANALOG = 2


def write(path: Path, excerpt: Excerpt, blocks: Iterable[Floats]) -> None:
    with ZipFile(path, "w") as archive:

        def add(name: str, content: bytes) -> None:
            # A ZipInfo has a fixed date, so the same capture gives the same file.
            archive.writestr(ZipInfo(name), content, ZIP_DEFLATED, compresslevel=1)

        add("version", b"2")
        add("metadata", _metadata(excerpt.description, excerpt.started).encode("utf-8"))
        for number, chunk in enumerate(_chunks(excerpt.description, blocks), 1):
            add(f"logic-1-{number}", np.isnan(columns(chunk)).any(axis=0).tobytes())
            for channel, values in enumerate(columns(chunk), _FIRST_ANALOG):
                add(f"analog-1-{channel}-{number}", np.nan_to_num(values).astype("<f4").tobytes())


def _metadata(description: Description, started: datetime | None) -> str:
    # In GLib's key files a backslash starts an escape.
    names = [caption.replace("\\", "\\\\") for caption in captions(description)]
    analog = "".join(f"analog{channel}={name}\n" for channel, name in enumerate(names, _FIRST_ANALOG))
    # The format has no field for a time, but libsigrok passes over whatever is in [global].
    start = f"start time={format_date(started)}\n" if started else ""
    return (
        f"[global]\nsigrok version=0.5.2\n{start}\n[device 1]\ncapturefile=logic-1\ntotal probes=1\n"
        f"samplerate={whole_rate_hz(description.rate_hz, '.sr')} Hz\n"
        f"total analog={len(names)}\nprobe1=gap\n{analog}unitsize=1\n"
    )


def _chunks(description: Description, blocks: Iterable[Floats]) -> Iterator[Floats]:
    chunk, filled = np.empty(shape_of(description, _CHUNK_TICKS)), 0
    for block in blocks:
        while len(block):
            taken, block = block[: _CHUNK_TICKS - filled], block[_CHUNK_TICKS - filled :]
            chunk[filled : filled + len(taken)] = taken
            filled = (filled + len(taken)) % _CHUNK_TICKS
            if not filled:
                yield chunk
    if filled:
        yield chunk[:filled]
