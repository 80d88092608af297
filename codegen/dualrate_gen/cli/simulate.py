"""`dualrate-gen simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from dualrate.support.files import check_writable
from dualrate.support.terminal import Force, quoted, say
from dualrate_gen.cli.options import DesignPath
from dualrate_gen.cli.recording_options import Reading, RecordingPaths, takes_recording

EXAMPLE = "Example: dualrate-gen simulate design.toml pump.wav -o run.dr"


@takes_recording
def simulate(
    design_path: DesignPath,
    recording: RecordingPaths,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The capture to write.")],
    reading: Reading,
    force: Force = False,
) -> None:
    """Run the firmware's bit-exact model over a recording."""
    from dualrate.design.file import load_design
    from dualrate.stream.paths import find_paths
    from dualrate_gen import simulation

    recording = find_paths(recording)
    check_writable(output, force, design_path, *recording, *reading.inputs)
    simulation.simulate(load_design(design_path), reading.read(recording), output, force=force)
    print(f"Wrote {output}.")
    say(f"Next: dualrate info {quoted(output)}, or dualrate plot {quoted(output)}")
