"""The arguments and the advice that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from dualrate.support.terminal import instant_option, quoted

CapturePath = Annotated[
    Path, typer.Argument(metavar="CAPTURE", help="A capture file, such as run.dr, or a file of the bare stream.")
]
SegmentNumber = Annotated[int | None, typer.Option(metavar="N", help="Use only this segment. The first is 1.")]
Start = Annotated[float | None, instant_option("--start", "Skip each segment's signal before this time: 90 or 1.5min.")]
End = Annotated[float | None, instant_option("--end", "Skip each segment's signal from this time on.")]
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


def reconstruct_command(capture: Path, suffix: str) -> str:
    """The command to suggest next. Its output ends in -estimate, since run.wav may be the user's own recording."""
    return f"dualrate reconstruct {quoted(capture)} -o {quoted(capture.with_name(f'{capture.stem}-estimate{suffix}'))}"
