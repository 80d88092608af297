"""The host's speed and memory, as ratios of CPU time: `python -m bench.host`."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualrate.design import Design
from dualrate.design.file import save_design
from dualrate.outputs.excerpt import choose_one
from dualrate.stream.capture_file import open_capture, write_capture
from dualrate.support.arrays import Ints
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from dualrate_gen.resources.checks import for_board

RATE_HZ = 500_000
BIN = Path(sys.executable).parent
DESIGNS: dict[str, dict[str, Any]] = {
    "constant rate": {"strides": (1,), "budget": 1.0},
    "switched": {"strides": (8, 1), "budget": 0.5, "hold_ticks": 16},
    "lookback": {"mode": "lookback", "strides": (64, 32, 16, 8, 4, 2, 1), "budget": 0.5, "wavelet": "sym8"},
    "bit rate": {"mode": "lookback", "strides": (1,), "budget": 1.0, "wavelet": "sym10", "band_levels": (5,) * 32}
    | {"bitrate": RATE_HZ, "step": 100, "frame_bytes": 244},
}

# A child inherits its parent's peak memory, so a small process starts each command.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float


def cost(*command: object) -> Cost:
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *map(str, command)], capture_output=True, encoding="utf-8")
    if done.returncode:
        sys.exit(done.stderr)
    cpu_s, peak_kib = done.stdout.split()
    return Cost(float(cpu_s), int(peak_kib) * 1.024e-3)


def make_design(name: str) -> Design:
    low_hz = RATE_HZ / DESIGNS[name]["strides"][0]
    rule = {"sigma": 2.0, "p_hz": low_hz / 16, "q1": 3, "q2": 14, "pi1_hz": low_hz / 4, "pi2_hz": low_hz / 4}
    return for_board(Design(rate_hz=RATE_HZ, range=(0, 4095), allowance=10_000, **rule, **DESIGNS[name]), "native")


def make_codes(ticks: int) -> Ints:
    """A slow sine with noise, and a loud burst of 60 ticks in every 400, so that the rate changes often."""
    tick = np.arange(ticks)
    noise = np.random.default_rng(0).standard_normal(ticks) * np.where(tick % 400 < 60, 300, 2)
    return np.asarray(np.round(2048 + 300 * np.sin(tick / 1500) + noise).clip(0, 4095), np.int64)


def simulate(name: str, ticks: int, path: Path) -> Path:
    write_capture(path, run_model(quantise(make_design(name)), make_codes(ticks)), force=True)
    return path


def capture_cpu_s(name: str, ticks: int, folder: Path) -> float:
    """Of `dualrate capture`, reading the compiled firmware through a pseudo-terminal."""
    design, node, recording = folder / "design.toml", folder / name, folder / "signal.npy"
    save_design(make_design(name), design, force=True)
    np.save(recording, make_codes(ticks).astype(np.int16))
    cost(BIN / "dualrate-gen", "emit", design, "-o", node)
    serve = [str(word) for word in (BIN / "dualrate-hil", "serve", node, recording, "--rate", RATE_HZ)]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, encoding="utf-8") as server:
        try:
            port = next(iter(server.stdout or []), "").strip()
            return cost(BIN / "dualrate", "capture", port, "-o", folder / "long.dr", "--force").cpu_s
        finally:
            server.terminate()


def decoding_cpu_s(path: Path) -> float:
    """From the file to rate-tagged samples, once the compiled code is loaded."""
    next(choose_one(open_capture(path), None, None, None).pieces())
    start_s = time.process_time()
    for _ in choose_one(open_capture(path), None, None, None).pieces():
        pass
    return time.process_time() - start_s


def design_rows(name: str, ticks: int, folder: Path) -> Iterator[tuple[str, str]]:
    real_s = ticks / RATE_HZ
    captured_s = capture_cpu_s(name, ticks, folder)
    long, short = folder / "long.dr", simulate(name, ticks // 10, folder / "short.dr")
    yield "capture and decoding, over real time", f"{real_s / (captured_s + decoding_cpu_s(long)):.0f}×"
    cost(BIN / "dualrate", "reconstruct", short, "-o", folder / "out.npy", "--force")  # Fills numba's cache.
    for command, output in (("info", None), ("export", "out.csv"), ("reconstruct", "out.npy")):
        options = ["-o", folder / output, "--force"] if output else []
        large, small = (cost(BIN / "dualrate", command, path, *options) for path in (long, short))
        if command == "reconstruct":
            yield "`reconstruct`, over real time", f"{real_s / large.cpu_s:.1f}×"
        growth = f"{large.cpu_s / small.cpu_s:.1f}×, {large.peak_mb / small.peak_mb:.2f}×"
        yield f"`{command}` on ten times the ticks: time, memory", growth


def start_rows(folder: Path) -> Iterator[tuple[str, str]]:
    def min_s(*command: object) -> float:
        return min(cost(*command).cpu_s for _ in range(5))

    numpy_s, small = min_s(sys.executable, "-c", "import numpy"), simulate("switched", 10_000, folder / "small.dr")
    yield "`dualrate --help`, over `import numpy`", f"{min_s(BIN / 'dualrate', '--help') / numpy_s:.1f}×"
    yield "`info` on a small file, over `import numpy`", f"{min_s(BIN / 'dualrate', 'info', small) / numpy_s:.1f}×"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=20_000_000, help="the length of the long capture")
    ticks = parser.parse_args(arguments).ticks
    with tempfile.TemporaryDirectory() as folder:
        columns = [dict(design_rows(name, ticks, Path(folder))) for name in DESIGNS]
        print(f"| {ticks:,} ticks at 500 kS/s | {' | '.join(DESIGNS)} |\n|---|{'---|' * len(DESIGNS)}")
        for label in columns[0]:
            print(f"| {label} | {' | '.join(column[label] for column in columns)} |")
        for label, figure in start_rows(Path(folder)):
            print(f"| {label} | {figure} |{' |' * (len(DESIGNS) - 1)}")


if __name__ == "__main__":
    main()
