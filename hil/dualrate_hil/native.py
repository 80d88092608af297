"""Any project's engine, compiled for this computer with the native port."""

import os
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from dualrate.support.arrays import Ints
from dualrate.support.errors import DualrateError
from dualrate.support.processes import run_tool
from dualrate_gen.emitter.render import render_project
from dualrate_gen.planning import quantise
from dualrate_gen.resources.checks import for_board
from dualrate_hil.project import Project

NATIVE = "native"
MAIN = "src/main.c"


class NativeBoard:
    """The running program. It ends by itself if this process does."""

    def __init__(self, project: Project, codes: Ints, realtime: bool) -> None:
        # Both are deleted once the program runs, so not even a kill leaves a file behind.
        with tempfile.TemporaryDirectory(prefix="dualrate-") as scratch, tempfile.TemporaryFile() as recording:
            recording.write(codes.astype(np.uint16, order="C").data)
            recording.flush()
            command = [str(build_native(project, Path(scratch))), *(["--realtime"] if realtime else [])]
            # In a session of its own, Ctrl-C reaches only this process, which then stops it.
            self._process = subprocess.Popen(
                command, stdin=recording, stdout=subprocess.PIPE, encoding="utf-8", start_new_session=True
            )
            assert self._process.stdout
            with self._process.stdout as output:
                self.port: str = output.readline().strip()
        if not self.port:
            self.wait()

    def wait(self) -> None:
        status = self._process.wait()
        how = f"by signal {-status}" if status < 0 else f"with status {status}"
        raise DualrateError(f"the firmware stopped {how}; undo any edit to the project, or emit it again")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()


def build_native(project: Project, scratch: Path) -> Path:
    """Compile the project's own engine, edits and all, with the compiler that CC names or else `cc`."""
    main = project.folder / MAIN
    if project.board.name != NATIVE or not main.is_file():
        main = scratch / "main.c"
        native_plan = quantise(for_board(project.plan.design.replace(link="usb", when_full="stop"), NATIVE))
        main.write_text(render_project(native_plan, project.prefix)[MAIN], encoding="utf-8")
    program = scratch / "dualrate-native"
    sources = [main, *sorted(project.engine_folder.glob(f"{project.prefix}_*.c"))]
    compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    command = [*compiler, "-O2", "-std=gnu11", "-iquote", str(project.engine_folder.absolute()), "-o", str(program)]
    command += [str(source.absolute()) for source in sources]
    try:
        built = run_tool(command, capture_output=True)
    except OSError:
        raise DualrateError(
            f"there is no C compiler named {compiler[0]}; install one (Debian: gcc, macOS: xcode-select --install), "
            "or name yours in CC"
        ) from None
    if built.returncode:
        raise project.build_error(built.stderr)
    return program
