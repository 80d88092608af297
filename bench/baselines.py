"""Bytes against FLAC and SZ3, for the same error. Usage: python -m bench.baselines FOLDER [--bits 1 | --max-error 2]

Each recording fills nine tenths of a 12-bit ADC, with frames of one Bluetooth LE notification. All its channels
are used, on one scale.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pysz

from bench.command_line import read_folder, run
from bench.images import Image, costly_inputs, unlimited
from dualrate.support.arrays import Ints, columns
from dualrate_gen import Recording, design
from dualrate_gen.boards import Hardware, load_board
from dualrate_gen.designer.coding import flac
from dualrate_gen.designer.coding.trials import Runner
from dualrate_gen.designer.task import Trace
from dualrate_gen.planning import quantise

FRAME_BYTES, FRAME_TICKS = 244, 16_384
EMULATED_TICKS = 16_384
_PREDICTORS = ("INTERP_LORENZO", "LORENZO_REG", "INTERP")


def sz3_run(codes: Ints, bound: float, predictor: str) -> tuple[int, float]:
    """SZ3's bytes under this bound, and its RMS error."""
    config, values = pysz.szConfig(), columns(codes).ravel().astype(np.float32)
    config.errorBoundMode, config.absErrorBound = pysz.szErrorBoundMode.ABS, bound
    config.cmprAlgo = getattr(pysz.szAlgorithm, predictor)
    packed = pysz.sz.compress(values, config)[0]
    return len(packed), float(np.sqrt(np.mean((pysz.sz.decompress(packed, np.float32, values.shape)[0] - values) ** 2)))


def sz3_bytes(codes: Ints, rms_codes: float, max_error: int | None) -> int:
    """With its best predictor, and the loosest bound that is within the error."""
    sizes = []
    for predictor in _PREDICTORS:
        # A decoded value is rounded to a code, so it may be almost half a code further off.
        low, high = (0.25, 8192.0) if max_error is None else (max_error + 0.49,) * 2
        while high > 1.003 * low:
            middle = (low * high) ** 0.5
            low, high = (middle, high) if sz3_run(codes, middle, predictor)[1] <= rms_codes else (low, middle)
        sizes.append(sz3_run(codes, low, predictor)[0])
    return min(sizes)


def read_codes(folder: Path | None) -> dict[str, Recording]:
    """Each channel is centred, and the widest fills nine tenths of the codes."""
    recordings = {}
    for name, recording in read_folder(folder, "all").items():
        centred = recording.values - (recording.values.max(axis=0) + recording.values.min(axis=0)) / 2
        recordings[name] = Recording(np.rint(centred * 0.9 * 4095 / np.ptp(centred) + 2048), recording.rate_hz)
    return recordings


def compare(recording: Recording, options: argparse.Namespace) -> dict[str, float]:
    whole, rate_hz, channels = recording.values, recording.rate_hz, recording.channel_count
    seen, scored = np.array_split(whole, 2) if options.unseen else (whole, whole)
    codes, started_s = scored.astype(np.int64), time.process_time()
    findings = design(
        Recording(seen, rate_hz),
        bitrate=options.bits * rate_hz * channels if options.max_error is None else None,
        max_error=options.max_error,
        max_cycles=options.max_cycles,
        board=options.board,
        range=(0, 4095),
        adc_noise_codes=0,
        frame_bytes=FRAME_BYTES,
        frame_age_s=FRAME_TICKS / rate_hz,
        compare=False,
    )
    seconds = time.process_time() - started_s
    coded = Runner(replace(findings.task, traces=(Trace(scored, codes, codes),))).run(quantise(findings.design))
    ours, rms_codes = 8 * coded.wire_bytes[0] / codes.size, coded.outcome.score.error_codes
    bounded = options.max_error is not None
    if not bounded and not options.unseen and coded.peak_error_codes > 0.5:
        ours = max(ours, options.bits)  # Bits that a design leaves unspent on its own recording count against it.
    baseline = flac.within_bound([codes], options.max_error) if bounded else flac.within_error([codes], rms_codes)
    baselines = {
        "FLAC": 8 * baseline.bytes_per_tick / channels,
        "SZ3": 8 * sz3_bytes(codes, rms_codes, options.max_error) / codes.size,
    }
    row = {
        "SNR, dB": coded.snr_db,
        "ours": ours,
        **baselines,
        "ratio": min(baselines.values()) / ours,
        "design, s": seconds,
    }
    if options.max_cycles:
        # The design runs at the rate that these cycles allow, with its credit lifted, so that no input is cut short.
        board = load_board(options.board)
        assert isinstance(board, Hardware)
        fast_hz = round(0.95 * board.cpu_hz / options.max_cycles)
        speedup = fast_hz / rate_hz
        fast = findings.design.replace(
            rate_hz=fast_hz,
            bitrate=findings.design.bitrate and findings.design.bitrate * speedup,
            frame_age_s=FRAME_TICKS / fast_hz,
        )
        image = Image(unlimited(fast))
        costs = [image.cost(each) for each in costly_inputs(EMULATED_TICKS, channels).values()]
        row["cycles"] = max(cost.cycles_per_tick if cost.keeps_up else np.inf for cost in costs)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.baselines", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="WAV or FLAC recordings; a made-up one by default")
    parser.add_argument("--bits", type=float, default=1.0, help="the bit rate, in bits a sample")
    parser.add_argument("--max-error", type=int, help="an error bound in codes, in place of a bit rate")
    parser.add_argument("--max-cycles", type=int, help="limit the design, and count its worst cycles in the emulator")
    parser.add_argument("--board", default="pico", help="a board with an emulator and enough pins")
    parser.add_argument("--unseen", action="store_true", help="design on the first half, and score the second")
    options, ratios = parser.parse_args(), list[float]()
    for name, recording in read_codes(options.folder).items():
        row = compare(recording, options)
        if not ratios:
            print(f"| bits a sample | {' | '.join(row)} |\n|---|{'--:|' * len(row)}")
        ratios.append(row["ratio"])
        print(f"| {name} | {' | '.join(f'{figure:.2f}' for figure in row.values())} |", flush=True)
    mean = np.exp(np.log(ratios).mean())
    print(f"\nThe better baseline's bytes over ours: geometric mean {mean:.2f}, worst {min(ratios):.2f}")


if __name__ == "__main__":
    run(main)
