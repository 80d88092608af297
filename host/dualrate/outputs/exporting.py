"""The kept samples, or ĝ, as a file for another tool."""

import shutil
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from dualrate.estimators import DEFAULT, check_estimator
from dualrate.outputs.channels import ChannelChoice
from dualrate.outputs.dating import Began, check_dated, set_start, warn_of_steps
from dualrate.outputs.estimating import estimate_blocks
from dualrate.outputs.excerpt import Excerpt, check_same_channels, choose_all, choose_one, first_pass, second_pass
from dualrate.outputs.writers import edf, miniseed, npy, sigrok, tables, wav
from dualrate.stream.capture_file import Progress, open_capture
from dualrate.stream.lending import DesignSource
from dualrate.stream.paths import Paths, find_paths
from dualrate.stream.segment import Span
from dualrate.support.arrays import Floats
from dualrate.support.errors import DualrateError, warn
from dualrate.support.extras import require
from dualrate.support.files import STANDARD_OUTPUT, StrPath, check_writable, output_name, text_output, whole_file
from dualrate.support.text import with_prefix
from dualrate.support.times import Instant


@dataclass(frozen=True)
class Reconstruction:
    """What `reconstruct` wrote. With several channels, `unit` and `scale` are tuples with an item for each."""

    segment: int
    first_tick: int
    end_tick: int
    rate_hz: float
    unit: str | tuple[str, ...]
    scale: float | tuple[float, ...]
    """A value in the file, times this, is in the recording's units. It is 1 except in WAV."""
    gaps: list[Span]
    labels: tuple[str, ...]
    """The channels, in the file's order."""
    started: datetime | None = None
    """The time of `first_tick` in UTC, if it is known."""


@dataclass(frozen=True)
class _Format:
    open: Callable[[Path, bool], AbstractContextManager[Any]]
    write: Callable[[Any, Excerpt, Iterable[Floats]], None]
    min_bytes_per_value: int
    gap_marking: str
    library: str = ""
    """What its writer imports from the extra `formats`."""


_FORMATS: dict[str, _Format] = {
    ".npy": _Format(whole_file, npy.write, 8, "they hold NaN"),
    ".csv": _Format(text_output, tables.write_estimate, 8, "their cells are empty"),
    ".wav": _Format(whole_file, wav.write, 4, "they hold 0, and have cue marks and labels"),
    ".sr": _Format(whole_file, sigrok.write, 0, "the logic channel `gap` is high in them"),
    ".edf": _Format(whole_file, edf.write, 2, f"each has the annotation {edf.GAP_ANNOTATION}", "edfio"),
    ".mseed": _Format(whole_file, partial(miniseed.write, version=2), 0, "they have no records", "pymseed"),
    ".mseed3": _Format(whole_file, partial(miniseed.write, version=3), 0, "they have no records", "pymseed"),
}


def export(
    path: Paths,
    output: StrPath,
    *,
    segment: int | None = None,
    start_s: Instant | None = None,
    end_s: Instant | None = None,
    began: Began = None,
    utc: bool = False,
    channel: ChannelChoice = None,
    design: DesignSource = None,
    force: bool = False,
    progress: Progress | None = None,
) -> int:
    """Write the kept samples as CSV, and return how many each channel has. The output `-` is standard output.

    `channel` picks one channel, by its name or its number from 1.
    `utc` adds a column of times of day to CSV. The other keywords are those of `read_capture`.
    """
    paths, output = find_paths(path), Path(output)
    if output.suffix.lower() in {*_FORMATS, ".dr"} - {".csv"}:
        raise DualrateError(
            f"export writes CSV, not {output.suffix}; for one value per tick, use `dualrate reconstruct`"
        )
    _check_output(output, paths, force)
    set_start(capture := open_capture(paths, first_pass(progress), design), segment, began)
    excerpts = choose_all(capture, segment, start_s, end_s, channel)
    check_same_channels(excerpts)
    if utc:
        _check_times(excerpts)
    with text_output(output, force) as file:
        rows = tables.write_samples(file, excerpts, utc, progress)
    if len(excerpts) > 1:
        segments = f"{output_name(output)} holds {len(excerpts)} segments"
        warn(f"{segments}, and ticks start again at each; choose one with --segment")
    for excerpt in excerpts:
        excerpt.warn_of_gaps("a line that starts with # marks each")
    return rows


