"""The emitted engine, built for this computer under AddressSanitizer and UBSan, and driven by a script."""

import subprocess
from pathlib import Path

import numpy as np

from dualrate.format import commands
from dualrate_gen.emitter.render import render_project
from dualrate_gen.planning import quantise

WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Wundef", "-Werror"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


class CompiledEngine:
    def __init__(self, design, folder, edit=None, flags=()):
        """`edit` takes a file's name and text and returns the text to build, for planting a fault."""
        self.plan, self.folder = quantise(design), Path(folder)
        self.folder.mkdir(exist_ok=True)
        files = {Path(name).name: text for name, text in render_project(self.plan, "dr").items()}
        engine = {name: text for name, text in files.items() if name.startswith("dr") and name[-2:] in (".c", ".h")}
        for name, text in engine.items():
            (self.folder / name).write_text(edit(name, text) if edit else text, encoding="utf-8")
        # One translation unit builds in a third of the time.
        sources = [*(name for name in engine if name.endswith(".c")), Path(__file__).with_name("driver.c").as_posix()]
        (self.folder / "all.c").write_text("".join(f'#include "{name}"\n' for name in sources), encoding="utf-8")
        build = ["cc", "-std=c99", "-I.", *WARNINGS, *SANITIZERS, *flags, "all.c", "-o", "driver"]
        done = subprocess.run(build, cwd=self.folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr

    def run(self, codes, *script):
        np.asarray(codes).astype("=u2").tofile(self.folder / "codes")
        done = subprocess.run(
            [self.folder / "driver", self.folder / "codes"], input="\n".join(script).encode(), capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()
        self.engine_bytes = int(done.stderr)
        return done.stdout

    def stream(self, codes, longest_block=1, seed=0, start_tick=0):
        """The stream of a restart that ends with the codes."""
        return self.run(codes, restart(codes, start_tick=start_tick), play(len(codes), longest_block, seed))


def as_text(codes):
    """A line for each tick, as the library's examples read them."""
    return "\n".join(" ".join(map(str, row)) for row in codes.reshape(len(codes), -1)).encode()


def host(data):
    return f"host {len(data)} 0 0 {data.hex()}"


def restart(codes, **options):
    return host(commands.restart(length=len(codes), **options))


def play(until, longest_block=1, seed=0):
    return f"play {until} {longest_block} {seed}"


def push(tick, stride, count):
    return f"push {tick} {stride} {count}"


def singly(until, poll_ticks=1):
    return f"singly {until} {poll_ticks} 0"


def miss(ticks):
    """The next conversion comes this many ticks after it was due."""
    return f"miss {ticks} 0 0"


def stall(stalled):
    return f"stall {int(stalled)} 0 0"


FINISH = "finish 0 0 0"
