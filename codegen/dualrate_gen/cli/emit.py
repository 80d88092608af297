"""`dualrate-gen emit`."""

from pathlib import Path
from typing import Annotated

import typer

from dualrate.link.boards import board_names
from dualrate.support.files import check_writable_folder
from dualrate.support.terminal import quoted, say
from dualrate_gen.cli.options import DesignPath, option

EXAMPLE = "Example: dualrate-gen emit design.toml -o node"


def emit(
    design: DesignPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The project's folder.")],
    board: Annotated[
        str | None, option("--board", "NAME", f"{', '.join(board_names())}. Default: the design's.")
    ] = None,
    prefix: Annotated[
        str, typer.Option("--prefix", help="The prefix of every C name, so that one program can hold two designs.")
    ] = "dr",
    force: Annotated[bool, typer.Option("--force", help="Replace files that you have edited.")] = False,
) -> None:
    """Write a design's firmware as a PlatformIO project."""
    from dualrate.design.file import load_design
    from dualrate_gen.boards import Hardware, load_board
    from dualrate_gen.emitter import emit as emit_project

    check_writable_folder(output)
    emitted = emit_project(load_design(design), output, board=board, prefix=prefix, force=force)
    target, serve = load_board(emitted.board), f"dualrate-hil serve {quoted(output)} REC"
    serve += " --channels all" * bool(emitted.channels) + " --on emulator" * (emitted.link == "flash")
    print(f"Wrote {output}: {target.title}.")
    if isinstance(target, Hardware):
        say(f"Next: wire the sensor as {output / 'README.md'} says, then pio run -d {quoted(output)} -t upload")
        say(f"With no board: {serve}")
    else:
        say(f"Next: read {output / 'README.md'}, or try it on a recording with {serve}")
