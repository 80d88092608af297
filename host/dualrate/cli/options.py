"""The arguments and the advice that several commands share."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from dualrate.support.errors import DualrateError
from dualrate.support.terminal import instant_option, quoted
from dualrate.support.times import DATE_EXAMPLE

CapturePaths = Annotated[
    list[Path],
    typer.Argument(metavar="CAPTURE", help="A capture such as run.dr, a bare stream, or several files: run-*.dr."),
]
SegmentNumber = Annotated[int | None, typer.Option(metavar="N", help="Use only this segment. The first is 1.")]
Start = Annotated[
    str | None,
    instant_option("--start", f"Skip each segment's signal before this time: 90, 1.5min or {DATE_EXAMPLE}."),
]
End = Annotated[str | None, instant_option("--end", "Skip each segment's signal from this time on.")]
Began = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="For a log with no clock: when its first segment began, or that of --segment."),
]
Utc = Annotated[bool, typer.Option("--utc", help="Add a column to the CSV with the time of day in UTC.")]
ChannelName = Annotated[
    str | None, typer.Option(metavar="NAME|N", help="Use only this channel, by its name or its number from 1.")
]
DesignFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="For a stream that has no header: its design file, or its project's folder."),
]
EstimatorName = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="adaptive: the lowest error. paper: Hall and Penev's. fill: interpolation, no denoising."
    ),
]
Soft = Annotated[bool, typer.Option("--soft", help="Give the paper's estimator soft thresholds, not hard ones.")]


def with_design(design: Path | None) -> str:
    """What a suggested command must add to read the same stream."""
    return f" --design {quoted(design)}" if design else ""


def as_typed(captures: Sequence[Path]) -> str:
    """The files for a suggested command: as one pattern, if there is one that matches just these."""
    from dualrate.stream.paths import find_paths

    names = list(map(str, captures))
    pattern = Path(re.sub(r"\d+(?=\D*$)", "*", names[0]))
    with suppress(DualrateError):
        if len(names) > 1 and list(map(str, find_paths(pattern))) == names:
            return quoted(pattern)
    return " ".join(map(quoted, names))


def reconstruct_command(captures: Sequence[Path], suffix: str) -> str:
    """The command to suggest next. Its output ends in -estimate, since run.wav may be the user's own recording."""
    first = captures[0]
    stem = re.sub(r"[-_]?\d*([*?[].*)?$" if len(captures) > 1 or not first.exists() else "$", "", first.stem) or "run"
    return f"dualrate reconstruct {as_typed(captures)} -o {quoted(first.with_name(f'{stem}-estimate{suffix}'))}"
