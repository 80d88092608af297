"""Each estimator's error over that of straight lines, at long strides: python -m bench.overshoot FOLDER."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import dualrate
from bench.command_line import recording_paths, run
from dualrate_gen import Recording, design, read_recording, simulate

STRIDES = (16, 32)
ESTIMATORS = ("adaptive", "fill")


def error_ratios(recording: Recording, stride: int) -> list[float]:
    """For each estimator, the peak error and the RMS error, each over that of straight lines through the samples."""
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.dr")
        simulate(design(recording, 0.25, board="pico", stride=stride, compare=False).design, recording, path)
        for estimator in ESTIMATORS:
            capture = dualrate.read_capture(path, estimator=estimator)
            assert capture.estimate is not None
            ours = capture.estimate - recording.values
            lines = np.interp(np.arange(len(ours)), capture.ticks, capture.values) - recording.values
            ratios += [float(np.linalg.norm(ours, order) / np.linalg.norm(lines, order)) for order in (np.inf, 2)]
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.overshoot", description=__doc__)
    parser.add_argument("folder", type=Path, help="WAV or FLAC recordings")
    paths = recording_paths(parser.parse_args().folder)
    print(f"{'':32}stride" + "".join(f"{f'{name} {kind}':>15}" for name in ESTIMATORS for kind in ("peak", "RMS")))
    rows = []
    for path in paths:
        for stride in STRIDES:
            rows.append(error_ratios(read_recording(path), stride))
            print(f"{path.stem[:32]:32}{stride:6}" + "".join(f"{ratio:15.2f}" for ratio in rows[-1]), flush=True)
    print(f"{'worst':38}" + "".join(f"{ratio:15.2f}" for ratio in np.max(rows, axis=0)))


if __name__ == "__main__":
    run(main)
