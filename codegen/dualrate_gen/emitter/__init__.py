"""From a design to a project of C."""

import re
from pathlib import Path

from dualrate.design import Design
from dualrate.design.file import design_text, load_design
from dualrate.support.errors import DualrateError, warn
from dualrate.support.files import StrPath
from dualrate_gen.boards import load_board
from dualrate_gen.emitter.folder import write_project
from dualrate_gen.emitter.render import DEFAULT_PREFIX, render_project
from dualrate_gen.planning import quantise
from dualrate_gen.resources.checks import check_fit, for_board

DESIGN_FILE = "design.toml"
# Sources of version 1.0 that would break the build if they stayed. They are named in case the manifest was lost.
RETIRED_SOURCES = ("lookback.c", "pack.c", "pages.c", "receive.c", "send.c", "split.c", "switched.c")


def emit(
    design: Design, folder: StrPath, *, board: str | None = None, prefix: str = DEFAULT_PREFIX, force: bool = False
) -> Design:
    """Write the firmware for a design into a folder, and return the design as it stands there.

    The result differs from the design given only if `board` names another board. `prefix` starts every name in the C.
    """
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,19}", prefix):
        raise DualrateError(f"the prefix {prefix} cannot start a C name; use up to 20 lowercase letters, digits or _")
    folder = Path(folder)
    design = _on_board(design, board)
    plan = quantise(design)
    check_fit(plan, short_frames=False)
    try:
        check_fit(plan)
    except DualrateError as risk:  # Only a warning: version 1.0 accepted short frames, and any loss shows as a gap.
        warn(str(risk))
    files = render_project(plan, prefix) | {DESIGN_FILE: design_text(design)}
    stale = {f"{load_board(design.board).engine_folder}/{prefix}_{name}" for name in RETIRED_SOURCES}
    # A design file that already holds this design is left alone, so that the user's comments in it survive.
    earlier = _design_in(folder)
    write_project(folder, files, {DESIGN_FILE} if earlier == design else set(), stale, force)
    if earlier and earlier.board != design.board:
        warn(f"{folder} was a project for {earlier.board} and is now one for {design.board}; --board chooses")
    return design


def as_emitted(design: Design, board: str | None) -> Design:
    """The design that `emit` builds. Its latencies and credits change only if it moves to another board."""
    moved = for_board(design, board or design.board)
    if moved.board != design.board:
        return moved
    credits = ("allowance", "most_credit", "allowance_bytes", "max_credit_bytes")
    return moved.replace(
        **{name: getattr(design, name) for name in ("latency_up_ticks", "latency_down_ticks", *credits)}
    )


def _on_board(design: Design, board: str | None) -> Design:
    moved = as_emitted(design, board)
    if (moved.allowance_bytes, moved.max_credit_bytes) != (design.allowance_bytes, design.max_credit_bytes):
        warn(
            f"the link and the buffer of {board} can absorb a burst of only {moved.max_credit_bytes:,} bytes, so the "
            f"project's {DESIGN_FILE} saves up no more; simulate that one, or design again with --board {board}"
        )
    if moved.most_credit < design.most_credit:
        warn(
            f"the link and the buffer of {board} can absorb a burst of only {moved.most_credit:,} samples, so the "
            f"project's {DESIGN_FILE} has that most_credit; simulate that one, or design again with --board {board}"
        )
    if (moved.latency_up_ticks, moved.latency_down_ticks) != (design.latency_up_ticks, design.latency_down_ticks):
        warn(
            f"the design was not made for {board}, which needs {moved.latency_up_ticks} ticks to go up and "
            f"{moved.latency_down_ticks} to go down; the project's {DESIGN_FILE} has those, so simulate that one, "
            f"or design again with --board {board}"
        )
    return moved


def _design_in(folder: Path) -> Design | None:
    try:
        return as_emitted(load_design(folder / DESIGN_FILE), None)
    except DualrateError:
        return None
