"""What several channels gain: python -m bench.channel_gains FOLDER [--emulate BOARD]. See docs/channels.md."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import dualrate
from bench.baselines import FRAME_BYTES, FRAME_TICKS, read_codes
from bench.command_line import run
from dualrate.design import Design
from dualrate.support.errors import DualrateError
from dualrate_gen import Findings, Recording, design, emit, simulate
from dualrate_gen.designer.evaluation.comparison import on_unseen_data
from dualrate_hil import serve

BUDGET, BITS = 0.25, 1.0
BOARD = "nucleo_f411re"


def design_for(recording: Recording, board: str, **aim: Any) -> Findings:
    return design(recording, board=board, range=(0, 4095), adc_noise_codes=0, compare=False, **aim)


def bitrate_aim(recording: Recording) -> dict[str, Any]:
    bitrate = BITS * recording.rate_hz * recording.channel_count
    return {"bitrate": bitrate, "frame_bytes": FRAME_BYTES, "frame_age_s": FRAME_TICKS / recording.rate_hz}


def gains(recording: Recording) -> dict[str, str]:
    switched = design_for(recording, BOARD, budget=BUDGET)
    unseen = on_unseen_data(switched.task, lambda: None)
    coded = design_for(recording, BOARD, **bitrate_aim(recording))
    apart = design_for(recording, BOARD, **bitrate_aim(recording), rotation=()) if coded.design.rotation else None
    assert switched.constant and coded.score
    return {
        "channels": str(recording.channel_count),
        "constant rate, dB": f"{switched.constant.snr_db:.1f}",
        "`switched`": f"{switched.gain_db:+z.1f}" if switched.design.switches else "constant",
        "unseen": f"{unseen.gain_db:+z.1f}" if unseen and unseen.switches else "constant",
        "rotation": f"{coded.score.snr_db - apart.score.snr_db:+z.1f}" if apart and apart.score else "none",
    }


def emulated(recording: Recording, board: str) -> dict[str, str]:
    """The stride is fixed, so that the rate does switch on every recording."""
    aims = {"`switched`": {"budget": BUDGET, "stride": 8}, "`--bitrate`": bitrate_aim(recording)}
    return {name: compare(design_for(recording, board, **aim).design, recording) for name, aim in aims.items()}


def compare(found: Design, recording: Recording) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        emit(found, folder / "node")
        with serve(folder / "node", recording, on="emulator") as server:
            dualrate.capture(server.port, folder / "board.dr")
        simulate(found, recording, folder / "model.dr")
        board, model = (dualrate.read_capture(folder / file, estimator=None) for file in ("board.dr", "model.dr"))
    if board.gaps or not (np.array_equal(board.ticks, model.ticks) and np.array_equal(board.codes, model.codes)):
        raise DualrateError(f"the {found.board}'s capture differs from the model's")
    return f"{board.codes.size:,} values equal"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.channel_gains", description=__doc__)
    parser.add_argument("folder", type=Path, help="WAV or FLAC recordings of several channels")
    parser.add_argument("--emulate", metavar="BOARD", help="compare this board's emulated capture with the model's")
    options = parser.parse_args()
    for index, (name, recording) in enumerate(read_codes(options.folder).items()):
        row = emulated(recording, options.emulate) if options.emulate else gains(recording)
        if not index:
            print(f"| recording | {' | '.join(row)} |\n|---|{'--:|' * len(row)}")
        print(f"| {name} | {' | '.join(row.values())} |", flush=True)


if __name__ == "__main__":
    run(main)
