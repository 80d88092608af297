"""The headers that a design's firmware can have. `dualrate.stream.lending` lends them to a stream that lacks one."""

from contextlib import suppress
from pathlib import Path

from dualrate.design import Design
from dualrate.design.file import load_design
from dualrate.format.description import Description
from dualrate.format.frames import Header
from dualrate.link.boards import board_names
from dualrate.support.errors import DualrateError
from dualrate.support.files import StrPath
from dualrate_gen.emitter import DESIGN_FILE, as_emitted
from dualrate_gen.planning import quantise


def possible_headers(source: StrPath | Design) -> list[Header]:
    """Stand-ins for the header of what `simulate` runs, and of what `emit` builds for each board that it can.

    The first is that of the design as it stands. A frame's CRC shows which one is the stream's.
    """
    design = source if isinstance(source, Design) else _load(Path(source))
    plans = [quantise(design)]
    for board in board_names():
        with suppress(DualrateError):
            plans.append(quantise(as_emitted(design, board)))
    headers = []
    for plan in {plan.design_id: plan for plan in plans}.values():
        version = plan.description.version
        # A header rounds some numbers, and the estimate must be the one that the board's own header would give.
        description = Description.from_bytes(plan.description.to_bytes(), version)
        headers.append(Header(0, 0, None, plan.design_id, description, 0 if version > 1 else None))
    return headers


def _load(path: Path) -> Design:
    if path.is_dir() and not (path / DESIGN_FILE).is_file():
        raise DualrateError(f"{path} has no {DESIGN_FILE}; give a design file, or the folder that `emit` wrote")
    return load_design(path / DESIGN_FILE if path.is_dir() else path)