def reconstruct(
    path: Paths,
    output: StrPath,
    *,
    estimator: str = DEFAULT,
    soft: bool = False,
    segment: int | None = None,
    start_s: Instant | None = None,
    end_s: Instant | None = None,
    began: Began = None,
    utc: bool = False,
    channel: ChannelChoice = None,
    design: DesignSource = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Reconstruction:
    """Write ĝ, one value per tick and channel. The output's suffix chooses the format.

    The suffixes are .npy, .csv, .wav, .sr, .edf, .mseed and .mseed3.
    The output `-` is CSV on standard output. `channel` picks one channel, by its name or its number from 1.
    `utc` adds a column of times of day to CSV. The other keywords are those of `read_capture`.
    """
    paths, output = find_paths(path), Path(output)
    suffix = ".csv" if output == STANDARD_OUTPUT else output.suffix.lower()
    if suffix not in _FORMATS:
        raise DualrateError(f"cannot tell the format of {output}; end its name in one of {', '.join(_FORMATS)}")
    if utc and suffix != ".csv":
        raise DualrateError(f"--utc adds a column to CSV, not to {suffix}; leave it out. All but NPY state their start")
    if library := _FORMATS[suffix].library:
        require(library, f"writing {'EDF+' if suffix == '.edf' else 'miniSEED'}")
    check_estimator(estimator, soft)
    _check_output(output, paths, force)
    set_start(capture := open_capture(paths, first_pass(progress), design), segment, began)
    excerpt = choose_one(capture, segment, start_s, end_s, channel)
    excerpt.check_fillable()
    if utc:
        _check_times([excerpt])
    elif began is not None and excerpt.started is None:
        warn(f"--began dates segment 1, so segment {excerpt.segment.number} has no start; add --segment for that one")
    chosen, description, gaps = _FORMATS[suffix], excerpt.description, excerpt.gaps()
    _check_room(output, excerpt.ticks * len(description.channels) * chosen.min_bytes_per_value)
    labels = output.with_suffix(".labels.txt") if gaps and suffix == ".wav" else None
    if labels:
        _check_output(labels, paths, force)
    _, advance = next(second_pass([excerpt], progress))
    with chosen.open(output, force) as target:
        write = partial(tables.write_estimate, utc=True) if utc else chosen.write
        write(target, excerpt, estimate_blocks(excerpt, estimator, soft, advance))
        if labels:
            with whole_file(labels, force) as labels_scratch:
                wav.write_labels(labels_scratch, excerpt)
    excerpt.warn_of_gaps(chosen.gap_marking + (f" in {labels}" if labels else ""))
    units = tuple(each.unit for each in description.channels)
    scales = wav.full_scales(description) if suffix == ".wav" else (1.0,) * len(units)
    unit, scale = (units, scales) if description.other_channels else (units[0], scales[0])
    span = excerpt.segment.number, excerpt.first_tick, excerpt.end_tick
    return Reconstruction(*span, description.rate_hz, unit, scale, gaps, description.labels, excerpt.started)


def _check_times(excerpts: list[Excerpt]) -> None:
    check_dated(excerpts[0].file, [each.segment for each in excerpts], "--utc", "its cells are empty there")
    for each in excerpts:
        warn_of_steps(each.file, each.segment, range(each.first_tick, each.end_tick))


def _check_output(output: Path, captures: list[Path], force: bool) -> None:
    if output != STANDARD_OUTPUT:
        check_writable(output, force, *captures)


def _check_room(output: Path, size_bytes: int) -> None:
    if output == STANDARD_OUTPUT:
        return
    usage = shutil.disk_usage(output.parent)
    if usage.total and size_bytes > usage.free:
        raise DualrateError(
            f"{output} needs {with_prefix(size_bytes, 'B')}, and its disk has {with_prefix(usage.free, 'B')} free; "
            "make room, or take a part with --start and --end"
        )
