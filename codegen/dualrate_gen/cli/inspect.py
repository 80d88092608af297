"""`dualrate-gen inspect`."""

import json
from pathlib import Path

from dualrate.support.terminal import AsJson, quoted, say
from dualrate.support.text import printable
from dualrate_gen.cli.recording_options import Reading, RecordingPaths, takes_recording

EXAMPLE = "Example: dualrate-gen inspect scope.csv --channel CH2"


@takes_recording
def inspect(paths: RecordingPaths, reading: Reading, as_json: AsJson = False) -> None:
    """Say how a recording is read: its rate, its channels, and what had to be inferred."""
    from dualrate_gen.recordings.summary import summary, summary_rows

    recording = reading.read(paths)
    if as_json:
        print(json.dumps(summary(recording), indent=2))
        return
    for topic, text in summary_rows(recording):
        print(f"{topic:<10} {printable(text)}")
    say(f"Next: {_design_command(paths, reading)}")


def _design_command(paths: list[Path], reading: Reading) -> str:
    return " ".join(["dualrate-gen design", *map(quoted, paths), *reading.as_typed(), "--budget 0.25 -o design.toml"])
