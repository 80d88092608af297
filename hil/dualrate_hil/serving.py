"""A project's firmware behind a serial port, with a recording on its ADC pins."""

import importlib
import pkgutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Literal, Protocol

from dualrate.link.boards import board_names
from dualrate.support.arrays import Ints
from dualrate.support.errors import DualrateError
from dualrate.support.files import StrPath
from dualrate_gen.adc import to_codes
from dualrate_gen.boards import Hardware, load_board
from dualrate_gen.recordings import Recording
from dualrate_hil import emulators
from dualrate_hil.image import find_image
from dualrate_hil.native import NativeBoard
from dualrate_hil.project import Project, open_project
from dualrate_hil.relay import Relay
from dualrate_hil.virtual_board import VirtualBoard, Wiring


class Server(Protocol):
    port: str

    def wait(self) -> None:
        """Block until interrupted. Raises DualrateError if the firmware stops."""


@contextmanager
def serve(
    folder: StrPath, recording: Recording, *, on: Literal["native", "emulator"] = "native", realtime: bool = False
) -> Iterator[Server]:
    """Build and run the project in `folder` for as long as the block lasts.

    Each restart from the host plays the recording from tick 0, as fast as the host reads unless `realtime`.
    In the emulator, a design that logs to flash first logs the recording with no host, and then loses its power.
    """
    if on not in ("native", "emulator"):
        raise DualrateError(f"cannot serve on {on}; choose native or emulator")
    project = open_project(folder)
    codes = to_codes(project.plan.design, recording)
    if on == "native":
        with closing(NativeBoard(project, codes, realtime)) as native:
            yield native
    else:
        with (
            closing(start_emulator(project, codes)) as board,
            Relay(board, len(codes), realtime, project.uart_baud) as relay,
        ):
            yield relay


def start_emulator(project: Project, codes: Ints) -> VirtualBoard:
    design = project.plan.design
    board = project.board
    if not isinstance(board, Hardware):
        emulated = [name for name in board_names() if isinstance(load_board(name), Hardware)]
        raise DualrateError(
            f"{project.folder} is for the board {board.name}, which has no emulator; leave out --on, "
            f"or emit with --board {' or '.join(emulated)}"
        )
    known = sorted(module.name for module in pkgutil.iter_modules(emulators.__path__))
    if board.emulator not in known:
        raise DualrateError(
            f"{board.name}.toml names the emulator {board.emulator}, which does not exist; leave out --on, "
            f"or name one of {', '.join(known)} in that file"
        )
    try:
        emulator = importlib.import_module(f"dualrate_hil.emulators.{board.emulator}")
    except ModuleNotFoundError as error:
        raise DualrateError(
            f"the emulator needs the Python package {error.name}; install dualrate with its extra, [hil]"
        ) from error
    pins = tuple(channel.adc_pin or board.adc.pins[0] for channel in design.all_channels)
    wiring = Wiring(board.name, find_image(project), pins, codes, project.plan.timing.rate_hz, project.uart_baud)
    started: VirtualBoard = emulator.start(replace(wiring, logs_first=design.link == "flash"))
    return started
