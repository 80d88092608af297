"""`dualrate-hil serve`."""

import signal
import sys
from contextlib import ExitStack, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from dualrate.support.errors import DualrateError
from dualrate.support.terminal import say
from dualrate_gen.cli.recording_options import Reading, RecordingPaths, takes_recording

EXAMPLE = "Example: dualrate-hil serve node pump.wav --on emulator"
_NO_FLASH = "This serves the stream alone. For a log to download, add --on emulator."


class On(StrEnum):
    native = "native"
    emulator = "emulator"


@takes_recording
def serve(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A project from `dualrate-gen emit`.")],
    paths: RecordingPaths,
    reading: Reading,
    on: Annotated[
        On,
        typer.Option(
            metavar="native|emulator",
            help="Compile the engine for this computer, or run the board's own image in an emulator.",
        ),
    ] = On.native,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Play at the recording's rate, not as fast as the capture reads.")
    ] = False,
) -> None:
    """Run a project's firmware with no board. Prints a serial port, and plays the recording at each capture."""
    if sys.platform == "win32":
        raise DualrateError(
            "serve needs a pseudo-terminal, which Windows lacks; run it in WSL, or use dualrate-gen simulate"
        )
    from dualrate_hil.project import open_project
    from dualrate_hil.serving import serve

    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        recording, logs = reading.read(paths), open_project(folder).plan.design.link == "flash"
        if logs:
            say("Logging the recording with no computer." if on is On.emulator else _NO_FLASH)
        server = stack.enter_context(serve(folder, recording, on=on.value, realtime=realtime))
        command = "download" if logs and on is On.emulator else "capture"
        print(server.port, flush=True)
        say(f"Serving until Ctrl-C.\nNext, in another terminal: dualrate {command} {server.port} -o run.dr")
        server.wait()
