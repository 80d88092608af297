"""Runs the real `capture` on a port that follows a script, under clocks that jump from one arrival to the next."""

import threading
from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import dualrate
from dualrate.link.connection import PortLostError
from dualrate.outputs.summary import Summary


class Arrival(NamedTuple):
    monotonic_s: float
    unix_s: float
    data: bytes | None
    """None unplugs the port, which is back at the next arrival."""


class _Port:
    device, is_virtual = "script", False

    def __init__(self, arrivals: Iterable[Arrival], stop: threading.Event) -> None:
        self._arrivals, self._stop = iter(arrivals), stop
        self.now = next(self._arrivals)
        self.heard = self.now.data

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        pass

    def read(self) -> bytes:
        if (arrival := next(self._arrivals, None)) is None:
            self._stop.set()
        self.now = arrival or Arrival(self.now.monotonic_s + 1, self.now.unix_s + 1, b"")
        if self.now.data is None:
            raise PortLostError("the port was unplugged")
        return self.now.data

    def reopen(self, *_: object) -> "_Port":
        self.heard = self.read()
        return self

    def write(self, data: bytes) -> None:
        pass

    def close(self) -> None:
        pass


def capture_script(arrivals: Iterable[Arrival], output: Path, **options: Any) -> Summary:
    """`options` are those of `dualrate.capture`. The first arrival is what the search for the board heard."""
    stop = threading.Event()
    port = _Port(arrivals, stop)
    clocks = SimpleNamespace(monotonic=lambda: port.now.monotonic_s, time=lambda: port.now.unix_s, sleep=lambda _: None)
    with (
        patch.multiple("dualrate.capturing.session", open_port=lambda *_, **__: port, time=clocks, _RETRY_S=0),
        patch("dualrate.capturing.journal.time", clocks),
        patch("dualrate.capturing.series_writer.time", clocks),
    ):
        return dualrate.capture(None, output, join=True, stop=stop, **options)
