"""`dualrate capture`."""

import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from dualrate.cli.options import DesignFile, reconstruct_command
from dualrate.link import RECONNECT_S, TIMEOUT_S
from dualrate.support.terminal import Baud, Force, say
from dualrate.support.text import counted, printable
from dualrate.support.times import parse_seconds

EXAMPLE = "dualrate capture /dev/ttyACM0 -o run.dr --seconds 60"

_LOG_SPACING_S = 10.0


def command(
    output: Annotated[Path, typer.Option("--output", "-o", help="The capture file to write, such as run.dr.")],
    port: Annotated[str | None, typer.Argument(metavar="[PORT]", help="By default, the only board's.")] = None,
    seconds: Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop after this much signal.")] = None,
    split: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Write run-0001.dr and so on, each with this much signal, such as 1h."),
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Show a scrolling plot meanwhile.")] = False,
    join: Annotated[bool, typer.Option("--join", help="Take the stream as it runs, without a restart.")] = False,
    baud: Baud = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for an answer.")] = TIMEOUT_S,
    reconnect: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to wait for a lost port; inf waits for ever.")
    ] = RECONNECT_S,
    design: DesignFile = None,
    force: Force = False,
) -> None:
    """Record a board's stream to a file.

    It restarts the board, and records until Ctrl-C, the stream's end or --seconds. Closing the terminal does not
    stop it.
    """
    from dualrate.capturing.to_file import capture

    split_s = None if split is None else parse_seconds(split, "--split")
    with _hangup_ignored(), _background_messages() as log, _status_line(log) as show:
        summary = capture(
            port, output, seconds=seconds, join=join, baud=baud, timeout_s=timeout, reconnect_s=reconnect, live=live,
            split_s=split_s, design=design, force=force, status=show,
        )  # fmt: skip
    written = output if split is None else output.with_name(f"{output.stem}-*{output.suffix}")
    segments = f" in {summary['segments']} segments" if summary["segments"] > 1 else ""
    gaps = f", {counted(len(summary['gaps']), 'gap')}" if summary["gaps"] else ""
    counts = {len(part["channels"]) for part in summary["segment_list"]}
    channels = f" of {'up to ' * (len(counts) > 1)}{max(counts)} channels" if max(counts) > 1 else ""
    say(
        f"Wrote {summary['seconds']:.6g} s{channels}{segments} to {written}: "
        f"{counted(min(summary['samples'], summary['ticks']), 'sample')} of {counted(summary['ticks'], 'tick')}, "
        f"{counted(summary['lost_frames'], 'frame')} lost{gaps}."
    )
    say(f"Next: {reconstruct_command([written], '.wav')}")


def _hangup_ignored() -> ExitStack:
    """Ignore SIGHUP until the returned context exits: a closed terminal or SSH session must not end a long capture."""
    stack = ExitStack()
    if sys.platform != "win32":
        stack.callback(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_IGN))
    return stack


@contextmanager
def _background_messages() -> Iterator[Callable[[str], object]]:
    """Yield a `say` that never waits, and send warnings the same way. A full pipe then cannot hold up the port."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as thread, warnings.catch_warnings():
        show_warning = warnings.showwarning

        def show_later(*arguments: Any, **options: Any) -> None:
            thread.submit(show_warning, *arguments, **options)

        warnings.showwarning = show_later
        yield lambda line: thread.submit(say, line)


@contextmanager
def _status_line(log: Callable[[str], object]) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows the status: redrawn in place on a terminal, or else logged every few seconds."""
    latest, due_s = "Looking for the board", time.monotonic() + _LOG_SPACING_S
    on_terminal = sys.stderr.isatty()

    def show(line: str) -> None:
        nonlocal latest, due_s
        latest = f"{printable(line)} (Ctrl-C stops)"
        if not on_terminal and time.monotonic() >= due_s:
            due_s += _LOG_SPACING_S
            log(line)

    if not on_terminal:
        yield show
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    # Live draws in a thread of its own, so a terminal that is paused does not hold up the port.
    with Live(
        get_renderable=lambda: Text(latest, no_wrap=True, overflow="ellipsis"),
        console=Console(stderr=True),
        transient=True,
    ):
        yield show
