"""`dualrate download`."""

from pathlib import Path
from typing import Annotated

import typer

from dualrate.link import TIMEOUT_S
from dualrate.support.terminal import Force, progress, quoted, say
from dualrate.support.text import as_duration, counted

EXAMPLE = "dualrate download /dev/ttyACM0 -o run.dr --erase"


def command(
    output: Annotated[Path, typer.Option("--output", "-o", help="The capture file to write, such as run.dr.")],
    port: Annotated[str | None, typer.Argument(metavar="[PORT]", help="By default, the only board's.")] = None,
    erase: Annotated[bool, typer.Option("--erase", help="Empty the log, once the file is safely on the disk.")] = False,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for an answer.")] = TIMEOUT_S,
    force: Force = False,
) -> None:
    """Fetch the log from a Pico's flash, with one segment for each power-up."""
    from dualrate.capturing.downloading import download

    with progress("Downloading") as show:
        summary = download(port, output, erase=erase, timeout_s=timeout, force=force, progress=show)
    kept = f"The board keeps the log, which is {summary['log_used_share']:.0%} full; --erase empties it."
    say(f"Wrote {as_duration(summary['seconds'])} in {counted(summary['segments'], 'segment')} to {output}.")
    say("The log is erased." if erase else kept)
    say(f"Next: dualrate info {quoted(output)}")
