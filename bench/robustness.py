"""What a design loses on a signal that it was not made for: python -m bench.robustness FOLDER [--bits 1].

docs/rule.md explains the three trials.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import dualrate
from bench.command_line import recording_paths, run
from bench.fidelity import replay, show
from dualrate.support.arrays import Floats
from dualrate_gen import Recording, design, read_recording
from dualrate_gen.designer.channels import FILLED_SHARE

# The signal is played this many times, and the later half is scored, so that the board has had time to adapt.
PLAYS = 4
GAIN = 8
FRAME_TICKS = 16_384


def settled_db(made: dualrate.Design, values: Floats) -> float:
    played = np.tile(values, PLAYS)
    return replay(made, Recording(played, made.rate_hz), len(played) // 2)[0]


def losses_db(recording: Recording, aim: dict[str, Any]) -> dict[str, float]:
    values = recording.values
    codes = 2048 + (values - (values.min() + values.max()) / 2) * FILLED_SHARE * 4095 / np.ptp(values)
    first, loud = np.array_split(codes, 2)
    soft = loud.mean() + (loud - loud.mean()) / GAIN
    ideal_pico: dict[str, Any] = {"board": "pico", "range": (0, 4095), "adc_noise_codes": 0, "compare": False}
    for_first, for_loud, for_soft = (
        design(Recording(each, recording.rate_hz), **ideal_pico, **aim).design for each in (first, loud, soft)
    )
    own_db = settled_db(for_loud, loud)
    losses = {
        "unseen": own_db - settled_db(for_first, loud),
        "louder": own_db - settled_db(for_soft, loud),
        "quieter": settled_db(for_soft, soft) - settled_db(for_loud, soft),
    }
    return {trial: max(loss, 0.0) for trial, loss in losses.items()}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.robustness", description=__doc__)
    parser.add_argument("folder", type=Path, help="WAV or FLAC recordings")
    parser.add_argument("--mode", choices=("switched", "lookback"), default="switched")
    parser.add_argument("--rates", type=int, default=2)
    parser.add_argument("--bits", type=float, help="a bit rate of this many bits a tick, in place of a budget of 0.25")
    options = parser.parse_args()
    paths = recording_paths(options.folder)
    print(f"{'loss in dB':32}{'unseen':>11}{'louder':>11}{'quieter':>11}")
    rows = []
    for path in paths:
        recording = read_recording(path)
        aim = {"budget": 0.25, "mode": options.mode, "rates": options.rates}
        if options.bits:
            aim = {"bitrate": options.bits * recording.rate_hz, "frame_age_s": FRAME_TICKS / recording.rate_hz}
        rows.append(losses_db(recording, aim))
        show(path.stem, rows[-1])
    for name, summary in (("mean", np.mean), ("maximum", np.max)):
        show(name, {trial: float(summary([row[trial] for row in rows])) for trial in rows[0]})


if __name__ == "__main__":
    run(main)
