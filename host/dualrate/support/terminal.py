"""What the three commands share: one error line, warnings and progress on standard error."""

import io
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from dualrate.support.errors import DualrateError, DualrateWarning
from dualrate.support.files import STANDARD_OUTPUT
from dualrate.support.text import printable
from dualrate.support.times import parse_instant

Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Baud = Annotated[int | None, typer.Option(metavar="N", help="A baud rate to try before the usual ones.")]

# How long work may take before it counts as slow on a terminal, and how far apart lines of progress are elsewhere.
_QUIET_S = 1.0
_LINE_INTERVAL_S = 5.0


def instant_option(name: str, summary: str, heading: str | None = None) -> Any:
    """`--start` or `--end`, which the command gets as it was typed, once it is known to be a time."""

    def checked(text: str) -> str:
        parse_instant(text, name)
        return text

    return typer.Option(name, metavar="TIME", help=summary, parser=checked, rich_help_panel=heading)


def new_app(summary: str, example: str) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

    @app.callback(help=summary, epilog=f"Example: {example}")
    def options(
        version: Annotated[
            bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
        ] = False,
        debug: Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")] = False,
    ) -> None:
        """Both options act elsewhere: --version in its callback, --debug in `run`."""

    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"dualrate {version('dualrate')}")
        raise typer.Exit


def say(message: str) -> None:
    """Tell the user something that is not the command's result."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def quoted(path: Path | str) -> str:
    """A path as it would be typed in the next command."""
    text = str(path)
    return text if all(c.isalnum() or c in "/\\._-:+~" for c in text) else f'"{text}"'


@contextmanager
def progress(label: str, output: Path | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, from 0 to 1. The bar shows on a terminal only.

    It does not show if `output` goes to the terminal too, as it would overwrite the rows.
    """
    if not sys.stderr.isatty() or (output == STANDARD_OUTPUT and sys.stdout.isatty()):
        yield lambda share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(label)), total=1.0)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def staged_progress(only_if_slow: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes the stage and the share done.

    A terminal shows a bar. Anything else gets a line for each stage, and another every few seconds. With
    `only_if_slow`, work that is soon over shows nothing.
    """
    on_terminal = sys.stderr.isatty()
    quiet_until_s = time.monotonic() + only_if_slow * (_QUIET_S if on_terminal else _LINE_INTERVAL_S)
    next_lines_s: dict[str, float] = {}
    bars: dict[str, Callable[[float], None]] = {}

    def show(stage: str, share: float) -> None:
        if (now_s := time.monotonic()) < quiet_until_s:
            return
        if not on_terminal:
            if now_s >= next_lines_s.get(stage, now_s):
                next_lines_s[stage] = now_s + _LINE_INTERVAL_S
                say(f"{stage} ({share:.0%})")
            return
        if stage not in bars:
            open_bar.close()
            bars.clear()
            bars[stage] = open_bar.enter_context(progress(stage))
        bars[stage](share)

    with ExitStack() as open_bar:
        yield show


def run(app: typer.Typer) -> None:
    _guard_standard_streams()
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    warnings.simplefilter("always", DualrateWarning)
    try:
        try:
            app()
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        sys.exit(1)
    except Exception as error:
        if "--debug" in sys.argv[1:2]:
            raise
        if _is_interruption(error):
            sys.exit(130)
        say(f"error: {_explain(error)}")
        sys.exit(1)


class _GuardedStream:
    """A standard stream whose pipe, terminal or disk may fail.

    With a `name`, the first failure is raised under that name, and later text is dropped so that the exit is quiet.
    Without one, failures are ignored.
    """

    def __init__(self, stream: TextIO, name: str | None) -> None:
        self._stream, self._name = stream, name
        self._failed = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._try(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            if not self._failed:
                action(*arguments)
        except OSError as error:
            if self._name:
                self._failed, error.filename = True, self._name
                raise


def _guard_standard_streams() -> None:
    """A result that cannot be written is an error, but a message that cannot be written must never end the work."""
    # A closed descriptor's number would go to the next file or port, which would then get the text meant for it.
    # Its stand-in is read-only, so that writing still fails.
    with suppress(OSError):
        while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= 2:
            os.set_inheritable(descriptor, True)
        os.close(descriptor)
    for attribute, descriptor, name in (("stdout", 1, "standard output"), ("stderr", 2, None)):
        stream = getattr(sys, attribute) or io.TextIOWrapper(io.FileIO(descriptor, "w", closefd=False), "utf-8")
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
            setattr(sys, attribute, _GuardedStream(stream, name))


def _is_interruption(error: BaseException | None) -> bool:
    """Compiled code wraps a Ctrl-C in an error of its own."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _is_interruption(error.__cause__))


def _explain(error: Exception) -> str:
    if isinstance(error, DualrateError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory; try a shorter part of the input"
    return f"internal fault ({type(error).__name__}: {error}); rerun with --debug before the command, and report it"
