"""A folder that `dualrate-gen emit` wrote."""

import re
from dataclasses import dataclass
from pathlib import Path

from dualrate.design.file import load_design
from dualrate.support.errors import DualrateError
from dualrate.support.files import StrPath
from dualrate.support.terminal import quoted
from dualrate_gen.boards import Board, load_board
from dualrate_gen.emitter import DESIGN_FILE
from dualrate_gen.emitter.render import DEFAULT_PREFIX
from dualrate_gen.plan import Plan
from dualrate_gen.planning import quantise

_DESIGN_HEADER = "_design.h"
_DESIGN_ID = re.compile(r"#define\s+\w+_DESIGN_ID\s+0x([0-9A-Fa-f]{8})")
_MAX_OUTPUT_LINES = 20


@dataclass(frozen=True)
class Project:
    folder: Path
    plan: Plan
    board: Board
    prefix: str

    @property
    def engine_folder(self) -> Path:
        return self.folder / self.board.engine_folder

    @property
    def uart_baud(self) -> int | None:
        return self.plan.design.baud if self.plan.design.link == "uart" else None

    @property
    def emit_command(self) -> str:
        option = "" if self.prefix == DEFAULT_PREFIX else f" --prefix {self.prefix}"
        return f"dualrate-gen emit {quoted(self.folder / DESIGN_FILE)} -o {quoted(self.folder)}{option}"

    def build_error(self, output: str) -> DualrateError:
        lines = output.strip().splitlines()
        first = next((index for index, line in enumerate(lines) if "error" in line.lower()), 0)
        shown = "\n".join(lines[max(0, first - 1) :][:_MAX_OUTPUT_LINES])
        return DualrateError(
            f"{self.folder} does not build; fix this, or restore it with `{self.emit_command} --force`\n{shown}"
        )


def open_project(folder: StrPath) -> Project:
    """Refuses a project whose C was not generated from its design file."""
    folder = Path(folder)
    if not (folder / DESIGN_FILE).is_file():
        problem = f"has no {DESIGN_FILE}" if folder.is_dir() else "is not a folder"
        raise DualrateError(f"{folder} {problem}; give the folder that `dualrate-gen emit DESIGN -o DIR` wrote")
    design = load_design(folder / DESIGN_FILE)
    plan, board = quantise(design), load_board(design.board)
    projects = {}
    for header in sorted((folder / board.engine_folder).glob(f"*{_DESIGN_HEADER}")):
        if match := _DESIGN_ID.search(header.read_text(encoding="utf-8", errors="replace")):
            projects[int(match[1], 16)] = Project(folder, plan, board, header.name.removesuffix(_DESIGN_HEADER))
    if plan.design_id in projects:
        return projects[plan.design_id]
    if not projects:
        remedy = Project(folder, plan, board, DEFAULT_PREFIX).emit_command
        raise DualrateError(f"{folder} holds a design but no firmware for it; run `{remedy}`")
    emitted_id, stale = projects.popitem()
    raise DualrateError(
        f"{folder / DESIGN_FILE} is design {plan.design_id:08x}, but the C beside it is from design {emitted_id:08x}; "
        f"run `{stale.emit_command}`"
    )
