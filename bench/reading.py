"""The time and memory that a long recording takes to read: `python -m bench.reading`."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

from bench.host import BIN, RATE_HZ, cost, make_codes, simulate
from dualrate.support.arrays import Ints
from dualrate_gen.recordings.long_arrays import blocks


def write_table(path: Path, codes: Ints, time_of: Callable[[Ints], list[str]] | None = None) -> None:
    """`time_of` gives the time column's cells for some rows."""
    with path.open("w", encoding="utf-8") as file:
        file.write("time_s,code\n" if time_of else "code\n")
        for block in blocks(len(codes)):
            times = [time_of(np.arange(block.start, block.stop))] if time_of else []
            file.writelines(map(("{1},{0}\n" if time_of else "{0}\n").format, codes[block].tolist(), *times))


def seconds(rows: Ints) -> list[str]:
    return [f"{time:.6f}" for time in (rows / RATE_HZ).tolist()]


def dates(rows: Ints) -> list[str]:
    return list(np.datetime_as_string(np.datetime64("2024-01-01", "us") + rows * 1_000_000 // RATE_HZ).tolist())


TIMES: dict[str, Callable[[Ints], list[str]] | None] = {
    "CSV of values": None,
    "CSV of times and values": seconds,
    "the same, with one row in 10,000 lost": lambda rows: seconds(rows + rows // 10_000),
    "CSV of ISO dates and values": dates,
}


def write_files(samples: int, folder: Path) -> dict[str, Path]:
    codes = make_codes(samples)
    folder.mkdir()
    soundfile.write(wav := folder / "signal.wav", codes.astype(np.int16), RATE_HZ)
    np.save(npy := folder / "signal.npy", codes.astype(np.float64))
    tables = {name: folder / f"table{number}.csv" for number, name in enumerate(TIMES)}
    for name, path in tables.items():
        write_table(path, codes, TIMES[name])
    capture = simulate("constant rate", samples, folder / "signal.dr")
    return {"WAV": wav, "NPY": npy, "capture": capture, **tables}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=25_000_000, help="the length of the long recording")
    samples = parser.parse_args().samples
    print(f"| {samples:,} samples | CPU time, over that of a hundredth | peak memory |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        short, long = write_files(samples // 100, Path(folder, "short")), write_files(samples, Path(folder, "long"))
        for name in long:
            # The first run fills the caches.
            paths = short[name], short[name], long[name]
            _, small, large = (cost(BIN / "dualrate-gen", "inspect", path, "--rate", RATE_HZ) for path in paths)
            print(f"| {name} | {large.cpu_s / small.cpu_s:.1f}× | {large.peak_mb:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
