"""`dualrate reconstruct`."""

from pathlib import Path
from typing import Annotated

import typer

from dualrate.cli.options import (
    Began,
    CapturePaths,
    ChannelName,
    DesignFile,
    End,
    EstimatorName,
    SegmentNumber,
    Soft,
    Start,
    Utc,
    as_typed,
    with_design,
)
from dualrate.estimators import DEFAULT
from dualrate.support.files import output_name
from dualrate.support.terminal import Force, progress, say
from dualrate.support.text import counted, with_prefix

EXAMPLE = "dualrate reconstruct run.dr -o run.wav"


def command(
    captures: CapturePaths,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="The file to write: .npy, .csv, .wav, .sr, .edf, .mseed or .mseed3; - is CSV on standard output.",
        ),
    ],
    estimator: EstimatorName = DEFAULT,
    soft: Soft = False,
    segment: SegmentNumber = None,
    start: Start = None,
    end: End = None,
    began: Began = None,
    utc: Utc = False,
    channel: ChannelName = None,
    design: DesignFile = None,
    force: Force = False,
) -> None:
    """Write the estimated signal, one value per tick and channel.

    Values are in the recording's units. In WAV they are divided by the smallest power of two that brings their
    channel's range within ±1. Every format marks the gaps.
    """
    from dualrate.outputs.channels import caption
    from dualrate.outputs.exporting import reconstruct
    from dualrate.outputs.writers.wav import describe_scales

    with progress("Reconstructing", output) as advance:
        done = reconstruct(
            captures, output, estimator=estimator, soft=soft, segment=segment, start_s=start, end_s=end, began=began,
            utc=utc, channel=channel, design=design, force=force, progress=advance,
        )  # fmt: skip
    values = counted(done.end_tick - done.first_tick, "value")
    units = done.unit if isinstance(done.unit, tuple) else (done.unit,)
    scales = done.scale if isinstance(done.scale, tuple) else (done.scale,)
    if len(done.labels) > 1:
        values += f" of each of {len(done.labels)} channels"
        scaling = ": " + ", ".join(map(caption, done.labels, units))
    else:
        scaling = f", in {done.unit}" if done.unit else ""
    if set(scales) != {1}:
        scaling = f"; 1.0 in it stands for {describe_scales(done.labels, scales, units)}"
    origin = f" from tick {done.first_tick} on" if done.first_tick else ""
    say(f"Wrote {values} at {with_prefix(done.rate_hz, 'Hz', 7)}{origin} to {output_name(output)}{scaling}.")
    say(f"Next, to see it beside the samples: dualrate plot {as_typed(captures)}{with_design(design)}")
