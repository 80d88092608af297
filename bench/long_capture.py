"""A week at 1 kS/s through the real `capture`, and one minute of it read back: `python -m bench.long_capture`."""

import argparse
import multiprocessing
import random
import re
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import dualrate
from bench.scripted_port import Arrival, capture_script
from dualrate.format.decoder import FrameDecoder
from dualrate.format.envelope import FRAMES_PER_HEADER, FRAMES_PER_STATUS, BodyReader, Kind, encode_frame, varints
from dualrate.format.frames import Data

RATE_HZ = 1000
START = datetime(2025, 6, 1, tzinfo=UTC)
DRIFT, MEAN_DELAY_S = 50e-6, 0.002
# As shares of the whole capture. The board keeps running through a replug, and loses its power in a reset.
REPLUGS = [(number + 0.5) / 20 for number in range(20)]
RESETS = [0.21, 0.56, 0.81]
PAUSE_S = 20
PEAKS = 7


class Board(NamedTuple):
    """A logger's frames stand alone, so ten minutes of the model's can be sent again under later numbers."""

    header: bytes
    design_id: int
    frames: list[tuple[int, bytes]]
    """The ticks of each, and its body after the sequence number and the first tick."""


def make_board() -> Board:
    from bench.host import make_codes
    from dualrate_gen.model import run_model
    from dualrate_gen.planning import quantise
    from dualrate_gen.resources.checks import for_board

    rule: dict[str, Any] = {"sigma": 2.0, "p_hz": 60, "q1": 3, "q2": 14, "pi1_hz": 250, "pi2_hz": 250}
    plan = quantise(
        for_board(dualrate.Design(rate_hz=RATE_HZ, range=(0, 4095), strides=(1,), budget=1, **rule), "native")
    )
    frames = []
    for frame in FrameDecoder().push(run_model(plan, make_codes(600 * RATE_HZ))):
        if isinstance(frame, Data):
            (reader := BodyReader(frame.body)).varint(), reader.varint()
            frames.append((frame.end_tick - frame.first_tick, reader.rest()))
    return Board(plan.framer(start_tick=0, run_id=0, cause=0, run_tag=0).header, plan.design_id, frames)


def run_from_power_up(board: Board) -> Iterator[tuple[int, bytes]]:
    """Each data frame with whatever follows it, and its end tick. σ changes in every status frame."""
    tick = 0
    yield tick, b"\0" + board.header
    for sequence in count():
        ticks, values = board.frames[sequence % len(board.frames)]
        data = encode_frame(Kind.DATA, varints(sequence, tick) + values, board.design_id)
        tick += ticks
        statuses, since_status = divmod(sequence + 1, FRAMES_PER_STATUS)
        if not since_status:
            status = varints(statuses - 1, tick, sequence + 1, 0, 0, 0, 500 + statuses % 25, 0, 0)
            data += board.header * ((sequence + 1) % FRAMES_PER_HEADER == 0)
            data += encode_frame(Kind.STATUS, status, board.design_id)
        yield tick, data


def arrivals(board: Board, length_s: float, peaks_mb: list[float]) -> Iterator[Arrival]:
    """Also notes this process's peak memory at the end of each equal part of the capture."""
    chance, unix_s = random.Random(0), START.timestamp()
    replugs_s = [share * length_s for share in REPLUGS]
    power_up_s = back_s = 0.0
    for end_s in (share * length_s for share in (*RESETS, 1)):
        for tick, data in run_from_power_up(board):
            now_s = power_up_s + tick / RATE_HZ * (1 + DRIFT) + chance.expovariate(1 / MEAN_DELAY_S)
            if now_s >= (len(peaks_mb) + 1) / PEAKS * length_s:
                peaks_mb.append(peak_memory_mb())
            if now_s >= end_s:
                break
            if replugs_s and now_s >= replugs_s[0]:
                back_s = replugs_s.pop(0) + PAUSE_S
                yield Arrival(now_s, unix_s + now_s, None)
            if now_s >= back_s:
                yield Arrival(now_s, unix_s + now_s, data)
        if end_s < length_s:
            yield Arrival(end_s, unix_s + end_s, None)
        power_up_s = end_s + PAUSE_S


def peak_memory_mb() -> float:
    """Linux only. Unlike `getrusage`, this does not inherit the parent's peak."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text(encoding="ascii"))[0]) * 1.024e-3


def capture(board: Board, length_s: float, output: Path, split_s: float | None) -> list[float]:
    warnings.simplefilter("ignore", dualrate.DualrateWarning)
    peaks_mb: list[float] = []
    summary = capture_script(arrivals(board, length_s, peaks_mb), output, split_s=split_s)
    assert (summary["segments"], len(summary["gaps"])) == (len(RESETS) + 1, len(REPLUGS))
    return peaks_mb


def cpu_s(work: Callable[[], object]) -> float:
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def decode_all(paths: list[Path]) -> None:
    """The least that reading the whole can cost: every sample is decoded, and then thrown away."""
    from dualrate.outputs.excerpt import choose_all
    from dualrate.stream.capture_file import open_capture

    for excerpt in choose_all(open_capture(paths), None, None, None):
        for _ in excerpt.pieces():
            pass


def column(board: Board, length_s: float, folder: Path, split_s: float | None) -> Iterator[tuple[str, str]]:
    from bench.host import BIN, cost

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        peaks_mb = process.submit(capture, board, length_s, folder / "run.dr", split_s).result()
    paths = sorted(folder.iterdir())
    yield "files", f"{len(paths)}, {sum(path.stat().st_size for path in paths) / 1e6:.0f} MB"
    yield "peak memory of `capture` after each seventh, MB", ", ".join(f"{peak:.1f}" for peak in peaks_mb)
    dualrate.read_capture(paths, segment=1, end_s=60)  # Loads the compiled code.
    whole_s = cpu_s(partial(decode_all, paths))
    yield "decoding every sample, CPU time", f"{whole_s:.1f} s"
    minutes = {
        "first": 0,
        "middle": length_s / 2,
        "last": length_s - 60,
        "across a replug": REPLUGS[13] * length_s - 20,
    }
    for name, first_s in minutes.items():
        start, end = (START + timedelta(seconds=first_s + more_s) for more_s in (0, 60))
        read = partial(dualrate.read_capture, paths, start_s=start, end_s=end)
        minute = read()
        assert minute.started and abs(minute.started - start) < timedelta(milliseconds=10)
        assert len(minute.gaps) == (name == "across a replug") and minute.end_tick - minute.first_tick > 59_000
        yield f"`read_capture` of one minute with ĝ: {name}", f"1/{whole_s / cpu_s(read):.0f} of that"
    command = cost(BIN / "dualrate", "export", *paths, "--start", start, "--end", end, "--utc", "-o", "-")
    yield "`dualrate export --utc` of that last one, with its start-up", f"{command.cpu_s:.1f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=168, help="the length of the capture, from 2 up")
    hours = parser.parse_args().hours
    warnings.simplefilter("ignore", dualrate.DualrateWarning)
    board, columns = make_board(), []
    for split_s in (None, 3600):
        with tempfile.TemporaryDirectory() as folder:
            columns.append(dict(column(board, 3600 * hours, Path(folder), split_s)))
    print(f"| {hours:g} h at 1 kS/s | one file | `--split 1h` |\n|---|---|---|")
    for label in columns[0]:
        print(f"| {label} | {' | '.join(each[label] for each in columns)} |")


if __name__ == "__main__":
    main()
