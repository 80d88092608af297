"""The whole job on a real recording, for a budget and for a bit rate: design, generate C, run it, reconstruct.

The recording is a neuron's membrane potential, which ships with matplotlib. Usage: python examples/demo.py [FOLDER]
"""

import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import TextIO

import numpy as np
from matplotlib import cbook
from matplotlib.figure import Figure

import dualrate
from dualrate.support.arrays import Floats
from dualrate_gen.designer.coding import flac

RATE_HZ = 2000
BUDGET, BITRATE = 0.25, "3k"
SHOWN_S = (0.68, 0.84)
FAILED = "error: the demo stops at a command above"


@dataclass(frozen=True)
class Result:
    capture: dualrate.Capture
    estimate: Floats
    samples: int
    wire_bytes: int


def command(line: str) -> list[str]:
    program, *arguments = shlex.split(line)
    return [str(Path(sys.executable).with_name(program)), *arguments]


def through_the_firmware(mode: str, aim: str, log: TextIO) -> Result:
    def show(text: str) -> None:
        print(text, file=log, flush=True)

    def run(line: str) -> None:
        show(f"\n$ {line}")
        if subprocess.run(command(line), stdout=log, stderr=log).returncode:
            sys.exit(FAILED)

    run(f"dualrate-gen design membrane.csv {aim} -o {mode}.toml --force")
    run(f"dualrate-gen emit {mode}.toml -o {mode} --force")
    show(f"\n$ {(serve := f'dualrate-hil serve {mode} membrane.csv')}")
    with subprocess.Popen(command(serve), stdout=subprocess.PIPE, stderr=log, text=True) as board:
        try:
            port = board.stdout.readline().strip() if board.stdout else ""
            show(port or sys.exit(FAILED))
            run(f"dualrate capture {port} -o {mode}.dr --force")
        finally:
            board.terminate()
    run(f"dualrate reconstruct {mode}.dr -o {mode}.npy --force")
    summary = dualrate.info(f"{mode}.dr")
    capture = dualrate.read_capture(f"{mode}.dr", estimator=None)
    return Result(capture, np.load(f"{mode}.npy"), summary["samples"], summary["bytes"])


def both_designs() -> dict[str, Result]:
    """A first run spends most of its time compiling, so the two go side by side. The second is shown afterwards."""
    with TemporaryFile("a+", encoding="utf-8") as log:
        try:
            with ThreadPoolExecutor(1) as background:
                second = background.submit(through_the_firmware, "bitrate", f"--bitrate {BITRATE}", log)
                first = through_the_firmware("switched", f"--budget {BUDGET}", sys.stdout)
                return {"switched": first, "bitrate": second.result()}
        finally:
            log.seek(0)
            print(log.read(), end="")


def flac_bytes(signal: Floats, result: Result) -> int:
    """What the best constant rate and word length take under FLAC, for the same error."""
    description = result.capture.description
    codes = np.rint((signal - description.lowest_value) / description.code_step).astype(np.int64)
    best = flac.within_error([codes], rms(result.estimate - signal) / description.code_step)
    return round(best.bytes_per_tick * len(codes))


def draw(signal: Floats, results: dict[str, Result], path: str) -> None:
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    axes = figure.subplot_mosaic(
        [["whole"] * 2, list(results), [f"{mode} rate" for mode in results]], height_ratios=[1, 2.6, 1]
    )
    times = np.arange(len(signal)) / RATE_HZ
    axes["whole"].plot(times, signal, color="0.35", linewidth=0.6)
    axes["whole"].axvspan(*SHOWN_S, color="gold", alpha=0.45, linewidth=0)
    axes["whole"].set(xlim=(0, times[-1]), ylabel="mV", title="A neuron's membrane potential; the marked part is below")
    for mode, result in results.items():
        capture, above, below = result.capture, axes[mode], axes[f"{mode} rate"]
        above.plot(times, signal, color="0.8", linewidth=3.5, label="signal")
        above.plot(times, result.estimate, color="tab:blue", linewidth=1, label="estimate, ĝ")
        title = f"{mode}: {result.wire_bytes:,} bytes, error {rms(result.estimate - signal):.2f} mV"
        above.set(xlim=SHOWN_S, ylabel="mV", title=title, xticklabels=[])
        if capture.description.coding:
            below.plot(times, result.estimate - signal, color="tab:orange", linewidth=0.8)
            below.set(xlim=SHOWN_S, xlabel="time (s)", ylabel="error (mV)")
        else:
            above.plot(capture.times_s, capture.values, ".", color="tab:red", markersize=3.5, label="samples kept")
            below.step(capture.times_s, RATE_HZ / capture.strides, where="post", color="tab:green", linewidth=1.2)
            below.set(xlim=SHOWN_S, ylim=(0, 1.1 * RATE_HZ), xlabel="time (s)", ylabel="rate (Hz)")
    axes["switched"].legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=110)


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def main() -> None:
    folder = Path(sys.argv[1] if sys.argv[1:] else "build/demo")
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    signal = np.round(
        100 * np.fromfile(str(cbook.get_sample_data("membrane.dat", asfileobj=False)), "<f4").astype(float), 4
    )
    table = np.column_stack([np.arange(len(signal)) / RATE_HZ, signal])
    np.savetxt("membrane.csv", table, "%.4f", ",", header="time (s),membrane potential (mV)", comments="")
    results = both_designs()
    draw(signal, results, "demo.png")

    print(f"\n{'':10}{'conversions':>17}{'RMS error':>12}{'bytes':>9}{'FLAC needs':>12}")
    for mode, result in results.items():
        conversions, error = min(result.samples, len(signal)), rms(result.estimate - signal)
        sizes = f"{result.wire_bytes:9,}{flac_bytes(signal, result):12,}"
        print(f"{mode:10}{conversions:7,} of {len(signal):,}{error:9.3f} mV{sizes}")
    print("FLAC has the best constant rate and word length for the same error, an ideal filter, and no framing.")
    print(f"The picture is {folder / 'demo.png'}")


if __name__ == "__main__":
    main()
