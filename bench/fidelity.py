"""Scores the designer on a folder of recordings: python -m bench.fidelity FOLDER [--mode lookback] [--rates 7].

Each recording is designed for, simulated into a capture and reconstructed. docs/designer.md explains the columns.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.fft import dct, idct
from scipy.interpolate import make_interp_spline
from scipy.signal import resample_poly

import dualrate
from bench.command_line import recording_paths, run
from dualrate.design import Design
from dualrate.support.arrays import Floats
from dualrate_gen.designer import design
from dualrate_gen.designer.channels import FILLED_SHARE
from dualrate_gen.recordings import Recording, read_recording
from dualrate_gen.simulation import simulate


def snr_db(values: Floats, estimate: Floats) -> float:
    return float(10 * np.log10(values.var() / np.mean((values - estimate) ** 2)))


def plain_db(values: Floats, stride: int) -> float:
    """Every n-th value, unrounded, under the best of straight lines, a cubic spline and a windowed sinc."""
    kept, position = values[::stride], np.arange(len(values)) / stride
    fills = [make_interp_spline(np.arange(len(kept)), kept, k)(position.clip(max=len(kept) - 1)) for k in (1, 3)]
    fills.append(kept.mean() + resample_poly(kept - kept.mean(), stride, 1, padtype="edge")[: len(values)])
    return max(snr_db(values, fill) for fill in fills)


def filtered_db(values: Floats, stride: int) -> float:
    """The same count of values behind an ideal low-pass filter."""
    spectrum = dct(values)
    spectrum[len(values) // stride :] = 0
    return snr_db(values, idct(spectrum))


def replay(found: Design, recording: Recording, first_tick: int = 0) -> tuple[float, int]:
    """The SNR that the capture gives from this tick on, and the values that it holds."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.dr")
        simulate(found, recording, path)
        estimate = dualrate.read_capture(path).estimate
        assert estimate is not None
        scored = slice(first_tick, len(recording.values))
        return snr_db(recording.values[scored], estimate[scored]), dualrate.info(path)["samples"]


def score(path: Path, stride: int, options: argparse.Namespace) -> dict[str, float]:
    seen = scored = whole = read_recording(path)
    if options.unseen:
        seen, scored = (replace(whole, values=half) for half in np.array_split(whole.values, 2))
    middle, reach = (whole.values.max() + whole.values.min()) / 2, np.ptp(whole.values) / FILLED_SHARE / 2
    findings = design(
        seen,
        1 / stride,
        mode=options.mode,
        rates=options.rates,
        board=options.board,
        range=(middle - reach, middle + reach),
        adc_noise_codes=0,
        compare=options.peers,
    )
    ours_db, count = replay(findings.design, scored)
    plain = plain_db(scored.values, stride)
    row = {"plain": plain, "filtered": filtered_db(scored.values, stride) - plain, "dualrate": ours_db - plain}
    if options.peers:
        for name, baseline in (("constant", findings.constant), ("amplitude", findings.amplitude)):
            row[name] = baseline.snr_db - plain if baseline else np.nan
    return row | {"spent %": 100 * count * stride / len(scored.values)}


def show(name: str, row: dict[str, float]) -> None:
    cells = (f"{value:{'' if column in ('plain', 'spent %') else '+'}z11.1f}" for column, value in row.items())
    print(f"{name[:32]:32}{''.join(cells)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.fidelity", description=__doc__)
    parser.add_argument("folder", type=Path, help="WAV or FLAC recordings")
    parser.add_argument("--mode", choices=("switched", "lookback"), default="switched")
    parser.add_argument("--rates", type=int, default=2)
    parser.add_argument("--board", default="pico")
    parser.add_argument("--stride", type=int, nargs="+", default=[4], help="the budget is one sample in this many")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--unseen", action="store_true", help="design on the first half, and score on the second")
    either.add_argument("--peers", action="store_true", help="add the designer's two baselines")
    options = parser.parse_args()
    paths = recording_paths(options.folder)
    if min(options.stride) < 2:
        parser.error("--stride must be 2 or more")

    for stride in options.stride:
        rows: list[dict[str, float]] = []
        for path in paths:
            try:
                rows.append(score(path, stride, options))
            except dualrate.DualrateError as error:
                sys.exit(f"error: {path.name}: {error}")
            if len(rows) == 1:
                print(f"\n{f'one sample in {stride}, in dB':32}" + "".join(f"{column:>11}" for column in rows[0]))
            show(path.stem, rows[-1])
        for name, summary in (("mean", np.mean), ("median", np.median), ("minimum", np.min), ("maximum", np.max)):
            show(name, {column: float(summary([row[column] for row in rows])) for column in rows[0]})


if __name__ == "__main__":
    run(main)
