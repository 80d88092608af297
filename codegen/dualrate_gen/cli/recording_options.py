"""The options of every command that takes a recording.

@takes_recording
def simulate(paths: RecordingPaths, reading: Reading, force: Force = False) -> None:
    recording = reading.read(paths)
"""

import functools
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dualrate.support.terminal import instant_option, quoted, staged_progress
from dualrate.support.text import parse_rate
from dualrate.support.times import parse_instant
from dualrate_gen.cli.options import Command, option, with_option_group

if TYPE_CHECKING:
    from dualrate_gen.recordings import Recording

RECORDING_HELP = (
    "A recording: WAV, FLAC, NPY, a workbook, MATLAB, JSON, EDF, WFDB, miniSEED, TDMS, COMTRADE, sigrok, "
    "a table of text, a bare stream, or a capture's files."
)
RecordingPaths = Annotated[list[Path], typer.Argument(metavar="REC", help=RECORDING_HELP, show_default=False)]
_HEADING = "Reading the recording"
_option = functools.partial(option, heading=_HEADING)


@dataclass(frozen=True)
class Reading:
    """How the user asked for the recording to be read. Each field is an option."""

    rate: Annotated[
        str | None, _option("--rate", "RATE", "The recording's rate, such as 50k, if it states none or a wrong one.")
    ] = None
    channel: Annotated[
        str | None, _option("--channel", "NAME|N", "The channel to read, by name or from 1. Default: the first.")
    ] = None
    channels: Annotated[
        str | None,
        _option(
            "--channels", "all|LIST", "Several channels: all, 1,3 or Ax,Ay. For a plain logger, a count or its pins."
        ),
    ] = None
    start: Annotated[
        str | None,
        instant_option(
            "--start", "Skip the signal before this time, such as 90, 1.5min or a capture's date.", _HEADING
        ),
    ] = None
    end: Annotated[str | None, instant_option("--end", "Skip the signal from this time on.", _HEADING)] = None
    resample: Annotated[
        str | None, _option("--resample", "RATE", "Resample the recording to this rate, without aliasing.")
    ] = None
    segment: Annotated[int | None, _option("--segment", "N", "The segment to read, in a file of several.")] = None
    group: Annotated[
        str | None, _option("--group", "NAME|N", "The sheet, TDMS group, or MATLAB or JSON variable to read.")
    ] = None
    raw: Annotated[
        str | None, _option("--raw", "TYPE", "Read bare samples of this type, such as int16, or int16bex3 for three.")
    ] = None
    design: Annotated[
        Path | None, _option("--design", "FILE", "For a stream that has no header: its design file or project folder.")
    ] = None
    time_column: Annotated[
        str | None, _option("--time-column", "NAME|N|none", "The column of a table that holds the time.")
    ] = None
    time_unit: Annotated[
        str | None, _option("--time-unit", "UNIT", "The unit of that column: ns, us, ms, s, min, h or d.")
    ] = None
    decimal: Annotated[str | None, _option("--decimal", "point|comma", "The decimal mark of a table.")] = None
    rows: Annotated[
        str | None, _option("--rows", "ORDER", "How a table's samples run: oldest-first, newest-first or wrapped.")
    ] = None

    @property
    def rate_hz(self) -> float | None:
        return None if self.rate is None else parse_rate(self.rate)

    @property
    def inputs(self) -> list[Path]:
        """The files that are read besides the recording, and which no output may replace."""
        return [self.design, self.design / "design.toml"] if self.design else []

    def as_typed(self) -> list[str]:
        """The options that were given, for a command that the user can paste."""
        given = {name.replace("_", "-"): value for name, value in vars(self).items() if value is not None}
        given |= {name: parse_instant(given[name], name) for name in given.keys() & {"start", "end"}}
        texts = {name: f"{value:.15g}" if isinstance(value, float) else str(value) for name, value in given.items()}
        return [f"--{name} {quoted(text)}" for name, text in texts.items()]

    def read(self, paths: Sequence[Path]) -> "Recording":
        from dualrate_gen.recordings import read_recording, resample

        resampled_hz = None if self.resample is None else parse_rate(self.resample, "--resample")
        with staged_progress(only_if_slow=True) as show:
            recording = read_recording(
                paths,
                rate_hz=self.rate_hz,
                channel=self.channel,
                channels=self.channels,
                start_s=self.start,
                end_s=self.end,
                segment=self.segment,
                group=self.group,
                raw=self.raw,
                time_column=self.time_column,
                time_unit=self.time_unit,
                decimal=self.decimal,
                rows=self.rows,
                design=self.design,
                progress=show,
            )
        return recording if resampled_hz is None else resample(recording, resampled_hz)


def takes_recording(command: Command) -> Command:
    """Give the command an option for each field of `Reading`, and pass their values to it as `reading`."""
    return with_option_group(command, "reading", inspect.signature(Reading).parameters.values(), Reading)
