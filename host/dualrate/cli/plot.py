"""`dualrate plot`."""

from pathlib import Path
from typing import Annotated

import typer

from dualrate.cli.options import (
    Began,
    CapturePaths,
    ChannelName,
    DesignFile,
    End,
    SegmentNumber,
    Soft,
    Start,
    reconstruct_command,
    with_design,
)
from dualrate.support.terminal import Force, progress, say

EXAMPLE = "dualrate plot run.dr -o run.png"


def command(
    captures: CapturePaths,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save a .png, .svg, .pdf or .jpg, and open no window.")
    ] = None,
    estimator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="adaptive, paper or fill. By default adaptive, or none if the span is very long."
        ),
    ] = None,
    soft: Soft = False,
    segment: SegmentNumber = None,
    start: Start = None,
    end: End = None,
    began: Began = None,
    channel: ChannelName = None,
    design: DesignFile = None,
    force: Force = False,
) -> None:
    """Draw the signal, the samples, the rate and the gaps.

    Each channel has a panel. Every peak shows, however long the capture. Zooming in the window brings out
    the detail.
    """
    from dualrate.plotting.still import check_window, plot
    from dualrate.stream.paths import find_paths

    paths = find_paths(captures)
    if output is None and paths[0].exists():
        check_window(paths[0])
    with progress("Drawing") as advance:
        plot(
            paths, output, estimator=estimator, soft=soft, segment=segment, start_s=start, end_s=end, began=began,
            channel=channel, design=design, force=force, progress=advance,
        )  # fmt: skip
    if output is None:
        from matplotlib import pyplot

        pyplot.show()
    else:
        say(f"Wrote {output}.")
    say(f"Next, for the values: {reconstruct_command(captures, '.csv')}{with_design(design)}")
