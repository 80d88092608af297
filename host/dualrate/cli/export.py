"""`dualrate export`."""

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
    Start,
    Utc,
    reconstruct_command,
    with_design,
)
from dualrate.support.files import output_name
from dualrate.support.terminal import Force, progress, say
from dualrate.support.text import counted

EXAMPLE = "dualrate export run.dr -o samples.csv"


def command(
    captures: CapturePaths,
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write, or - for standard output.")],
    segment: SegmentNumber = None,
    start: Start = None,
    end: End = None,
    began: Began = None,
    utc: Utc = False,
    channel: ChannelName = None,
    design: DesignFile = None,
    force: Force = False,
) -> None:
    """Write the kept samples as CSV.

    The columns are tick, time_s, code, value and rate_hz. Several channels have a column of values each, in place of
    code and value. A line that starts with # marks each gap.
    """
    from dualrate.outputs.exporting import export

    with progress("Exporting", output) as advance:
        rows = export(
            captures, output, segment=segment, start_s=start, end_s=end, began=began, utc=utc, channel=channel,
            design=design, force=force, progress=advance,
        )  # fmt: skip
    say(f"Wrote {counted(rows, 'sample')} to {output_name(output)}.")
    say(f"Next, for one value per tick: {reconstruct_command(captures, '.wav')}{with_design(design)}")
